//! The `latency` command.

use std::hint::black_box;
use std::thread;
use std::time::{Duration, Instant};

use anyhow::Result;
use clap::{Args, ValueEnum};
use hdrhistogram::Histogram;

use super::median;
use crate::amount::parse_count;
use crate::caches::{Kind, OurOptions, Settings, chosen_or};
use crate::harness::{Key, Workload};
use crate::report::{Bars, Output, Table, chart, figure, progress};

const QUANTILES: [f64; 4] = [0.5, 0.99, 0.9999, 1.0];
/// The chart shows p99.99: the maximum is mostly the scheduler's.
const CHARTED_QUANTILE: usize = 2;

/// Long enough for every policy here to age its counts at least once.
const AGEING_PER_ENTRY: usize = 25;

/// Outlasts the slowest cache's filling, so that all entries are there to expire together.
const TTL_PER_ENTRY: Duration = Duration::from_micros(4);

#[derive(Args)]
pub struct Options {
    /// What the cache is going through
    #[arg(long, value_delimiter = ',', default_value = "filling,ageing,expiring")]
    phases: Vec<Phase>,
    /// In entries
    #[arg(long, value_delimiter = ',', default_value = "10k,100k,1M", value_parser = parse_count)]
    capacities: Vec<usize>,
    /// Those without expiry sit out the expiring phase
    #[arg(long, value_delimiter = ',', default_value = "adaptive,exact-oldest,quick_cache,moka")]
    caches: Vec<Kind>,
    /// Each figure is the median of this many runs
    #[arg(long, default_value = "3", value_parser = parse_count)]
    rounds: usize,
    #[command(flatten)]
    output: Output,
    #[command(flatten)]
    ours: OurOptions,
}

#[derive(Clone, Copy, PartialEq, ValueEnum)]
enum Phase {
    /// New keys, from empty to full
    Filling,
    /// 25 x capacity requests of churn, on a full cache
    Ageing,
    /// 2 x capacity requests of churn, just after every entry of a full cache has expired
    Expiring,
}

impl Phase {
    fn name(self) -> &'static str {
        match self {
            Self::Filling => "filling",
            Self::Ageing => "ageing",
            Self::Expiring => "expiring",
        }
    }

    fn timed_keys(self, capacity: usize) -> Vec<u64> {
        let churn = Workload::Churn.ids(capacity).map(u64::from_id);
        match self {
            Self::Filling => first_keys(capacity).collect(),
            Self::Ageing => churn.take(capacity * AGEING_PER_ENTRY).collect(),
            Self::Expiring => churn.take(capacity * 2).collect(),
        }
    }
}

fn first_keys(capacity: usize) -> impl Iterator<Item = u64> {
    (0..capacity as u64).map(u64::from_id)
}

/// Nanoseconds at each of [`QUANTILES`].
type Latencies = [f64; QUANTILES.len()];

pub fn run(options: &Options) -> Result<()> {
    let mut table = Table::new(
        "Latency of one request in nanoseconds, on one thread, reading the clock included",
        ["phase", "capacity", "cache", "p50", "p99", "p99.99", "max"],
    );
    let mut panels = Vec::new();
    for &phase in &options.phases {
        let mut kinds = chosen_or(&options.caches, Vec::new());
        kinds.retain(|kind| phase != Phase::Expiring || kind.has_expiry());
        for &capacity in &options.capacities {
            let medians = compare(phase, capacity, &kinds, options)?;
            let names = kinds.iter().map(Kind::to_string).chain(["no_cache".into()]);
            for (name, latencies) in names.zip(&medians) {
                let mut row = vec![phase.name().into(), capacity.to_string(), name];
                row.extend(latencies.map(|nanoseconds| figure(nanoseconds, 0)));
                table.push(row);
            }
            let charted = medians.iter().map(|ns| ns[CHARTED_QUANTILE] / 1e3);
            panels.push(Bars {
                title: format!("{}, capacity {capacity}", phase.name()),
                values: kinds.iter().map(|&kind| kind.into()).zip(charted).collect(),
            });
        }
    }
    options.output.print(&table)?;
    options.output.draw(|| chart::bars("Latency at p99.99 in microseconds", &panels))
}

/// The medians for each cache, then for an empty request: the clock's cost and the machine's noise.
fn compare(
    phase: Phase,
    capacity: usize,
    kinds: &[Kind],
    options: &Options,
) -> Result<Vec<Latencies>> {
    let keys = phase.timed_keys(capacity);
    let settings = Settings {
        time_to_live: (phase == Phase::Expiring).then(|| TTL_PER_ENTRY * capacity as u32),
        ..Settings::new(capacity, options.ours)
    };
    let bar = progress(phase.name(), options.rounds * kinds.len());
    let mut runs = vec![Vec::new(); kinds.len() + 1];
    for _ in 0..options.rounds {
        for (kind, runs) in kinds.iter().zip(&mut runs) {
            let cache = kind.build::<u64>(&settings)?;
            if phase != Phase::Filling {
                first_keys(capacity).for_each(|key| cache.insert(key, key));
                cache.settle();
            }
            thread::sleep(settings.time_to_live.unwrap_or_default());
            let mut worker = cache.worker();
            runs.push(time_each(&keys, |key| worker.request(key))?);
            drop(worker);
            drop(cache);
            flush_allocator();
            bar.inc(1);
        }
        runs[kinds.len()].push(time_each(&keys, |_| true)?);
    }
    let medians =
        |runs: Vec<Latencies>| std::array::from_fn(|q| median(runs.iter().map(|run| run[q])));
    Ok(runs.into_iter().map(medians).collect())
}

/// glibc merges freed small blocks at the next large request. Without this one, a pause caused by
/// dropping one cache would be charged to the next.
fn flush_allocator() {
    black_box(Vec::<u8>::with_capacity(64 * 1024));
}

fn time_each(keys: &[u64], mut request: impl FnMut(&u64) -> bool) -> Result<Latencies> {
    let mut histogram = Histogram::<u64>::new(3)?;
    for key in keys {
        let start = Instant::now();
        black_box(request(key));
        histogram.record(start.elapsed().as_nanos() as u64)?;
    }
    Ok(QUANTILES.map(|quantile| histogram.value_at_quantile(quantile) as f64))
}
