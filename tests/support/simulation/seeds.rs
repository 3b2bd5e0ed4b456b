//! Running a scenario once for each seed.

use std::io::{self, Write};
use std::ops::Range;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::sync::mpsc::{self, Receiver, RecvTimeoutError};
use std::time::Duration;
use std::{env, process, thread};

use tokio::runtime::{Builder, Runtime};

use super::verdict;

/// Holds one seed, such as `17`, or a range, such as `0..100000`.
const VARIABLE: &str = "SIMULATION_SEEDS";

/// A run stops once this many seeds have failed.
const MOST_FAILED_SEEDS: usize = 10;

/// A seed takes milliseconds of real time, so one that takes this long will never end.
const STUCK_AFTER: Duration = Duration::from_secs(60);

/// Runs the seeds in `SIMULATION_SEEDS`, or else the `usual` ones, and panics if any of them fails.
pub fn run_seeds(usual: Range<u64>, mut scenario: impl FnMut(u64)) {
    let seeds = env::var(VARIABLE).map_or(usual, |text| {
        parse(&text).unwrap_or_else(|| panic!("{VARIABLE} must look like 17 or 0..1000: {text}"))
    });
    let current = &AtomicU64::new(seeds.start);
    let failures = thread::scope(|scope| {
        let (_running, ended) = mpsc::channel();
        scope.spawn(move || abort_if_stuck(current, &ended));
        let failures = seeds.filter_map(|seed| {
            current.store(seed, Relaxed);
            let failure = verdict::judge(|| scenario(seed)).err()?;
            Some(format!("{VARIABLE}={seed} fails:\n{failure}"))
        });
        Vec::from_iter(failures.take(MOST_FAILED_SEEDS))
    });
    assert!(failures.is_empty(), "{}", failures.join("\n\n"));
}

/// A runtime on this thread whose clock jumps to the next timer whenever every task is waiting.
pub fn paused_runtime() -> Runtime {
    Builder::new_current_thread().enable_time().start_paused(true).build().unwrap()
}

fn parse(text: &str) -> Option<Range<u64>> {
    let seeds = match text.split_once("..") {
        Some((start, end)) => start.parse().ok()?..end.parse().ok()?,
        None => text.parse().ok().and_then(|seed: u64| Some(seed..seed.checked_add(1)?))?,
    };
    (!seeds.is_empty()).then_some(seeds)
}

/// Virtual time stands still while a thread spins or waits for a lock that it holds, so only
/// another thread can name the seed.
fn abort_if_stuck(current: &AtomicU64, ended: &Receiver<()>) {
    let mut seen = None;
    while ended.recv_timeout(STUCK_AFTER) == Err(RecvTimeoutError::Timeout) {
        let seed = current.load(Relaxed);
        if seen.replace(seed) == Some(seed) {
            // The test harness would capture `eprintln!`, and lose it in the abort.
            _ = writeln!(io::stderr(), "{VARIABLE}={seed} spins or blocks its thread");
            process::abort();
        }
    }
}
