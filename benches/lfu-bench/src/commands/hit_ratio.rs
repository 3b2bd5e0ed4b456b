//! The `hit-ratio` command.

use std::collections::BTreeSet;
use std::path::PathBuf;

use anyhow::{Context, Result, ensure};
use clap::Args;
use rayon::prelude::*;

use super::reference::Reference;
use super::{mean, replay};
use crate::amount::parse_amount;
use crate::caches::{Kind, OurOptions};
use crate::report::{Bars, Curves, Output, Table, chart, figure, progress};
use crate::trace::{ReadOptions, Trace};

#[derive(Args)]
pub struct Options {
    /// Trace files, plain, gzip or zstd; `-` is standard input
    #[arg(required = true, value_name = "FILE")]
    files: Vec<PathBuf>,
    /// In entries, or in bytes with sizes [default: 1, 5 and 20% of the distinct keys;
    /// 10, 25 and 50% under 10,000 keys]
    #[arg(long, value_delimiter = ',', value_parser = parse_amount)]
    capacities: Vec<usize>,
    /// [default: all but quick_cache_our_shards and dashmap]
    #[arg(long, value_delimiter = ',')]
    #[expect(clippy::doc_markdown, reason = "shown as plain text by --help")]
    caches: Vec<Kind>,
    /// Fail unless the deterministic caches match this TSV; its peers also count as best peer
    #[arg(long, value_name = "FILE")]
    reference: Option<PathBuf>,
    /// Fail if the adaptive cache's mean is below this
    #[arg(long, value_name = "PERCENT", value_parser = parse_percent)]
    min_mean: Option<f64>,
    #[command(flatten)]
    output: Output,
    #[command(flatten)]
    ours: OurOptions,
    #[command(flatten)]
    reading: ReadOptions,
}

fn parse_percent(text: &str) -> Result<f64> {
    let percent = text.parse().ok().filter(|p| (0.0..=100.0).contains(p));
    percent.context("expected a number from 0 to 100")
}

/// One trace at one capacity.
struct Cell {
    trace: String,
    capacity: usize,
    measured: Vec<(Kind, f64)>,
    reference: Vec<(Kind, f64)>,
}

impl Cell {
    fn percent(&self, kind: Kind) -> Option<f64> {
        find(&self.measured, kind)
    }

    /// The best of the peers that ran, and of the others in the reference.
    fn best_peer(&self) -> Option<f64> {
        let not_run = |(kind, _): &&(Kind, f64)| self.percent(*kind).is_none();
        let all = self.measured.iter().chain(self.reference.iter().filter(not_run));
        let peers = all.filter(|(kind, _)| kind.is_peer());
        peers.map(|&(_, percent)| percent).reduce(f64::max)
    }

    fn gap(&self) -> Option<f64> {
        Some(self.percent(Kind::Adaptive)? - self.best_peer()?)
    }
}

fn find(figures: &[(Kind, f64)], wanted: Kind) -> Option<f64> {
    let found = figures.iter().find(|(kind, _)| *kind == wanted);
    found.map(|&(_, percent)| percent)
}

pub fn run(options: &Options) -> Result<()> {
    // A mistyped last name should not cost the replay of all the others.
    for path in options.files.iter().filter(|path| path.as_os_str() != "-") {
        path.metadata().with_context(|| path.display().to_string())?;
    }
    let traces = options.files.iter();
    compare(traces.map(|path| Trace::read(path, &options.reading)), options)
}

/// Replays each trace in turn, so that one is in memory at a time.
pub fn compare(traces: impl Iterator<Item = Result<Trace>>, options: &Options) -> Result<()> {
    let default = Kind::all_except(&[Kind::QuickCacheOurShards, Kind::Dashmap]);
    let kinds = Kind::chosen_or(&options.caches, default);
    ensure!(
        options.min_mean.is_none() || kinds.contains(&Kind::Adaptive),
        "--min-mean needs adaptive among --caches"
    );
    options.ours.check()?;
    let reference = options.reference.as_deref().map(Reference::read).transpose()?;

    let by_trace: Vec<Vec<Cell>> = traces
        .map(|trace| measure(&trace?, &kinds, reference.as_ref(), options))
        .collect::<Result<_>>()?;
    let cells: Vec<&Cell> = by_trace.iter().flatten().collect();

    let unit = if options.reading.weighted() { "bytes" } else { "entries" };
    let title = format!("Hit ratio in percent of requests, by capacity in {unit}");
    options.output.print(&table(&title, &cells, &kinds))?;
    options.output.draw(|| draw(&title, &by_trace, &kinds))?;

    if reference.is_some() {
        check_reference(&cells, options.ours.shards == Some(1))?;
    }
    if let Some(floor) = options.min_mean {
        let mean = mean_of(&cells, Kind::Adaptive).context("adaptive has no mean")?;
        ensure!(mean >= floor, "the adaptive mean, {mean:.3}%, is below {floor}%");
        eprintln!("the adaptive mean, {mean:.3}%, is at least {floor}%");
    }
    Ok(())
}

