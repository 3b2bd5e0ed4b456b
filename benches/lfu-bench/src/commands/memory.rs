//! The `memory` command.

use std::path::PathBuf;

use anyhow::Result;
use clap::Args;

use super::{mean, refuse_readers};
use crate::amount::parse_count;
use crate::caches::{Kind, OurOptions, Variant, chosen_or};
use crate::harness::{Cache, Direct, Key, Worker};
use crate::heap::heap_from_now;
use crate::report::{Bars, Output, Table, chart, figure, progress};
use crate::trace::{ReadOptions, Trace};

/// Enough evictions to fill any history of evicted keys.
const INSERTS_PER_ENTRY: usize = 5;
const SHRINK_FACTOR: usize = 10;

#[derive(Args)]
pub struct Options {
    /// In entries [default: 100k,300k,1M, or a trace's three in hit-ratio]
    #[arg(long, value_delimiter = ',', value_parser = parse_count)]
    capacities: Vec<usize>,
    #[arg(long, value_delimiter = ',', help = Variant::help("[default: the list as far as dashmap]"))]
    caches: Vec<Variant>,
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
    let variants = chosen_or(&options.caches, Kind::defaults_except(&Kind::SIMULATED));
    refuse_readers(&variants)?;
    let trace = options.trace.as_ref();
    let trace = trace.map(|path| Trace::read_unweighted(path, &options.reading));
    let trace = trace.transpose()?;
    let capacities = match (&options.capacities[..], &trace) {
        ([], Some(trace)) => trace.default_capacities(),
        ([], None) => vec![100_000, 300_000, 1_000_000],
        (chosen, _) => chosen.to_vec(),
    };

    let bar = progress("memory", capacities.len() * variants.len());
    let mut by_capacity = Vec::new();
    for &capacity in &capacities {
        let heaps = (variants.iter())
            .map(|&variant| measure(variant, capacity, options.ours, trace.as_ref()))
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
    let quick_cache = variants.iter().position(|&variant| variant == Kind::QuickCache.into());
    // One capacity's rows are the mean over that one capacity.
    let mut add = |label: String, over: &[Vec<Heap>]| {
        let per_entry = |at: usize| {
            mean(over.iter().map(|heaps| {
                (heaps[at].entries > 0).then(|| heaps[at].full / heaps[at].entries as f64)
            }))
        };
        for (at, variant) in variants.iter().enumerate() {
            let ratio = per_entry(at).zip(quick_cache.and_then(per_entry));
            let mut row = vec![label.clone(), variant.to_string(), figure(per_entry(at), 1)];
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
        let values = (0..variants.len()).filter_map(|at| Some((variants[at], per_entry(at)?)));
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

fn measure(
    variant: Variant,
    capacity: usize,
    ours: OurOptions,
    trace: Option<&Trace>,
) -> Result<Heap> {
    let settings = variant.settings(capacity, ours);
    let fill = |cache: &dyn Cache<u64>| {
        match trace {
            Some(trace) => trace.ids().for_each(|id| {
                Direct(cache).request(&u64::from_id(id));
            }),
            None => cache.preload(0..(capacity * INSERTS_PER_ENTRY) as u64),
        }
        cache.settle();
    };

    let heap = heap_from_now();
    let cache = variant.kind.build::<u64>(&settings)?;
    let empty = heap();
    fill(&*cache);
    let full = heap();
    let at_most = trace.map_or(capacity, |trace| capacity.min(trace.distinct_keys));
    let entries = cache.entries().unwrap_or(at_most);
    let cleared = cache.clear().then(&heap);
    // On the emptied cache this only asks whether it can shrink, which spares a second fill.
    let can_shrink = cache.shrink(settings.capacity);
    drop(cache);

    let mut shrunk = None;
    if can_shrink {
        let heap = heap_from_now();
        let cache = variant.kind.build::<u64>(&settings)?;
        fill(&*cache);
        shrunk = cache.shrink(settings.capacity.div_ceil(SHRINK_FACTOR)).then(heap);
    }
    Ok(Heap { entries, empty, full, cleared, shrunk })
}
