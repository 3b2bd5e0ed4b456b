//! Reads a trace file into dense key ids: four bytes a request, and each distinct key once.

mod access_log;
mod arc;
mod format;
mod input;
mod layout;
mod lines;
mod oracle_general;
mod recorder;
mod table;

use std::fmt;
use std::path::Path;

use anyhow::{Context, Result, ensure};
use clap::Args;

use format::Format;
use layout::TableOptions;
use lines::Lines;
use recorder::Recorder;

/// How to read a trace file.
#[derive(Args, Clone, Default)]
#[command(next_help_heading = "Reading traces")]
pub struct ReadOptions {
    /// The format, where the name and the first lines do not tell
    #[arg(long)]
    format: Option<Format>,
    #[command(flatten)]
    table: TableOptions,
    /// Use the sizes in a log, an oracleGeneral trace or a table's `size` column: capacities are then bytes
    #[arg(long, conflicts_with = "size_column")]
    sizes: bool,
}

/// A sequence of requests. Keys are numbered from 0 in order of first use.
pub struct Trace {
    pub name: String,
    pub requests: Vec<u32>,
    pub distinct_keys: usize,
    /// Each key's first size above 0, or else 1, if sizes were asked for.
    pub sizes: Option<Vec<u32>>,
    /// Log lines that no cache would serve.
    skipped: usize,
}

impl Trace {
    /// Reads the file at `path`, or standard input for `-`.
    pub fn read(path: &Path, options: &ReadOptions) -> Result<Self> {
        let trace = read(path, options).with_context(|| match path.to_str() {
            Some("-") => "standard input".into(),
            _ => path.display().to_string(),
        })?;
        eprintln!("{trace}");
        Ok(trace)
    }

    /// Reads a trace for a command that counts entries, not bytes.
    pub fn read_unweighted(path: &Path, options: &ReadOptions) -> Result<Self> {
        ensure!(
            !options.weighted(),
            "only hit-ratio uses sizes; leave out --sizes and --size-column"
        );
        Self::read(path, options)
    }

    /// A trace of generated requests.
    pub fn from_keys(name: &str, keys: &[u64]) -> Result<Self> {
        let mut recorder = Recorder::new(false);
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
        if self.skipped > 0 {
            write!(f, "; left out {} not GET or HEAD", self.skipped)?;
        }
        Ok(())
    }
}

impl ReadOptions {
    /// Whether traces are read with sizes.
    pub fn weighted(&self) -> bool {
        self.sizes || self.table.size_column.is_some()
    }

    /// Has the effect of `--sizes`.
    pub fn require_sizes(&mut self) {
        self.sizes = true;
    }

    fn check_against(&self, format: Format) -> Result<()> {
        ensure!(
            format == Format::Csv || !self.table.any_given(),
            "the column, delimiter and header options are for CSV and TSV, not for {format}"
        );
        ensure!(
            !self.sizes || !matches!(format, Format::Keys | Format::Arc),
            "sizes are for logs, tables and oracleGeneral, not for {format}"
        );
        Ok(())
    }
}

fn read(path: &Path, options: &ReadOptions) -> Result<Trace> {
    let bytes = input::open(path)?;
    let file_name = input::uncompressed_name(path);
    let declared = options
        .format
        .or(options.table.any_given().then_some(Format::Csv))
        .or_else(|| Format::from_name(&file_name));

    let mut recorder = Recorder::new(options.weighted());
    if declared == Some(Format::OracleGeneral) {
        options.check_against(Format::OracleGeneral)?;
        oracle_general::read(bytes, &mut recorder)?;
    } else {
        let lines = Lines::new(bytes)?;
        let format = declared.map_or_else(|| Format::from_content(&lines), Ok)?;
        options.check_against(format)?;
        match format {
            Format::Csv => table::read(lines, &options.table, &mut recorder)?,
            Format::AccessLog => lines.for_each(|line| access_log::read(line, &mut recorder))?,
            Format::Arc => lines.for_each(|line| arc::read(line, &mut recorder))?,
            _ => lines.for_each(|line| recorder.record(line, 1))?,
        }
    }
    let stem = Path::new(&file_name).file_stem().unwrap_or_default();
    recorder.finish(stem.to_string_lossy().into_owned())
}

/// The start of `text` in quotes, for an error message.
fn excerpt(text: &[u8]) -> String {
    const SHOWN: usize = 80;
    let start = String::from_utf8_lossy(&text[..text.len().min(SHOWN)]);
    format!("{start:?}{}", if text.len() > SHOWN { "..." } else { "" })
}

fn parse<T: std::str::FromStr>(text: &[u8]) -> Option<T> {
    str::from_utf8(text).ok()?.parse().ok()
}

/// Also takes `512.0` and `1.85E+03`, as data frames and spreadsheets write them.
fn parse_size(text: &[u8]) -> Result<u32> {
    let as_float = || {
        let size = parse::<f64>(text)?;
        // `1.000` is a thousand in much of the world.
        (f64::from(size as u32) == size && !text.ends_with(b".000")).then_some(size as u32)
    };
    parse(text).or_else(as_float).with_context(|| {
        format!("the size {} is not a whole number of bytes from 0 to {}", excerpt(text), u32::MAX)
    })
}