fn measure(
    trace: &Trace,
    kinds: &[Kind],
    reference: Option<&Reference>,
    options: &Options,
) -> Result<Vec<Cell>> {
    let capacities = match &options.capacities[..] {
        [] => trace.default_capacities(),
        chosen => Vec::from_iter(BTreeSet::from_iter(chosen.iter().copied())),
    };
    let mut cells = Vec::new();
    for &capacity in &capacities {
        let known = reference.map(|reference| reference.cell(&trace.name, capacity));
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
    let results: Vec<Result<f64>> = (jobs.par_iter().with_max_len(1))
        .map(|&(cell, kind)| replay::hit_percent(trace, kind, capacities[cell], options.ours))
        .inspect(|_| bar.inc(1))
        .collect();
    bar.finish_and_clear();

    let mut notes = BTreeSet::new();
    for ((cell, kind), result) in jobs.into_iter().zip(results) {
        match result {
            Ok(percent) => cells[cell].measured.push((kind, percent)),
            Err(reason) => drop(notes.insert(format!("no figure for {kind}: {reason}"))),
        }
    }
    for note in notes {
        eprintln!("{}: {note}", trace.name);
    }
    Ok(cells)
}

fn mean_of(cells: &[&Cell], kind: Kind) -> Option<f64> {
    mean(cells.iter().map(|cell| cell.percent(kind)))
}

fn table(title: &str, cells: &[&Cell], kinds: &[Kind]) -> Table {
    let has_gap = cells.iter().any(|cell| cell.gap().is_some());
    let mut columns = vec!["trace".to_string(), "capacity".into()];
    columns.extend(kinds.iter().map(Kind::to_string));
    if has_gap {
        columns.extend(["best_peer".into(), "gap".into()]);
    }
    // A cell's row is the mean of that one cell.
    let row = |trace: &str, capacity: String, cells: &[&Cell]| {
        let mut row = vec![trace.into(), capacity];
        row.extend(kinds.iter().map(|&kind| figure(mean_of(cells, kind), 2)));
        if has_gap {
            row.push(figure(mean(cells.iter().map(|cell| cell.best_peer())), 2));
            let gap = mean(cells.iter().map(|cell| cell.gap()));
            row.push(gap.map(|gap| format!("{gap:+.2}")).unwrap_or_default());
        }
        row
    };
    let mut table = Table::new(title, columns);
    for cell in cells {
        table.push(row(&cell.trace, cell.capacity.to_string(), &[cell]));
    }
    table.push(row("mean", String::new(), cells));
    table
}

fn draw(title: &str, by_trace: &[Vec<Cell>], kinds: &[Kind]) -> Result<String> {
    let curves = |cells: &Vec<Cell>| {
        let percents = |kind| cells.iter().map(|cell| cell.percent(kind)).collect();
        Curves {
            title: cells[0].trace.clone(),
            capacities: cells.iter().map(|cell| cell.capacity).collect(),
            series: (kinds.iter())
                .filter_map(|&kind| Option::zip(Some(kind), percents(kind)))
                .collect(),
        }
    };
    let cells: Vec<&Cell> = by_trace.iter().flatten().collect();
    let means = Bars {
        title: format!("mean of {} cells", cells.len()),
        values: (kinds.iter()).filter_map(|&kind| Some((kind, mean_of(&cells, kind)?))).collect(),
    };
    chart::curves(title, &means, &Vec::from_iter(by_trace.iter().map(curves)))
}

/// Compares, to two decimals, the caches whose hits do not depend on a hash seed.
fn check_reference(cells: &[&Cell], one_shard: bool) -> Result<()> {
    let (mut compared, mut differing) = (0, 0);
    for cell in cells {
        for &(kind, measured) in &cell.measured {
            let column = match kind {
                Kind::Optimal | Kind::Lru | Kind::LfuCache => kind,
                Kind::ExactNewest if one_shard => Kind::LfuCache,
                _ => continue,
            };
            let Some(expected) = find(&cell.reference, column) else {
                continue;
            };
            compared += 1;
            let (measured, expected) = (format!("{measured:.2}"), format!("{expected:.2}"));
            if measured != expected {
                differing += 1;
                let (trace, capacity) = (&cell.trace, cell.capacity);
                eprintln!("{trace} at {capacity}: {kind} has {measured}, the reference {expected}");
            }
        }
    }
    ensure!(differing == 0, "{differing} of {compared} figures differ from the reference");
    match compared {
        0 => eprintln!("no deterministic cache ran, so nothing was checked against the reference"),
        _ => eprintln!("all {compared} deterministic figures match the reference"),
    }
    Ok(())
}
