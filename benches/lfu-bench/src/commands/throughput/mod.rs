//! The `throughput` command.

mod arc_key;
mod measure;
mod ratios;
mod tasks;

use std::path::PathBuf;
use std::time::Duration;

use anyhow::{Result, ensure};
use clap::builder::PossibleValue;
use clap::{Args, ValueEnum};

use crate::amount::{parse_count, parse_threads};
use crate::caches::{Kind, OurOptions, Variant, chosen_or};
use crate::harness::{Access, Workload};
use crate::report::{Bars, Output, Table, chart, figure};
use crate::trace::{ReadOptions, Trace};
use arc_key::ArcKey;
use measure::{Scenario, measure};
use ratios::Ratio;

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
    /// Make the requests from this many tokio tasks, with --threads as the runtime's workers
    #[arg(long, value_parser = parse_count)]
    tasks: Option<usize>,
    #[arg(long, value_delimiter = ',')]
    #[arg(help = Variant::help("[default: the list as far as dashmap; with --ttl, adaptive and moka]"))]
    caches: Vec<Variant>,
    /// Give each speed as a ratio to these, from among --caches [default: quick_cache, or else moka]
    #[arg(long, value_delimiter = ',', value_name = "CACHES")]
    #[expect(clippy::doc_markdown, reason = "shown as plain text by --help")]
    baselines: Vec<Variant>,
    /// Also give each speed as a ratio to the same cache's on one thread
    #[arg(long)]
    scaling: bool,
    /// The type of the entries
    #[arg(long, default_value = "u64")]
    keys: KeyType,
    /// Give every cache this time to live, such as 60s, and make each request through a loader
    #[arg(long, value_parser = Variant::parse_ttl)]
    ttl: Option<Duration>,
    /// Requests in a round, shared among the threads
    #[arg(long, default_value = "4M", value_parser = parse_count)]
    requests: usize,
    /// Untimed requests, as a multiple of the capacity; churn is steady after about 100
    #[arg(long, default_value = "10", value_name = "MULTIPLE", value_parser = parse_count)]
    warm_up: usize,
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
    /// u64 keys, and values in an Arc
    Arc,
    /// 24-byte String keys, and values in an Arc
    String,
}

impl ValueEnum for Workload {
    fn value_variants<'a>() -> &'a [Self] {
        &Self::ALL
    }

    fn to_possible_value(&self) -> Option<PossibleValue> {
        Some(PossibleValue::new(self.name()).help(self.description()))
    }
}

pub fn run(options: &Options) -> Result<()> {
    let default = match options.ttl {
        Some(_) => vec![Kind::Adaptive, Kind::Moka],
        None => Kind::defaults_except(&Kind::SIMULATED),
    };
    // Rows are named as the user named the caches, whatever `--ttl` adds to them all.
    let named = chosen_or(&options.caches, default);
    let with_ttl =
        |&variant: &Variant| options.ttl.map_or(variant, |ttl| variant.loading_with_ttl(ttl));
    let variants = Vec::from_iter(named.iter().map(with_ttl));
    ensure!(
        !options.workloads.contains(&Workload::Writes) || variants.iter().all(|it| !it.has_loader),
        "--ttl and +loader make every request through a loader, so they cannot run the writes workload"
    );
    ensure!(
        options.tasks.is_none() || variants.iter().all(|it| it.kind != Kind::Reader),
        "a reader belongs to one thread, so it cannot run with --tasks"
    );
    ensure!(
        options.tasks.is_none_or(|tasks| tasks <= options.requests),
        "--tasks is above --requests, so some tasks would have no request to make"
    );
    let ratios = Ratio::chosen(&named, options)?;
    let trace = options.trace.as_ref();
    let trace = trace.map(|path| Trace::read_unweighted(path, &options.reading));
    let trace = trace.transpose()?;

    let title = "Throughput in million requests a second";
    let columns =
        ["workload", "capacity", "threads", "cache", "mreq_per_s", "min", "max", "hit_percent"];
    let columns = columns.map(String::from).into_iter();
    let mut table = Table::new(title, columns.chain(ratios.iter().map(|it| it.heading(&named))));
    let mut panels = Vec::new();

    for mut scenario in scenarios(options, trace.as_ref()) {
        let by_threads = match options.keys {
            KeyType::U64 => measure::<u64>(&mut scenario, &variants, options)?,
            KeyType::Arc => measure::<ArcKey>(&mut scenario, &variants, options)?,
            KeyType::String => measure::<String>(&mut scenario, &variants, options)?,
        };
        let Scenario { name, capacity, .. } = scenario;
        for (threads, results) in options.threads.iter().zip(&by_threads) {
            for (at, (variant, rounds)) in named.iter().zip(results).enumerate() {
                let mut row = vec![
                    name.into(),
                    capacity.to_string(),
                    threads.to_string(),
                    variant.to_string(),
                ];
                let rates = &rounds.rates;
                let figures = [rates.median(), rates.min(), rates.max(), rounds.hit_percent()];
                let ratios = ratios.iter().map(|ratio| ratio.of(at, results, &by_threads));
                row.extend(figures.into_iter().chain(ratios).map(|value| figure(value, 2)));
                table.push(row);
            }
            let rates = results.iter().map(|rounds| rounds.rates.median());
            panels.push(Bars {
                title: format!("{name}, capacity {capacity}, threads {threads}"),
                values: named.iter().copied().zip(rates).collect(),
            });
        }
    }
    options.output.print(&table)?;
    options.output.draw(|| chart::bars(title, &panels))
}

fn scenarios<'a>(options: &Options, trace: Option<&'a Trace>) -> Vec<Scenario<'a>> {
    let capacities = match (&options.capacities[..], trace.map(Trace::default_capacities)) {
        ([], Some(defaults)) => vec![defaults[defaults.len() / 2]],
        ([], None) => vec![100_000],
        (chosen, _) => chosen.to_vec(),
    };
    if let Some(trace) = trace {
        let scenario = |capacity| Scenario {
            name: &trace.name,
            capacity,
            access: Access::Read,
            preloaded_ids: 0..0,
            ids: Box::new(trace.ids().cycle()),
        };
        return capacities.into_iter().map(scenario).collect();
    }
    let mut scenarios = Vec::new();
    for &workload in &options.workloads {
        scenarios.extend(capacities.iter().map(|&capacity| Scenario {
            name: workload.name(),
            capacity,
            access: workload.access(),
            preloaded_ids: workload.preloaded_ids(capacity),
            ids: workload.ids(capacity),
        }));
    }
    scenarios
}
