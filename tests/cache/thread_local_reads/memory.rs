//! How many copies there are, and when they go.

#![cfg(not(target_family = "wasm"))]

use std::sync::{Arc, Barrier};

use sharded_lfu::{ManualClock, ShardedLfu};

use super::{beside_idle_thread, heat, on_ended_thread, read};
use crate::support::*;

type Shared = ShardedLfu<usize, Arc<()>>;

/// A cache whose key 1 has the returned value, for a minute.
fn holding_one() -> (Shared, ManualClock, Arc<()>) {
    let (clock, value) = (ManualClock::new(), Arc::new(()));
    let cache = ShardedLfu::builder(10).clock(clock.clone()).thread_local_reads().build();
    cache.insert_with_ttl(1, Arc::clone(&value), secs(60));
    (cache, clock, value)
}

#[test]
fn an_idle_threads_copy_goes_with_a_removal_a_sweep_or_other_threads_reads() {
    let releases: [fn(&Shared, &ManualClock); 7] = [
        |cache, _| _ = cache.remove(&1),
        |cache, _| cache.clear(),
        |cache, _| cache.retain(|_, _| false),
        |cache, _| cache.set_capacity(0),
        |cache, _| _ = (cache.insert(1, Arc::new(())), cache.purge_expired()),
        |cache, clock| _ = (clock.advance(secs(60)), cache.purge_expired()),
        |cache, _| {
            cache.insert(1, Arc::new(()));
            // Each of up to 64 readers has its turn, and is first given one to show that it is busy.
            read(cache, 1, 2 * 64 * 8_192);
        },
    ];
    for release in releases {
        let (cache, clock, value) = holding_one();
        let check = || {
            assert_eq!(Arc::strong_count(&value), 3);
            release(&cache, &clock);
            assert_eq!(Arc::strong_count(&value), 1);
        };
        beside_idle_thread(|| heat(&cache, 1), check);
    }
}

#[test]
fn no_copy_outlives_the_cache_on_a_thread_that_lives_on() {
    let ends: [fn(Shared); 2] = [drop, |cache| cache.into_iter().for_each(drop)];
    for end in ends {
        let (cache, _, value) = holding_one();
        let cache = Arc::new(cache);
        let lent = Arc::clone(&cache);
        let check = || {
            heat(&cache, 1);
            assert!(Arc::strong_count(&value) >= 3);
            end(Arc::into_inner(cache).unwrap());
            assert_eq!(Arc::strong_count(&value), 1);
        };
        beside_idle_thread(move || heat(&lent, 1), check);
    }
}

#[test]
fn the_copies_are_bounded_however_many_threads_come_and_go() {
    let (clock, value) = (ManualClock::new(), Arc::new(()));
    let cache = ShardedLfu::builder(10).clock(clock).threads(2).thread_local_reads().build();
    cache.insert(1, Arc::clone(&value));
    (0..300).for_each(|_| on_ended_thread(|| heat(&cache, 1)));
    let all_read = Barrier::new(200);
    on_threads(200, |_| (heat(&cache, 1), all_read.wait()));
    assert!((1..=64).contains(&(Arc::strong_count(&value) - 2)));
}

#[test]
fn the_copies_weigh_at_most_a_sixteenth_of_a_capacity_that_was_lowered() {
    const WEIGHT: usize = 100_000;
    let value = Arc::new(());
    let cache = Shared::builder(1_600 * WEIGHT).weigher(|_, _| WEIGHT).thread_local_reads().build();
    (0..64).for_each(|key| _ = cache.insert(key, Arc::clone(&value)));
    let copies = || Arc::strong_count(&value) - 1 - cache.len();
    let check = || {
        assert!(copies() > 16);
        cache.set_capacity(64 * WEIGHT);
        assert_eq!((cache.len(), copies()), (64, 4));
    };
    beside_idle_thread(|| (0..64).for_each(|key| heat(&cache, key)), check);
}
