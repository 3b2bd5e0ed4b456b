//! Each operation is run once for every call that it makes to user code, and that call panics.
//!
//! All the while, destructors, loaders and the listener call the cache. So a hang here means that
//! one of them ran under a lock: run with `--nocapture` to see where.

use std::cell::Cell;
use std::collections::BTreeSet;
use std::panic;
use std::rc::Rc;
use std::sync::mpsc::{self, Receiver};
use std::time::Duration;

use futures_lite::future::block_on;
use sharded_lfu::{Compute, LoadGuard, ManualClock};

use super::probe::*;
use crate::support::{Setup, for_each_policy, secs, sorted};

const CAPACITY: usize = 6;
const PRESENT: usize = 0;
const EXPIRING: usize = 1;
const ABSENT: usize = 100;

/// No operation writes the value 1, which marks those that the cache starts with.
const NEW: usize = 2;

fn after<T>(code: UserCode, make: impl FnOnce() -> T) -> T {
    code.runs();
    make()
}

fn put(cache: &Probed, key: usize, weight: usize) {
    cache.compute(probe(key), |_| after(UserCode::Closure, || Compute::Put(probe(weight))));
}

fn load(cache: &Probed, key: usize, weight: usize) {
    cache.get_or_insert_with(&probe(key), || after(UserCode::Loader, || probe(weight)));
}

fn fail_to_load(cache: &Probed, key: usize) {
    _ = cache.try_get_or_insert_with(&probe(key), || after(UserCode::Loader, || Err(probe(0))));
}

