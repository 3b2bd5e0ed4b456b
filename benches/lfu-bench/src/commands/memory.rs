//! The `memory` command.

use std::alloc::System;
use std::path::PathBuf;

use alloc_metrics::{MetricAlloc, thread_metrics};
use anyhow::Result;
use clap::Args;

use super::mean;
use crate::amount::parse_count;
use crate::caches::{Cache, Key, Kind, OurOptions, Settings};
use crate::report::{Bars, Output, Table, chart, figure, progress};
use crate::trace::{ReadOptions, Trace};
use crate::workload::trace_ids;

/// Counts in a thread-local word, so the timed commands share nothing through it. It passes
/// `realloc` and `alloc_zeroed` on, so tables grow as they would without it.
#[global_allocator]
static ALLOCATOR: MetricAlloc<System> = MetricAlloc::new(System);

/// Enough evictions to fill any history of evicted keys.
const INSERTS_PER_ENTRY: usize = 5;
const SHRINK_FACTOR: usize = 10;

#[derive(Args)]
pub struct Options {
    /// In entries [default: 100k,300k,1M, or a trace's three in hit-ratio]
    #[arg(long, value_delimiter = ',', value_parser = parse_count)]
    capacities: Vec<usize>,
    /// [default: all but optimal]
    #[arg(long, value_delimiter = ',')]
    caches: Vec<Kind>,
    /// Replay this trace in place of 5 x capacity distinct inserts
    #[arg(long, value_name = "FILE")]
    trace: Option<PathBuf>,
    #[command(flatten)]
    output: Output,
    #[command(flatten)]
    ours: OurOptions,
    #[command(flatten)]
    reading: ReadOptions,
}

/// One cache's heap, in bytes.
struct Heap {
    entries: usize,
    empty: f64,
    full: f64,
    cleared: Option<f64>,
    shrunk: Option<f64>,
}

pub fn run(options: &Options) -> Result<()> {
    let kinds = Kind::chosen_or(&options.caches, Kind::all_except(&Kind::SIMULATED));
    let trace = options.trace.as_ref();
    let trace = trace.map(|path| Trace::read_unweighted(path, &options.reading));
    let trace = trace.transpose()?;
    let capacities = match (&options.capacities[..], &trace) {
        ([], Some(trace)) => trace.default_capacities(),
        ([], None) => vec![100_000, 300_000, 1_000_000],
        (chosen, _) => chosen.to_vec(),
    };

    let bar = progress("memory", capacities.len() * kinds.len());
    let mut by_capacity = Vec::new();
    for &capacity in &capacities {
        let settings = Settings::new(capacity, options.ours);
        let heaps = (kinds.iter())
            .map(|&kind| measure(kind, &settings, trace.as_ref()))
            .inspect(|_| bar.inc(1));
        by_capacity.push(heaps.collect::<Result<Vec<Heap>>>()?);
    }
    bar.finish_and_clear();

    let mut table = Table::new(
        "Heap in bytes, for u64 -> u64 entries; shrunk is at a tenth of the capacity",
        [
            "capacity",
            "cache",
            "per_entry",
            "vs_quick_cache",
            "entries",
            "empty",
            "full",
            "cleared",
            "shrunk",
        ],
    );
    let mut panels = Vec::new();
    let quick_cache = kinds.iter().position(|&kind| kind == Kind::QuickCache);
    // One capacity's rows are the mean over that one capacity.
    let mut add = |label: String, over: &[Vec<Heap>]| {
        let per_entry = |at: usize| {
            mean(over.iter().map(|heaps| {
                (heaps[at].entries > 0).then(|| heaps[at].full / heaps[at].entries as f64)
            }))
        };
        for (at, kind) in kinds.iter().enumerate() {
            let ratio = per_entry(at).zip(quick_cache.and_then(per_entry));
            let mut row = vec![label.clone(), kind.to_string(), figure(per_entry(at), 1)];
            row.push(figure(ratio.map(|(this, quick)| this / quick), 2));
            if let [heaps] = over {
                let Heap { entries, empty, full, cleared, shrunk } = heaps[at];
                row.push(entries.to_string());
                row.extend(
                    [Some(empty), Some(full), cleared, shrunk].map(|bytes| figure(bytes, 0)),
                );
            }
            table.push(row);
        }
        let values = (0..kinds.len()).filter_map(|at| Some((kinds[at], per_entry(at)?)));
        panels.push(Bars { title: format!("capacity: {label}"), values: values.collect() });
    };
    for (capacity, heaps) in capacities.iter().zip(by_capacity.chunks(1)) {
        add(capacity.to_string(), heaps);
    }
    if capacities.len() > 1 {
        add("mean".into(), &by_capacity);
    }
    options.output.print(&table)?;
    options.output.draw(|| chart::bars("Heap bytes for each u64 -> u64 entry", &panels))
}

fn measure(kind: Kind, settings: &Settings, trace: Option<&Trace>) -> Result<Heap> {
    let capacity = settings.capacity;
    let fill = |cache: &dyn Cache<u64>| {
        match trace {
            Some(trace) => trace_ids(trace).for_each(|id| {
                cache.request(&u64::from_id(id));
            }),
            None => (0..(capacity * INSERTS_PER_ENTRY) as u64)
                .for_each(|id| cache.insert(u64::from_id(id), id)),
        }
        cache.settle();
    };

    let heap = heap_from_now();
    let cache = kind.build::<u64>(settings)?;
    let empty = heap();
    fill(&*cache);
    let full = heap();
    let at_most = trace.map_or(capacity, |trace| capacity.min(trace.distinct_keys));
    let entries = cache.entries().unwrap_or(at_most);
    let cleared = cache.clear().then(&heap);
    // On the emptied cache this only asks whether it can shrink, which spares a second fill.
    let can_shrink = cache.shrink(capacity);
    drop(cache);

    let mut shrunk = None;
    if can_shrink {
        let heap = heap_from_now();
        let cache = kind.build::<u64>(settings)?;
        fill(&*cache);
        shrunk = cache.shrink(capacity.div_ceil(SHRINK_FACTOR)).then(heap);
    }
    Ok(Heap { entries, empty, full, cleared, shrunk })
}

/// A gauge of the bytes that this thread allocates from now on, less those that it frees.
fn heap_from_now() -> impl Fn() -> f64 {
    let before = thread_metrics().allocated_bytes;
    move || (thread_metrics().allocated_bytes - before) as f64
}
