//! The `hit-ratio` command.

mod cell;
mod checks;
mod reference;
mod replay;
mod results;

use std::collections::BTreeSet;
use std::path::PathBuf;

use anyhow::{Context, Result, ensure};
use clap::Args;
use rayon::prelude::*;

use crate::amount::parse_amount;
use crate::caches::{Kind, OurOptions, chosen_or};
use crate::report::{Output, progress};
use crate::trace::{ReadOptions, Trace};
use cell::{Cell, HitRatio, Measure};
use reference::Reference;
use results::Results;

#[derive(Args)]
pub struct Options {
    /// Trace files, plain, gzip or zstd; `-` is standard input
    #[arg(required = true, value_name = "FILE")]
    files: Vec<PathBuf>,
    /// In entries, or in bytes with sizes [default: 1, 5 and 20% of the distinct keys;
    /// 10, 25 and 50% under 10,000 keys; or those of --reference]
    #[arg(long, value_delimiter = ',', value_parser = parse_amount)]
    capacities: Vec<usize>,
    /// [default: the list as far as foyer_s3fifo, less quick_cache_our_shards; with sizes, gdsf too]
    #[arg(long, value_delimiter = ',')]
    #[expect(clippy::doc_markdown, reason = "shown as plain text by --help")]
    caches: Vec<Kind>,
    /// Fail unless the deterministic caches match this TSV; its peers also count as best peer
    #[arg(long, value_name = "FILE")]
    reference: Option<PathBuf>,
    /// Fail if the adaptive cache's mean is below this
    #[arg(long, value_name = "PERCENT", value_parser = parse_percent)]
    min_mean: Option<f64>,
    /// Fail if its mean byte hit ratio is below this; implies --sizes
    #[arg(long, value_name = "PERCENT", value_parser = parse_percent)]
    min_byte_mean: Option<f64>,
    /// Fail if `miss_cost` cuts the cost of the adaptive cache's misses by less than this on average
    #[arg(long, value_name = "PERCENT", value_parser = parse_percent)]
    min_cost_cut: Option<f64>,
    #[command(flatten)]
    output: Output,
    #[command(flatten)]
    ours: OurOptions,
    #[command(flatten)]
    reading: ReadOptions,
}

impl Options {
    fn floors(&self) -> Vec<(Measure, f64)> {
        let floors = [
            (Measure::Requests, self.min_mean),
            (Measure::Bytes, self.min_byte_mean),
            (Measure::Cost, self.min_cost_cut),
        ];
        floors.into_iter().filter_map(|(measure, floor)| Some((measure, floor?))).collect()
    }
}

fn parse_percent(text: &str) -> Result<f64> {
    let percent = text.parse().ok().filter(|p| (0.0..=100.0).contains(p));
    percent.context("expected a number from 0 to 100")
}

pub fn run(options: &Options) -> Result<()> {
    // A mistyped last name should not cost the replay of all the others.
    for path in options.files.iter().filter(|path| path.as_os_str() != "-") {
        path.metadata().with_context(|| path.display().to_string())?;
    }
    let reference = options.reference.as_deref().map(Reference::read).transpose()?;
    let mut reading = options.reading.clone();
    if options.min_byte_mean.is_some() || reference.as_ref().is_some_and(|known| known.has_sizes) {
        reading.require_sizes();
    }
    let traces = options.files.iter().map(|path| Trace::read(path, &reading));
    compare(traces, reading.weighted(), reference.as_ref(), options)
}

/// Compares the caches on generated traces, which have no sizes.
pub fn run_on(traces: impl Iterator<Item = Result<Trace>>, options: &Options) -> Result<()> {
    compare(traces, false, None, options)
}

/// Replays each trace in turn, so that one is in memory at a time.
fn compare(
    traces: impl Iterator<Item = Result<Trace>>,
    weighted: bool,
    reference: Option<&Reference>,
    options: &Options,
) -> Result<()> {
    let mut default = Kind::defaults_except(&[Kind::QuickCacheOurShards, Kind::Dashmap]);
    default.retain(|&kind| weighted || kind != Kind::Gdsf);
    let mut kinds = chosen_or(&options.caches, default);
    let has_costs = options.reading.has_costs();
    ensure!(
        has_costs || !(kinds.contains(&Kind::MissCost) || options.min_cost_cut.is_some()),
        "miss_cost and --min-cost-cut need costs; pass --cost-column or --synthetic-costs"
    );
    if has_costs
        && !kinds.contains(&Kind::MissCost)
        && let Some(plain) = kinds.iter().position(|&kind| kind == Kind::Adaptive)
    {
        kinds.insert(plain + 1, Kind::MissCost);
    }
    let floors = options.floors();
    ensure!(
        floors.is_empty() || kinds.contains(&Kind::Adaptive),
        "a floor on the mean needs adaptive among --caches"
    );
    options.ours.check()?;

    let by_trace: Vec<Vec<Cell>> =
        traces.map(|trace| measure(&trace?, &kinds, reference, options)).collect::<Result<_>>()?;
    let mut measures = vec![Measure::Requests];
    measures.extend(weighted.then_some(Measure::Bytes));
    measures.extend(has_costs.then_some(Measure::Cost));
    let results = Results { by_trace: &by_trace, kinds: &kinds, measures: &measures };
    results.show(&options.output)?;

    if reference.is_some() {
        checks::match_reference(&results.cells(), options.ours.shards == Some(1))?;
    }
    checks::reach_floors(&results.cells(), &floors)
}

fn measure(
    trace: &Trace,
    kinds: &[Kind],
    reference: Option<&Reference>,
    options: &Options,
) -> Result<Vec<Cell>> {
    let capacities = match &options.capacities[..] {
        [] => reference.map_or_else(|| trace.default_capacities(), |known| known.capacities(trace)),
        chosen => Vec::from_iter(BTreeSet::from_iter(chosen.iter().copied())),
    };
    let mut cells = Vec::new();
    for &capacity in &capacities {
        let known = reference.map(|reference| reference.row(&trace.name, capacity));
        cells.push(Cell {
            trace: trace.name.clone(),
            capacity,
            measured: Vec::new(),
            reference: known.transpose()?.unwrap_or_default().to_vec(),
        });
    }

    let jobs: Vec<(usize, Kind)> =
        (0..cells.len()).flat_map(|cell| kinds.iter().map(move |&kind| (cell, kind))).collect();
    let bar = progress(&trace.name, jobs.len());
    let results: Vec<Result<Vec<HitRatio>>> = (jobs.par_iter().with_max_len(1))
        .map(|&(cell, kind)| replay::hit_ratios(trace, kind, capacities[cell], options.ours))
        .inspect(|_| bar.inc(1))
        .collect();
    bar.finish_and_clear();

    let mut notes = BTreeSet::new();
    for ((cell, kind), result) in jobs.into_iter().zip(results) {
        match result {
            Ok(ratios) => cells[cell].measured.extend(ratios),
            Err(reason) => drop(notes.insert(format!("no figure for {kind}: {reason}"))),
        }
    }
    for note in notes {
        eprintln!("{}: {note}", trace.name);
    }
    Ok(cells)
}
