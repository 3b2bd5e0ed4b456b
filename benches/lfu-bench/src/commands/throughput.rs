//! The `throughput` command.

use std::path::PathBuf;
use std::time::Duration;

use anyhow::{Result, ensure};
use clap::{Args, ValueEnum};
use rayon::ThreadPoolBuilder;

use super::rounds::Rounds;
use crate::amount::{parse_count, parse_threads};
use crate::caches::{Access, Key, Kind, OurOptions, Settings};
use crate::report::{Bars, Output, Table, chart, figure, progress};
use crate::trace::{ReadOptions, Trace};
use crate::workload::{Ids, Workload, trace_ids};

/// Requests for each entry before timing: churn then replaces the contents about twice over.
const WARM_UP_PER_ENTRY: usize = 10;

/// moka panics on a longer one.
const MAX_TTL: Duration = Duration::from_secs(1000 * 365 * 24 * 3600);

#[derive(Args)]
pub struct Options {
    /// Built-in workloads
    #[arg(long, value_delimiter = ',', default_value = "hits,churn")]
    workloads: Vec<Workload>,
    /// Use this trace, round and round, in place of a built-in workload
    #[arg(long, value_name = "FILE", conflicts_with = "workloads")]
    trace: Option<PathBuf>,
    /// In entries [default: 100k, or the middle one of a trace's three in hit-ratio]
    #[arg(long, value_delimiter = ',', value_parser = parse_count)]
    capacities: Vec<usize>,
    /// Numbers of threads
    #[arg(long, value_delimiter = ',', default_value = "1,2,8", value_parser = parse_threads)]
    threads: Vec<usize>,
    /// [default: all but optimal; with --ttl, adaptive and moka]
    #[arg(long, value_delimiter = ',')]
    caches: Vec<Kind>,
    /// The type of the entries
    #[arg(long, default_value = "u64")]
    keys: KeyType,
    /// Set this time to live, such as 60s, and make each request through a loader
    #[arg(long, value_parser = parse_ttl)]
    ttl: Option<Duration>,
    /// Requests in a round, shared among the threads
    #[arg(long, default_value = "4M", value_parser = parse_count)]
    requests: usize,
    /// Timed rounds for each cache
    #[arg(long, default_value = "7", value_parser = parse_count)]
    rounds: usize,
    #[command(flatten)]
    output: Output,
    #[command(flatten)]
    ours: OurOptions,
    #[command(flatten)]
    reading: ReadOptions,
}

#[derive(Clone, Copy, ValueEnum)]
enum KeyType {
    /// u64 keys and values
    U64,
    /// 24-byte String keys, and values in an Arc
    String,
}

fn parse_ttl(text: &str) -> Result<Duration> {
    let ttl = humantime::parse_duration(text)?;
    ensure!(ttl <= MAX_TTL, "the limit is 1000 years");
    Ok(ttl)
}

/// A stream of requests at one capacity.
struct Scenario<'a> {
    name: String,
    capacity: usize,
    access: Access,
    /// Where all keys fit, each is loaded first: the rarest would otherwise miss in timed rounds.
    preloaded_keys: u64,
    ids: Ids<'a>,
}

pub fn run(options: &Options) -> Result<()> {
    let default = match options.ttl {
        Some(_) => vec![Kind::Adaptive, Kind::Moka],
        None => Kind::all_except(&Kind::SIMULATED),
    };
    let kinds = Kind::chosen_or(&options.caches, default);
    let position = |wanted| kinds.iter().position(|&kind| kind == wanted);
    let baseline = position(Kind::QuickCache).or(position(Kind::Moka));
    let adaptive = position(Kind::Adaptive);
    let trace = options.trace.as_ref();
    let trace = trace.map(|path| Trace::read_unweighted(path, &options.reading));
    let trace = trace.transpose()?;

    let title = "Throughput in million requests a second";
    let columns =
        ["workload", "capacity", "threads", "cache", "mreq_per_s", "min", "max", "hit_percent"];
    let mut columns = Vec::from(columns.map(String::from));
    columns.extend(baseline.map(|at| format!("vs_{}", kinds[at])));
    columns.extend(adaptive.map(|_| "adaptive_vs_this".into()));
    let mut table = Table::new(title, columns);
    let mut panels = Vec::new();

    for mut scenario in scenarios(options, trace.as_ref())? {
        let by_threads = match options.keys {
            KeyType::U64 => measure::<u64>(&mut scenario, &kinds, options)?,
            KeyType::String => measure::<String>(&mut scenario, &kinds, options)?,
        };
        let Scenario { name, capacity, .. } = scenario;
        for (threads, results) in options.threads.iter().zip(by_threads) {
            for (kind, rounds) in kinds.iter().zip(&results) {
                let rates = || rounds.rates.iter().copied();
                let mut row = vec![
                    name.clone(),
                    capacity.to_string(),
                    threads.to_string(),
                    kind.to_string(),
                    figure(rounds.median_rate(), 2),
                    figure(rates().reduce(f64::min), 2),
                    figure(rates().reduce(f64::max), 2),
                    figure(rounds.hit_percent(), 2),
                ];
                row.extend(baseline.map(|at| figure(rounds.ratio_to(&results[at]), 2)));
                row.extend(adaptive.map(|at| figure(results[at].ratio_to(rounds), 2)));
                table.push(row);
            }
            let rates = results.iter().map(Rounds::median_rate);
            panels.push(Bars {
                title: format!("{name}, capacity {capacity}, threads {threads}"),
                values: kinds.iter().copied().zip(rates).collect(),
            });
        }
    }
    options.output.print(&table)?;
    options.output.draw(|| chart::bars(title, &panels))
}

