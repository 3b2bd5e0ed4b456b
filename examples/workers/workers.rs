//! Worker threads that share one cache.
//!
//! ```text
//! cargo run --release --example workers
//! cargo run --release --example workers -- keys.txt --capacity 4096 --threads 8
//! zstdcat keys.txt.zst | cargo run --release --example workers -- -
//! ```

mod keys;
#[cfg(test)]
mod tests;

use std::cmp::Reverse;
use std::collections::HashMap;
use std::error::Error;
use std::io::{self, BufWriter, Write};
use std::path::PathBuf;
use std::process::ExitCode;
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::thread;
use std::time::Instant;

use clap::Parser;
use sharded_lfu::ShardedLfu;

type Cache = ShardedLfu<String, usize>;

/// Workers claim only this many requests at a time, so that they stay close to the given order.
const BATCH: usize = 16;

/// Replays requests from several threads through one cache.
#[derive(Parser)]
#[command(name = "workers")]
struct Options {
    /// UTF-8 text with one key a line, or - for standard input [default: a built-in workload]
    file: Option<PathBuf>,
    /// The number of entries that the cache holds
    #[arg(short, long, default_value_t = 1024)]
    capacity: usize,
    /// The number of worker threads
    #[arg(short, long, default_value_t = 4, value_parser = clap::value_parser!(u16).range(1..=1024))]
    threads: u16,
}

fn main() -> ExitCode {
    if let Err(error) = run(&Options::parse(), &mut BufWriter::new(io::stdout())) {
        eprintln!("error: {error}");
        return ExitCode::FAILURE;
    }
    ExitCode::SUCCESS
}

fn run(options: &Options, out: &mut impl Write) -> Result<(), Box<dyn Error>> {
    let requests: Arc<[String]> = match &options.file {
        Some(path) => keys::read(path)?.into(),
        None => keys::built_in().into(),
    };
    let cache = Arc::new(Cache::new(options.capacity));
    let next_batch = Arc::new(AtomicUsize::new(0));

    let start = Instant::now();
    let mut workers = Vec::new();
    for _ in 0..options.threads {
        let (cache, requests, next_batch) = (cache.clone(), requests.clone(), next_batch.clone());
        workers.push(thread::spawn(move || work(&cache, &requests, &next_batch)));
    }
    for worker in workers {
        worker.join().map_err(|_| "a worker panicked")?;
    }
    let per_second = requests.len() as f64 / start.elapsed().as_secs_f64();

    let stats = cache.stats();
    writeln!(out, "requests    {}", stats.hits + stats.misses)?;
    writeln!(out, "threads     {}", options.threads)?;
    writeln!(out, "entries     {} of {}", cache.len(), cache.capacity())?;
    writeln!(out, "hit ratio   {:.2}%", 100.0 * stats.hit_ratio())?;
    writeln!(out, "throughput  {:.2} million requests a second", per_second / 1e6)?;
    print_hottest(&cache, &requests, out)?;
    Ok(out.flush()?)
}

fn work(cache: &Cache, requests: &[String], next_batch: &AtomicUsize) {
    while let Some(batch) = requests.chunks(BATCH).nth(next_batch.fetch_add(1, Ordering::Relaxed)) {
        for key in batch {
            if cache.get(key).is_none() {
                // A service would fetch or compute the value here.
                cache.insert(key.clone(), key.len());
            }
        }
    }
}

/// The default policy's score of recent use stops at 15, so the number of requests breaks ties.
fn print_hottest(cache: &Cache, requests: &[String], out: &mut impl Write) -> io::Result<()> {
    let mut requested = HashMap::<&String, usize>::new();
    for key in requests {
        *requested.entry(key).or_default() += 1;
    }
    let mut hottest = cache.hottest(cache.len());
    hottest.sort_by_cached_key(|(key, _, score)| (Reverse((*score, requested[key])), key.clone()));

    writeln!(out, "\nscore  requests  hottest keys")?;
    for (key, _, score) in hottest.iter().take(5) {
        writeln!(out, "{score:>5}  {:>8}  {key}", requested[key])?;
    }
    Ok(())
}
