//! Reads a trace file into dense key ids: four bytes a request, and each distinct key once.

mod access_log;
mod arc;
mod cost_doubts;
mod costs;
mod detect;
mod dialect;
mod doubts;
mod fields;
mod format;
mod http_log;
mod input;
mod json_lines;
mod key_kind;
mod layout;
mod lines;
mod operation;
mod options;
mod oracle_general;
mod ragged;
mod recorder;
mod redis_monitor;
mod repeats;
mod row;
mod sample;
mod selection;
mod shape;
mod split;
mod summaries;
mod survey;
mod table;
mod text;
mod units;
mod w3c;
mod words;

use std::fmt;
use std::path::Path;

use anyhow::{Context, Result, ensure};

pub use costs::Costs;
use format::Format;
use lines::Lines;
pub use options::ReadOptions;
use recorder::{Recorder, Skipped};

/// A sequence of requests. Keys are numbered from 0 in order of first use.
pub struct Trace {
    pub name: String,
    pub requests: Vec<u32>,
    pub distinct_keys: usize,
    /// Each key's first size above 0, or else 1, if sizes were asked for.
    pub sizes: Option<Vec<u32>>,
    /// Present if costs were asked for.
    pub costs: Option<Costs>,
    skipped: Skipped,
    /// What the reader chose by itself, and what it doubts.
    notes: Vec<String>,
}

impl Trace {
    /// Reads the file at `path`, or standard input for `-`.
    pub fn read(path: &Path, options: &ReadOptions) -> Result<Self> {
        let trace = read(path, options).with_context(|| match path.to_str() {
            Some("-") => "standard input".into(),
            _ => path.display().to_string(),
        })?;
        eprintln!("{trace}");
        for note in &trace.notes {
            eprintln!("{}: {note}", trace.name);
        }
        Ok(trace)
    }

    /// Reads a trace for a command that counts entries, not bytes.
    pub fn read_unweighted(path: &Path, options: &ReadOptions) -> Result<Self> {
        ensure!(
            !options.weighted(),
            "only hit-ratio uses sizes; leave out --sizes and --size-column"
        );
        ensure!(
            !options.has_costs(),
            "only hit-ratio uses costs; leave out --cost-column and --synthetic-costs"
        );
        Self::read(path, options)
    }

    /// A trace of generated requests.
    pub fn from_keys(name: &str, keys: &[u64]) -> Result<Self> {
        let mut recorder = Recorder::new(&ReadOptions::default());
        for key in keys {
            recorder.record(&key.to_le_bytes(), 1)?;
        }
        recorder.finish(name.into())
    }

    /// The size of a key's entry; 1 in a trace without sizes.
    pub fn size(&self, id: u32) -> u32 {
        self.sizes.as_ref().map_or(1, |sizes| sizes[id as usize])
    }

    /// The capacity that holds every key, in entries or in bytes.
    pub fn footprint(&self) -> usize {
        match &self.sizes {
            Some(sizes) => sizes.iter().map(|&size| size as usize).sum(),
            None => self.distinct_keys,
        }
    }

    /// One pass over the requests.
    pub fn ids(&self) -> impl Iterator<Item = u64> + Clone {
        self.requests.iter().map(|&id| id.into())
    }

    /// Three capacities from tight to roomy; a small trace needs larger shares to show anything.
    pub fn default_capacities(&self) -> Vec<usize> {
        let percents = match self.distinct_keys {
            ..10_000 => [10, 25, 50],
            _ => [1, 5, 20],
        };
        let footprint = self.footprint();
        let mut capacities = percents.map(|p| (footprint * p / 100).max(1)).to_vec();
        capacities.dedup();
        capacities
    }
}

impl fmt::Display for Trace {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let (name, requests, keys) = (&self.name, self.requests.len(), self.distinct_keys);
        write!(f, "{name}: {requests} requests, {keys} distinct keys")?;
        if self.sizes.is_some() {
            write!(f, " of {} bytes in all", self.footprint())?;
        }
        write!(f, "{}", self.skipped)
    }
}

fn read(path: &Path, options: &ReadOptions) -> Result<Trace> {
    let bytes = input::open(path)?;
    let file_name = input::uncompressed_name(path);
    let by_name = Format::from_name(&file_name).filter(|_| !options.table.any_given());

    let mut recorder = Recorder::new(options);
    let format = match options.format.or(by_name) {
        Some(format @ Format::OracleGeneral) => {
            options.check_against(format)?;
            oracle_general::read(bytes, &mut recorder)?;
            format
        }
        _ => {
            let lines = Lines::new(bytes, redis_monitor::is_left_out)?;
            let detect = || detect::format(&lines, &options.table, by_name);
            let format = options.format.map_or_else(detect, Ok)?;
            options.check_against(format)?;
            read_text(lines, format, options, &mut recorder)?;
            format
        }
    };
    for note in doubts::notes(&recorder, format) {
        recorder.note(note);
    }
    if options.synthetic_costs {
        recorder.note("the costs are synthetic".into());
    } else if let Some(costs) = recorder.costs() {
        let notes = cost_doubts::notes(costs, recorder.requests(), recorder.keys().len());
        notes.into_iter().for_each(|note| recorder.note(note));
    }
    let stem = Path::new(&file_name).file_stem().unwrap_or_default();
    recorder.finish(stem.to_string_lossy().into_owned())
}

fn read_text(
    lines: Lines,
    format: Format,
    options: &ReadOptions,
    recorder: &mut Recorder,
) -> Result<()> {
    match format {
        Format::Csv => table::read(lines, &options.table, recorder),
        Format::W3c => w3c::read(lines, &options.table, recorder),
        Format::JsonLines => json_lines::read(lines, &options.table, recorder),
        Format::AccessLog => access_log::read(lines, recorder),
        Format::RedisMonitor => lines.for_each(|line| redis_monitor::read(line, recorder)),
        Format::Arc => lines.for_each(|line| arc::read(line, recorder)),
        Format::Keys => {
            let columns = detect::columns_in_keys(&lines);
            lines.for_each(|line| recorder.record(line, 1))?;
            if options.format.is_none()
                && let Some(warning) = columns.or_else(|| detect::entries_in_keys(recorder.keys()))
            {
                recorder.note(warning);
            }
            Ok(())
        }
        Format::OracleGeneral => unreachable!("a binary trace is not split into lines"),
    }
}