fn scenarios<'a>(options: &Options, trace: Option<&'a Trace>) -> Result<Vec<Scenario<'a>>> {
    let reading = options.ttl.map_or(Access::Read, |_| Access::Load);
    let capacities = match (&options.capacities[..], trace.map(Trace::default_capacities)) {
        ([], Some(defaults)) => vec![defaults[defaults.len() / 2]],
        ([], None) => vec![100_000],
        (chosen, _) => chosen.to_vec(),
    };
    if let Some(trace) = trace {
        let scenario = |capacity| Scenario {
            name: trace.name.clone(),
            capacity,
            access: reading,
            preloaded_keys: 0,
            ids: Box::new(trace_ids(trace).cycle()),
        };
        return Ok(capacities.into_iter().map(scenario).collect());
    }
    ensure!(
        options.ttl.is_none() || !options.workloads.contains(&Workload::Writes),
        "--ttl makes every request through a loader, so it cannot run the writes workload"
    );
    let mut scenarios = Vec::new();
    for &workload in &options.workloads {
        for &capacity in &capacities {
            let keys = workload.keys(capacity);
            scenarios.push(Scenario {
                name: workload.to_string(),
                capacity,
                access: match workload {
                    Workload::Writes => Access::HalfWrites,
                    _ => reading,
                },
                preloaded_keys: if keys <= capacity as u64 { keys } else { 0 },
                ids: workload.ids(capacity),
            });
        }
    }
    Ok(scenarios)
}

/// The rounds of each cache, for each number of threads.
fn measure<K: Key>(
    scenario: &mut Scenario<'_>,
    kinds: &[Kind],
    options: &Options,
) -> Result<Vec<Vec<Rounds>>> {
    let Scenario { capacity, access, .. } = *scenario;
    let settings = Settings { time_to_live: options.ttl, ..Settings::new(capacity, options.ours) };
    let caches = kinds.iter().map(|kind| kind.build::<K>(&settings));
    let caches = caches.collect::<Result<Vec<_>>>()?;
    let warm_up_batches = (capacity * WARM_UP_PER_ENTRY).div_ceil(options.requests);
    let batches = warm_up_batches + options.threads.len() * options.rounds;
    let bar = progress(&scenario.name, batches * caches.len());
    // Keys are made between rounds, and every cache gets the same ones.
    let mut next_batch = || -> Vec<K> {
        let ids = scenario.ids.by_ref().take(options.requests);
        ids.map(K::from_id).collect()
    };

    for cache in &caches {
        for id in 0..scenario.preloaded_keys {
            cache.request(&K::from_id(id));
        }
    }
    for _ in 0..warm_up_batches {
        let keys = next_batch();
        for cache in &caches {
            cache.run(&keys, access);
            cache.settle();
            bar.inc(1);
        }
    }

    let mut by_threads = Vec::new();
    for &threads in &options.threads {
        let pool = ThreadPoolBuilder::new().num_threads(threads).build()?;
        let mut results = vec![Rounds::default(); caches.len()];
        for round in 0..options.rounds {
            let keys = next_batch();
            // Each round starts with another cache, so none always follows the making of keys.
            for at in (0..caches.len()).map(|turn| (turn + round) % caches.len()) {
                results[at].time(&*caches[at], &keys, access, &pool);
                bar.inc(1);
            }
        }
        by_threads.push(results);
    }
    Ok(by_threads)
}
