//! A table of known hit ratios: `trace`, `capacity`, then the columns of each cache.

use std::collections::{BTreeMap, BTreeSet, HashMap};
use std::path::Path;

use anyhow::{Context, Result, bail, ensure};
use clap::ValueEnum;

use super::cell::{HitRatio, Measure};
use crate::caches::Kind;
use crate::trace::Trace;

pub struct Reference {
    /// By trace, then by capacity.
    rows: HashMap<String, BTreeMap<usize, Vec<HitRatio>>>,
    /// Whether it has byte hit ratios, and so capacities in bytes.
    pub has_sizes: bool,
}

impl Reference {
    pub fn read(path: &Path) -> Result<Self> {
        Self::parse(path).with_context(|| path.display().to_string())
    }

    /// The trace's default capacities if they all have a row, and otherwise those that do.
    pub fn capacities(&self, trace: &Trace) -> Vec<usize> {
        let defaults = trace.default_capacities();
        match self.rows.get(&trace.name) {
            Some(rows) if !defaults.iter().all(|capacity| rows.contains_key(capacity)) => {
                rows.keys().copied().collect()
            }
            _ => defaults,
        }
    }

    /// The known figures for one trace at one capacity.
    pub fn row(&self, trace: &str, capacity: usize) -> Result<&[HitRatio]> {
        let ratios = self.rows.get(trace).and_then(|rows| rows.get(&capacity));
        ratios
            .map(Vec::as_slice)
            .with_context(|| format!("the reference has no row for {trace} at capacity {capacity}"))
    }

    fn parse(path: &Path) -> Result<Self> {
        let mut reader =
            csv::ReaderBuilder::new().delimiter(b'\t').trim(csv::Trim::All).from_path(path)?;
        let header = reader.headers()?.clone();
        ensure!(
            header.iter().take(2).eq(["trace", "capacity"]),
            "line 1: expected `trace`, `capacity` and names of caches, separated by tabs"
        );
        let columns: Vec<Column> =
            header.iter().skip(2).map(Column::parse).collect::<Result<_>>()?;
        let unknown = columns.iter().filter(|column| column.kind.is_none());
        let unknown = Vec::from_iter(BTreeSet::from_iter(unknown.map(|column| column.cache)));
        if !unknown.is_empty() {
            eprintln!("left out of the reference, as not among our caches: {}", unknown.join(", "));
        }

        let mut rows: HashMap<String, BTreeMap<_, _>> = HashMap::new();
        for row in reader.records() {
            let row = row?;
            let line = row.position().map_or(0, csv::Position::line);
            let bad = |text: &str, what| format!("line {line}: {text:?} is not {what}");
            let capacity = row[1].parse().ok().filter(|&capacity| capacity > 0);
            let capacity = capacity.with_context(|| bad(&row[1], "a capacity"))?;
            let mut ratios = Vec::new();
            for (&Column { kind, measure, .. }, text) in columns.iter().zip(row.iter().skip(2)) {
                let percent = text.parse().with_context(|| bad(text, "a number"))?;
                ratios.extend(kind.map(|kind| HitRatio { kind, measure, percent }));
            }
            rows.entry(row[0].into()).or_default().insert(capacity, ratios);
        }
        let has_sizes = columns.iter().any(|column| column.measure == Measure::Bytes);
        Ok(Self { rows, has_sizes })
    }
}

/// A heading: `CACHE`, `CACHE_requests` or `CACHE_bytes`.
struct Column<'a> {
    cache: &'a str,
    /// The longer forms may name a cache that was measured with another tool.
    kind: Option<Kind>,
    measure: Measure,
}

impl<'a> Column<'a> {
    fn parse(heading: &'a str) -> Result<Self> {
        let kind_of = |name| Kind::from_str(name, false).ok();
        let (cache, measure) = match heading.rsplit_once('_') {
            Some((cache, "requests")) => (cache, Measure::Requests),
            Some((cache, "bytes")) => (cache, Measure::Bytes),
            _ if kind_of(heading).is_some() => (heading, Measure::Requests),
            _ => bail!("line 1: no cache is named {heading:?}"),
        };
        Ok(Self { cache, kind: kind_of(cache), measure })
    }
}
