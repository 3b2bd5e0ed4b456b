//! A table of known hit ratios: `trace`, `capacity`, then a column for each cache.

use std::collections::HashMap;
use std::path::Path;

use anyhow::{Context, Result, ensure};
use clap::ValueEnum;

use crate::caches::Kind;

pub struct Reference {
    cells: HashMap<(String, usize), Vec<(Kind, f64)>>,
}

impl Reference {
    pub fn read(path: &Path) -> Result<Self> {
        Self::parse(path).with_context(|| path.display().to_string())
    }

    /// The known figures for one trace at one capacity.
    pub fn cell(&self, trace: &str, capacity: usize) -> Result<&[(Kind, f64)]> {
        let figures = self.cells.get(&(trace.into(), capacity));
        figures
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
        let kind = |name| {
            let kind = Kind::from_str(name, false).ok();
            kind.with_context(|| format!("line 1: no cache is named {name:?}"))
        };
        let kinds: Vec<Kind> = header.iter().skip(2).map(kind).collect::<Result<_>>()?;

        let mut cells = HashMap::new();
        for row in reader.records() {
            let row = row?;
            let line = row.position().map_or(0, csv::Position::line);
            let bad = |text: &str, what| format!("line {line}: {text:?} is not {what}");
            let capacity = row[1].parse().with_context(|| bad(&row[1], "a capacity"))?;
            let figures = kinds.iter().zip(row.iter().skip(2)).map(|(&kind, text)| {
                Ok((kind, text.parse().with_context(|| bad(text, "a number"))?))
            });
            cells.insert((row[0].into(), capacity), figures.collect::<Result<_>>()?);
        }
        Ok(Self { cells })
    }
}
