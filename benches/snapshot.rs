//! What a snapshot costs, and what it gains after a restart.
//!
//! ```sh
//! cargo bench --features serde --bench snapshot                      # time and memory
//! cargo bench --features serde --bench snapshot -- TRACE CAPACITY    # one key a line
//! ```

use std::error::Error;
use std::fs::{self, File};
use std::time::Instant;
use std::{env, process::ExitCode};

use sharded_lfu::{ShardedLfu, SnapshotError};

fn main() -> ExitCode {
    let arguments: Vec<String> = env::args().skip(1).filter(|it| it != "--bench").collect();
    let outcome = match arguments.as_slice() {
        [] => print_costs(),
        [trace, capacity] => print_gain(trace, capacity),
        _ => Err("expected no arguments, or a trace and a capacity".into()),
    };
    outcome
        .inspect_err(|error| eprintln!("{error}"))
        .map_or(ExitCode::FAILURE, |()| ExitCode::SUCCESS)
}

/// Runs `work` on `entries` entries, and returns its seconds and its peak of new heap in MB.
fn cost(entries: usize, work: impl FnOnce() -> Result<usize, SnapshotError>) -> (f64, f64) {
    let start = Instant::now();
    let heap = allocation_counter::measure(|| assert_eq!(work().expect("it works"), entries));
    (start.elapsed().as_secs_f64(), heap.bytes_max as f64 / 1e6)
}

fn print_costs() -> Result<(), Box<dyn Error>> {
    let directory = tempfile::tempdir()?;
    let path = directory.path().join("snapshot");
    println!("entries\tfile_mb\tcall\tseconds\tpeak_mb");
    for entries in [1_000_000, 10_000_000] {
        let mut random = fastrand::Rng::with_seed(1);
        let [mut before, after, small] = [entries, entries, 1_000].map(ShardedLfu::<u64, u64>::new);
        before.extend((0..entries).map(|_| (random.u64(..), random.u64(..))));
        let costs = [
            ("save_to_path", cost(entries, || before.save_to_path(&path))),
            ("save_to_path_verified", cost(entries, || before.save_to_path_verified(&path))),
            ("load", cost(entries, || after.load(File::open(&path)?))),
            ("load into 1,000", cost(small.capacity(), || small.load(File::open(&path)?))),
        ];
        let file_mb = fs::metadata(&path)?.len() as f64 / 1e6;
        for (call, (seconds, peak_mb)) in costs {
            println!("{entries}\t{file_mb:.0}\t{call}\t{seconds:.2}\t{peak_mb:.1}");
        }
    }
    Ok(())
}

/// Restarts halfway through a trace, and replays as many requests as the cache has capacity.
fn print_gain(trace: &str, capacity: &str) -> Result<(), Box<dyn Error>> {
    let capacity: usize = capacity.parse().map_err(|error| format!("{capacity}: {error}"))?;
    let text = fs::read_to_string(trace).map_err(|error| format!("{trace}: {error}"))?;
    let keys: Vec<&str> = text.lines().collect();
    let (earlier, later) = keys.split_at(keys.len() / 2);
    let later = later.get(..capacity).ok_or("the trace is shorter than twice the capacity")?;

    let [running, warm, cold] = [(); 3].map(|()| ShardedLfu::new(capacity));
    hit_percent(&running, earlier);
    let mut snapshot = Vec::new();
    running.save(&mut snapshot)?;
    warm.load(snapshot.as_slice())?;
    for (name, cache) in [("cold", cold), ("from a snapshot", warm), ("no restart", running)] {
        println!("{name}\t{:.1}%", hit_percent(&cache, later));
    }
    Ok(())
}

fn hit_percent(cache: &ShardedLfu<String, ()>, keys: &[&str]) -> f64 {
    let mut misses = 0;
    for &key in keys {
        cache.get_or_insert_with(key, || misses += 1);
    }
    100.0 - 100.0 * f64::from(misses) / keys.len() as f64
}
