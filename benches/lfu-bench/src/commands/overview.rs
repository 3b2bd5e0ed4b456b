//! The short comparison that runs with no arguments.

use anyhow::Result;
use clap::{Args, Command, FromArgMatches};

use super::{hit_ratio, memory, throughput};
use crate::harness::Workload;
use crate::report::print;
use crate::trace::Trace;

const CACHES: &str = "--caches=adaptive,exact-oldest,lru,quick_cache,moka";

pub fn run() -> Result<()> {
    let traces = built_in_traces();
    let options = parse(&["-", &format!("{CACHES},optimal"), "--capacities=500,2000"])?;
    hit_ratio::run_on(traces.into_iter(), &options)?;
    print("\n")?;
    throughput::run(&parse(&[
        CACHES,
        "--capacities=10k",
        "--threads=2",
        "--requests=200k",
        "--rounds=3",
    ])?)?;
    print("\n")?;
    memory::run(&parse(&[CACHES, "--capacities=30k"])?)?;
    print("\nFor your own traffic, run `lfu-bench hit-ratio FILE`; `--help` has the rest.\n")
}

/// Steady popularity, which suits plain LFU, and shifting popularity, which does not.
fn built_in_traces() -> [Result<Trace>; 2] {
    const REQUESTS: usize = 100_000;
    const SHIFTS: usize = 5;
    let steady: Vec<u64> = Workload::Churn.ids(1_000).take(REQUESTS).collect();
    let shifting: Vec<u64> = (steady.iter().enumerate())
        .map(|(position, id)| id + 1_000 * (position * SHIFTS / REQUESTS) as u64)
        .collect();
    [Trace::from_keys("zipf", &steady), Trace::from_keys("shifting-zipf", &shifting)]
}

/// A command's options as if typed, so that its defaults are stated once.
fn parse<T: Args + FromArgMatches>(arguments: &[&str]) -> Result<T> {
    let command = T::augment_args(Command::new("lfu-bench").no_binary_name(true));
    Ok(T::from_arg_matches(&command.try_get_matches_from(arguments)?)?)
}
