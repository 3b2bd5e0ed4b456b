//! Compares `sharded-lfu` with other caches: hit ratio, throughput, memory and latency.
//!
//! The manual is `docs/lfu-bench.md`.

#![forbid(unsafe_code)]

mod amount;
mod belady;
mod caches;
mod commands;
mod gdsf;
#[path = "../../support/harness/mod.rs"]
mod harness;
mod heap;
mod report;
mod trace;

use std::process::ExitCode;

use clap::{Parser, Subcommand};

use commands::{hit_ratio, latency, memory, overview, short_lived, throughput};

/// Which cache, and how large, for my traffic? With no command, a short built-in comparison.
#[derive(Parser)]
#[command(version)]
struct Cli {
    #[command(subcommand)]
    command: Option<Command>,
}

#[derive(Subcommand)]
enum Command {
    /// Replay traces through each cache at several capacities
    HitRatio(hit_ratio::Options),
    /// Requests a second, on a built-in workload or a trace
    Throughput(throughput::Options),
    /// Heap bytes for each u64 -> u64 entry
    Memory(memory::Options),
    /// Time single requests while a cache fills, ages and expires
    Latency(latency::Options),
    /// Time and bytes to build a cache, insert a few entries and drop it
    ShortLived(short_lived::Options),
}

fn main() -> ExitCode {
    let command = Cli::parse().command;
    if cfg!(debug_assertions) && !matches!(command, Some(Command::HitRatio(_) | Command::Memory(_)))
    {
        eprintln!("warning: timings of a debug build mean nothing; build with --release");
    }
    let result = match command {
        Some(Command::HitRatio(options)) => hit_ratio::run(&options),
        Some(Command::Throughput(options)) => throughput::run(&options),
        Some(Command::Memory(options)) => memory::run(&options),
        Some(Command::Latency(options)) => latency::run(&options),
        Some(Command::ShortLived(options)) => short_lived::run(&options),
        None => overview::run(),
    };
    match result {
        Ok(()) => ExitCode::SUCCESS,
        Err(error) => {
            eprintln!("error: {error:#}");
            ExitCode::FAILURE
        }
    }
}
