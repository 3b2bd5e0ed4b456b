//! The `short-lived` command: what it costs to make a cache for each request.

use std::hint::black_box;
use std::time::{Duration, Instant};

use anyhow::Result;
use clap::Args;

use super::refuse_readers;
use super::rounds::{Rates, turns};
use crate::amount::parse_count;
use crate::caches::{Kind, OurOptions, Variant, chosen_or};
use crate::harness::Cache;
use crate::heap::heap_from_now;
use crate::report::{Bars, Output, Table, chart, figure, progress};

/// Caches differ a thousandfold in this cost, so a turn is a time and not a number of caches.
const TURN: Duration = Duration::from_millis(20);

/// Makes the cost of reading the clock negligible.
const LIVES_PER_CLOCK_READING: usize = 16;

#[derive(Args)]
pub struct Options {
    /// In entries
    #[arg(long, value_delimiter = ',', default_value = "10k", value_parser = parse_count)]
    capacities: Vec<usize>,
    /// The entries inserted into each cache
    #[arg(long, default_value = "10", value_parser = parse_count)]
    entries: usize,
    #[arg(long, value_delimiter = ',', help = Variant::help(""))]
    #[arg(default_value = "adaptive,adaptive+shards=1,quick_cache")]
    caches: Vec<Variant>,
    /// Timed rounds for each cache
    #[arg(long, default_value = "21", value_parser = parse_count)]
    rounds: usize,
    #[command(flatten)]
    output: Output,
    #[command(flatten)]
    ours: OurOptions,
}

pub fn run(options: &Options) -> Result<()> {
    let variants = chosen_or(&options.caches, Vec::new());
    refuse_readers(&variants)?;
    let quick_cache = variants.iter().position(|&variant| variant == Kind::QuickCache.into());
    let title =
        format!("Microseconds to build a cache, insert {} entries and drop it", options.entries);
    let columns =
        ["capacity", "cache", "microseconds", "min", "max", "time_over_quick_cache", "bytes"];
    let mut table = Table::new(&title, columns);
    let mut panels = Vec::new();

    for &capacity in &options.capacities {
        let lives = variants.iter().map(|variant| {
            let settings = variant.settings(capacity, options.ours);
            move || {
                let cache = variant.kind.build::<u64>(&settings)?;
                cache.preload(0..options.entries as u64);
                Ok(cache)
            }
        });
        let lives = Vec::from_iter(lives);
        let bytes = lives.iter().map(bytes_held).collect::<Result<Vec<f64>>>()?;

        let bar = progress("short-lived", options.rounds);
        let mut rates = vec![Rates::default(); lives.len()];
        for round in 0..options.rounds {
            for at in turns(round, lives.len()) {
                rates[at].push(lives_per_microsecond(lives[at])?);
            }
            bar.inc(1);
        }

        for ((variant, rate), bytes) in variants.iter().zip(&rates).zip(bytes) {
            let mut row = vec![capacity.to_string(), variant.to_string()];
            row.extend([rate.median(), rate.max(), rate.min()].map(|rate| figure(rate.recip(), 2)));
            row.push(figure(quick_cache.map(|at| rates[at].ratio_to(rate)), 2));
            row.push(figure(bytes, 0));
            table.push(row);
        }
        let times = rates.iter().map(|rate| rate.median().recip());
        panels.push(Bars {
            title: format!("capacity {capacity}"),
            values: variants.iter().copied().zip(times).collect(),
        });
    }
    options.output.print(&table)?;
    options.output.draw(|| chart::bars(&title, &panels))
}

fn bytes_held(fill: impl Fn() -> Result<Box<dyn Cache<u64>>>) -> Result<f64> {
    // What a crate allocates once for the whole process is no cost of each cache.
    drop(fill()?);
    let heap = heap_from_now();
    let _cache = fill()?;
    Ok(heap())
}

fn lives_per_microsecond(fill: impl Fn() -> Result<Box<dyn Cache<u64>>>) -> Result<f64> {
    let (start, mut lives) = (Instant::now(), 0);
    while start.elapsed() < TURN {
        for _ in 0..LIVES_PER_CLOCK_READING {
            drop(black_box(fill()?));
        }
        lives += LIVES_PER_CLOCK_READING;
    }
    Ok(lives as f64 / start.elapsed().as_secs_f64() / 1e6)
}