fn reload(cache: &Probed, key: usize, end: fn(LoadGuard<'_, Probe, Probe>)) {
    let key = probe(key);
    let lookup = cache.lookup(&key).reload_if(|_| after(UserCode::Closure, || true));
    end(lookup.get_or_guard().unwrap_err());
}

/// A value that is changed in place has no notice, so `full_cache` would miss that of a first value.
/// It is replaced beforehand.
fn update(cache: &Probed, key: usize, weight: usize) {
    cache.compute(probe(key), |old| old.map_or(Compute::Keep, |_| Compute::Update(probe(0))));
    cache.update(&probe(key), |value| {
        value.0 = weight;
        UserCode::Closure.runs();
    });
}

fn change_under_guard(cache: &Probed, key: usize) {
    let guard = block_on(cache.lookup(&probe(key)).guard_async());
    guard.insert(after(UserCode::Loader, || probe(NEW)));
}

const KEY_OPERATIONS: [fn(&Probed, usize); 29] = [
    |cache, key| _ = cache.get(&probe(key)),
    |cache, key| _ = cache.peek(&probe(key)),
    |cache, key| _ = cache.read(&probe(key), |_| UserCode::Closure.runs()),
    |cache, key| _ = cache.remove(&probe(key)),
    |cache, key| _ = cache.insert(probe(key), probe(0)),
    |cache, key| _ = cache.insert(probe(key), probe(CAPACITY)),
    |cache, key| _ = cache.insert(probe(key), probe(CAPACITY + 1)),
    |cache, key| _ = cache.insert_with_ttl(probe(key), probe(NEW), Duration::ZERO),
    |cache, key| _ = cache.try_insert(probe(key), probe(NEW)),
    |cache, key| _ = cache.try_insert(probe(key), probe(CAPACITY + 1)),
    |cache, key| _ = cache.compute(probe(key), |_| Compute::Keep),
    |cache, key| _ = cache.compute(probe(key), |_| Compute::Remove),
    |cache, key| put(cache, key, NEW),
    |cache, key| load(cache, key, NEW),
    |cache, key| load(cache, key, CAPACITY + 1),
    fail_to_load,
    |cache, key| {
        let mut reader = cache.reader();
        (0..20).for_each(|_| _ = reader.get(&probe(key)));
    },
    |cache, key| _ = cache.compute(probe(key), |_| Compute::Update(probe(NEW))),
    |cache, key| _ = cache.set_ttl(&probe(key), secs(5)),
    |cache, key| reload(cache, key, |guard| _ = guard.insert(probe(NEW))),
    |cache, key| reload(cache, key, |guard| _ = guard.remove()),
    |cache, key| reload(cache, key, |guard| _ = guard.current()),
    |cache, key| _ = cache.insert_pinned(probe(key), probe(NEW)),
    |cache, key| _ = cache.insert_pinned(probe(key), probe(CAPACITY + 1)),
    |cache, key| {
        // The pin crowds out a write, and then holds up the capacity until it is undone.
        cache.pin(&probe(key));
        cache.insert(probe(ABSENT + 1), probe(CAPACITY));
        cache.set_capacity(0);
        cache.unpin(&probe(key));
    },
    |cache, key| update(cache, key, CAPACITY),
    |cache, key| update(cache, key, CAPACITY + 1),
    |cache, key| {
        cache.pin(&probe(key));
        update(cache, key, NEW);
    },
    change_under_guard,
];

const SWEEPS: [fn(&Probed); 9] = [
    |cache| cache.clear(),
    |cache| cache.retain_keys(|key| after(UserCode::Closure, || key.0 % 2 == 0)),
    |cache| cache.retain(|key, _| after(UserCode::Closure, || key.0 % 2 == 0)),
    |cache| cache.set_capacity(2),
    |cache| _ = cache.purge_expired(),
    |cache| _ = cache.pop_lfu(),
    |cache| _ = cache.peek_lfu(),
    |cache| _ = cache.hottest(1),
    |cache| cache.iter().for_each(drop),
];

/// A full cache, and the keys of the first values that leave it. If it `uses_time`, one value has
/// expired, the others are due for a refresh, and all have costs.
fn full_cache(setup: Setup, uses_time: bool) -> (Probed, Receiver<usize>) {
    let (clock, (sender, departed)) = (ManualClock::new(), mpsc::channel());
    let mut builder = probed(setup, CAPACITY).clock(ProbeClock(clock.clone()));
    builder = builder.removal_listener(move |key, value, _| {
        if value.0 == 1 {
            sender.send(key.0).unwrap();
        }
        UserCode::Listener.runs();
    });
    if uses_time {
        builder = builder.miss_cost(|key, _| after(UserCode::MissCost, || key.0 as u64));
        builder = builder.time_to_idle(secs(60)).refresh_after(secs(1)).expire_after(|key, _| {
            after(UserCode::ExpireAfter, || (key.0 == EXPIRING).then_some(secs(1)))
        });
    }
    let cache = builder.build();
    (0..CAPACITY).for_each(|key| _ = cache.insert(probe(key), probe(1)));
    clock.advance(secs(1));
    (cache, departed)
}

/// Makes the user code's call number `turn` panic. Returns which it was, if there were so many.
fn panic_at(turn: usize, cache: &Rc<Probed>, operation: impl Fn(&Probed)) -> Option<UserCode> {
    let (calls, culprit) = (Cell::new(0), Rc::new(Cell::new(None)));
    let watcher = {
        let (cache, culprit) = (Rc::clone(cache), Rc::clone(&culprit));
        move |code| {
            if matches!(code, UserCode::Drop | UserCode::Loader | UserCode::Listener) {
                // It takes every lock that there is.
                assert!(cache.stats().entries_per_shard.iter().sum::<usize>() <= CAPACITY);
            }
            if calls.replace(calls.get() + 1) == turn {
                culprit.set(Some(code));
                // Unlike `panic!`, this prints nothing.
                panic::resume_unwind(Box::new(code));
            }
        }
    };
    let outcome =
        watching(watcher, || panic::catch_unwind(panic::AssertUnwindSafe(|| operation(cache))));
    let caught =
        outcome.err().map(|payload| *payload.downcast().expect("the cache itself panicked"));
    assert_eq!(caught, culprit.get(), "the panic did not reach the caller");
    caught
}

fn assert_consistent_and_usable(cache: &Probed, departed: &Receiver<usize>) {
    cache.assert_invariants();
    cache.purge_expired();
    assert_eq!(cache.iter().map(|(_, value)| value.0.max(1)).sum::<usize>(), cache.weight());
    cache.clear();
    assert!(
        sorted(departed.try_iter()).into_iter().eq(0..CAPACITY),
        "a notice was lost or doubled"
    );
    cache.set_capacity(CAPACITY);
    [PRESENT, EXPIRING, ABSENT].into_iter().for_each(|key| load(cache, key, NEW));
    assert_eq!((cache.len(), cache.weight()), (3, CAPACITY));
}

/// Returns the kinds of user code that it made panic.
fn panic_at_every_turn(operation: impl Fn(&Probed)) -> BTreeSet<UserCode> {
    let mut culprits = BTreeSet::new();
    for (shards, uses_time) in [(1, false), (1, true), (4, false), (4, true)] {
        for_each_policy(shards, |setup| {
            for turn in 0.. {
                let (cache, departed) = full_cache(setup, uses_time);
                let cache = Rc::new(cache);
                let culprit = panic_at(turn, &cache, &operation);
                println!("uses_time: {uses_time}, turn {turn}: {culprit:?}");
                assert_consistent_and_usable(&cache, &departed);
                drop(cache);
                assert_eq!(live_probes(), 0, "a key or value leaked");
                let Some(culprit) = culprit else { break };
                culprits.insert(culprit);
            }
        });
    }
    culprits
}

#[test]
fn a_panic_anywhere_in_an_operation_on_one_key_leaves_the_cache_whole() {
    let mut culprits = BTreeSet::new();
    for (number, operation) in KEY_OPERATIONS.into_iter().enumerate() {
        for key in [PRESENT, EXPIRING, ABSENT] {
            println!("operation {number} on key {key}");
            culprits.extend(panic_at_every_turn(|cache| operation(cache, key)));
        }
    }
    assert_eq!(culprits.len(), UserCode::Listener as usize + 1, "only {culprits:?} panicked");
}

/// Each of the first two keys is read until it is copied, and then loses its value.
fn use_copies(cache: &Probed) {
    for key in [0, 1] {
        cache.insert(probe(key), probe(0));
        (0..24).for_each(|_| _ = cache.get(&probe(key)));
    }
    cache.frequency(&probe(0));
    cache.insert(probe(0), probe(NEW));
    load(cache, 0, NEW);
    cache.remove(&probe(0));
    cache.insert(probe(1), probe(NEW));
    cache.purge_expired();
}

#[test]
fn a_panic_anywhere_among_thread_local_copies_leaves_the_cache_whole() {
    for_each_policy(1, |setup| {
        for turn in 0.. {
            let builder = probed(setup, CAPACITY).clock(ProbeClock(ManualClock::new()));
            let cache = Rc::new(builder.time_to_live(secs(9)).thread_local_reads().build());
            let culprit = panic_at(turn, &cache, use_copies);
            println!("turn {turn}: {culprit:?}");
            cache.assert_invariants();
            use_copies(&cache);
            assert_eq!(live_probes(), 2 * cache.len() as isize, "a copy leaked");
            if culprit.is_none() {
                break;
            }
        }
    });
}

#[test]
fn a_panic_anywhere_in_a_sweep_leaves_the_cache_whole() {
    for (number, sweep) in SWEEPS.into_iter().enumerate() {
        println!("sweep {number}");
        assert!(panic_at_every_turn(sweep).contains(&UserCode::Clock));
    }
}
