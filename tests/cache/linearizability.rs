//! Threads hammer a few keys, and each key's history must have an order that explains it.

use std::collections::HashSet;
use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::SeqCst;
use std::thread;

use fastrand::Rng;
use sharded_lfu::{Compute, Reader};

use crate::support::*;

const THREADS: usize = 4;
const KEYS: usize = 6;
const CALLS: usize = 1_500;
const MAX_WEIGHT: usize = 5;

/// One call on one key. Every value is written once, so it names its write.
#[derive(Clone, Copy, Debug)]
struct Call {
    began: usize,
    ended: usize,
    found: Option<usize>,
    left: Option<usize>,
}

/// Searches for an order that keeps real time, in which each call finds what the last one left.
/// If `may_evict`, a call may also find nothing.
fn is_linearizable(threads: &[Vec<Call>], may_evict: bool) -> bool {
    let mut pending = vec![(vec![0; threads.len()], None)];
    let mut tried = HashSet::new();
    while let Some((done, value)) = pending.pop() {
        let next_calls = || (0..threads.len()).filter_map(|n| Some((n, threads[n].get(done[n])?)));
        let Some(first_end) = next_calls().map(|(_, call)| call.ended).min() else { return true };
        for (thread, call) in next_calls() {
            let is_explained = call.found == value || (may_evict && call.found.is_none());
            if call.began < first_end && is_explained {
                let mut done = done.clone();
                done[thread] += 1;
                if tried.insert((done.clone(), call.left)) {
                    pending.push((done, call.left));
                }
            }
        }
    }
    false
}

/// Makes a random call, and returns what it found and what it left.
fn call(
    cache: &Weighted,
    reader: &mut Reader<'_, usize, usize>,
    key: usize,
    new: usize,
    rng: &mut Rng,
) -> [Option<usize>; 2] {
    // Half of the keys are mostly read, so that readers keep copies of them.
    if key.is_multiple_of(2) && rng.u8(..16) > 0 {
        return [if rng.bool() { reader.get(&key) } else { cache.get(&key) }; 2];
    }
    match rng.u8(..8) {
        0 | 1 => [cache.get(&key); 2],
        2 => [cache.peek(&key); 2],
        3 | 4 => [cache.insert(key, new), Some(new)],
        5 => [cache.remove(&key), None],
        6 => [cache.compute(key, |_| Compute::Remove), None],
        _ => {
            let mut found = None;
            let replaced = cache.compute(key, |old| {
                found = old.copied();
                // Makes calls overlap on a machine with few cores.
                if new.is_multiple_of(16) {
                    thread::yield_now();
                }
                Compute::Put(new)
            });
            assert_eq!(replaced, found);
            [found, Some(new)]
        }
    }
}

fn check(setup: Setup, capacity: usize) {
    let builder = || setup.builder(capacity).weigher(|_, value| 1 + value % MAX_WEIGHT);
    check_cache(&builder().build());
    check_cache(&builder().thread_local_reads().build());
}

fn check_cache(cache: &Weighted) {
    let capacity = cache.capacity();
    let ticks = AtomicUsize::new(0);
    let record = |thread| {
        let (mut rng, mut by_key) = (Rng::with_seed(thread as u64), vec![Vec::new(); KEYS]);
        let mut reader = cache.reader();
        for _ in 0..CALLS {
            let (key, began) = (rng.usize(..KEYS), ticks.fetch_add(1, SeqCst));
            let [found, left] = call(cache, &mut reader, key, began, &mut rng);
            by_key[key].push(Call { began, ended: ticks.fetch_add(1, SeqCst), found, left });
        }
        by_key
    };
    let watch = || assert!(cache.weight() <= capacity && cache.len() <= capacity);
    let records = while_repeating(watch, || on_threads(THREADS, record));
    cache.assert_invariants();

    let may_evict = capacity < KEYS * MAX_WEIGHT;
    assert_eq!(cache.stats().evictions > 0, may_evict);
    for key in 0..KEYS {
        let history = Vec::from_iter(records.iter().map(|by_key| by_key[key].clone()));
        assert!(is_linearizable(&history, may_evict), "key {key}: {history:?}");
    }
}

#[test]
fn each_keys_history_is_linearizable_when_everything_fits() {
    for_each_setup(|setup| check(setup, KEYS * MAX_WEIGHT));
}

#[test]
fn each_keys_history_is_linearizable_while_shards_fight_for_room() {
    for_each_setup(|setup| check(setup, MAX_WEIGHT + 2));
}

#[test]
fn the_checker_accepts_a_stale_read_only_while_it_overlaps_the_write() {
    let writes = vec![
        Call { began: 0, ended: 1, found: None, left: Some(10) },
        Call { began: 2, ended: 5, found: Some(10), left: Some(20) },
    ];
    let with_read =
        |began, found| [writes.clone(), vec![Call { began, ended: began + 1, found, left: found }]];
    assert!(is_linearizable(&with_read(3, Some(10)), false));
    assert!(!is_linearizable(&with_read(6, Some(10)), true));
    assert!(!is_linearizable(&with_read(6, None), false));
    assert!(is_linearizable(&with_read(6, None), true));
}
