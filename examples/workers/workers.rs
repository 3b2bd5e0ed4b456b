//! Worker threads that share one cache, each reading it through a `Reader` of its own.
//!
//! ```text
//! cargo run --release --example workers
//! cargo run --release --example workers -- keys.txt --capacity 4096 --threads 8
//! zstdcat keys.txt.zst | cargo run --release --example workers -- -
//! ```

mod doubts;
mod keys;
mod options;
#[cfg(test)]
mod tests;

use std::cmp::Reverse;
use std::collections::HashMap;
use std::env;
use std::error::Error;
use std::io::{self, BufWriter, Write};
use std::process::ExitCode;
use std::time::Instant;

use rayon::ThreadPoolBuilder;
use rayon::prelude::*;
use sharded_lfu::ShardedLfu;

use options::Options;

type Cache = ShardedLfu<String, usize>;

/// Workers claim only this many requests at a time, so that they stay close to the given order.
const BATCH: usize = 16;

fn main() -> ExitCode {
    let options = Options::parse(env::args_os()).unwrap_or_else(|error| error.exit());
    if let Err(error) = run(&options, &mut BufWriter::new(io::stdout()), &mut io::stderr()) {
        eprintln!("error: {error}");
        return ExitCode::FAILURE;
    }
    ExitCode::SUCCESS
}

fn run(
    options: &Options,
    out: &mut impl Write,
    warnings: &mut impl Write,
) -> Result<(), Box<dyn Error>> {
    let requests = match &options.file {
        Some(path) => keys::read(path)?,
        None => keys::built_in(),
    };
    if let Some(warning) = doubts::warning(&requests) {
        writeln!(warnings, "warning: {warning}")?;
    }
    let cache = Cache::new(options.capacity);
    let workers = ThreadPoolBuilder::new().num_threads(options.threads.into()).build()?;

    let start = Instant::now();
    workers.install(|| serve(&cache, &requests));
    let per_second = requests.len() as f64 / start.elapsed().as_secs_f64();

    // The readers have been dropped, so all their hits are counted.
    let stats = cache.stats();
    writeln!(out, "requests    {}", stats.hits + stats.misses)?;
    writeln!(out, "threads     {}", options.threads)?;
    writeln!(out, "entries     {} of {}", cache.len(), cache.capacity())?;
    writeln!(out, "hit ratio   {:.2}%", 100.0 * stats.hit_ratio())?;
    writeln!(out, "throughput  {:.2} million requests a second", per_second / 1e6)?;
    print_hottest(&cache, &requests, out)?;
    Ok(out.flush()?)
}

/// A reader pays off over many calls. `par_bridge` gives each thread one long job, and so one
/// reader; `par_iter` would cut the work into more jobs, each with a new reader.
fn serve(cache: &Cache, requests: &[String]) {
    requests.chunks(BATCH).par_bridge().for_each_init(
        || cache.reader(),
        |reader, batch| {
            for key in batch {
                if reader.get(key).is_none() {
                    // A service would fetch or compute the value here.
                    cache.insert(key.clone(), key.len());
                }
            }
        },
    );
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
