//! `iter` and `retain` meet each key once, whatever happens to the cache meanwhile.

use std::ops::Range;

use sharded_lfu::ShardedLfu;

use crate::support::hashers::{Constant, Identity};
use crate::support::*;

/// Keys that stay throughout. Those that come and go are above them.
const STAYING: usize = 3_000;
const PASSING: Range<usize> = STAYING..STAYING + 24_000;

fn one_large_shard() -> Weighted {
    let cache = ShardedLfu::builder(usize::MAX).shards(1).build();
    fill(&cache, 0..STAYING);
    cache
}

fn remove_all(cache: &Weighted, keys: impl Iterator<Item = usize>) {
    keys.for_each(|key| _ = cache.remove(&key));
}

#[track_caller]
fn assert_exactly_once(seen: Vec<usize>) {
    let seen = sorted(seen);
    assert!(seen.is_sorted_by(|a, b| a < b), "a key came twice");
    assert_eq!(seen.partition_point(|&key| key < STAYING), STAYING, "a key was missed");
}

#[test]
fn keys_can_be_removed_while_iterating() {
    for_each_setup(|setup| {
        let cache = setup.cache(500);
        fill(&cache, 0..500);
        let mut seen = 0;
        for (key, value) in &cache {
            assert_eq!(cache.remove(&key), Some(value));
            seen += 1;
        }
        assert_eq!(seen, 500);
        assert_empty_and_refillable(&cache);
    });
}

#[test]
fn iteration_ends_though_every_key_is_removed_and_put_back() {
    for_each_policy(1, |setup| {
        let cache = setup.cache(STAYING);
        fill(&cache, 0..STAYING);
        let seen = cache.iter().take(2 * STAYING).map(|(key, value)| {
            cache.remove(&key);
            cache.insert(key, value);
            key
        });
        assert_exactly_once(seen.collect());
    });
}

#[test]
#[cfg_attr(target_family = "wasm", ignore = "needs threads")]
fn a_paused_iterator_blocks_no_other_thread_and_survives_a_clear() {
    for_each_setup(|setup| {
        let cache = setup.cache(100);
        fill(&cache, 0..100);
        let mut entries = cache.iter();
        assert!(entries.next().is_some());
        on_threads(1, |_| cache.clear());
        assert!(entries.by_ref().count() < 100);
        fill(&cache, 0..100);
        assert_eq!(entries.next(), None);
    });
}

#[test]
fn iteration_meets_each_key_once_at_every_size_of_a_shard() {
    let cache = one_large_shard();
    for first in PASSING.step_by(2_000) {
        fill(&cache, first..first + 2_000);
        assert!(sorted(cache.iter().map(|(key, _)| key)).into_iter().eq(0..first + 2_000));
    }
}

#[test]
fn iterators_paused_anywhere_meet_each_key_once_while_the_shard_grows_and_shrinks() {
    let cache = one_large_shard();
    let mut sweeps = Vec::new();
    // After each change of size, one more iterator starts and all of them move on at their pace.
    let mut advance = || {
        sweeps.push((cache.iter(), Vec::new()));
        for (number, (entries, seen)) in sweeps.iter_mut().enumerate() {
            seen.extend(entries.take(300 + number % 4 * 900).map(|(key, _)| key));
        }
    };
    for first in PASSING.step_by(4_000) {
        advance();
        fill(&cache, first..first + 4_000);
    }
    for first in PASSING.step_by(4_000) {
        advance();
        remove_all(&cache, first..first + 4_000);
    }
    for (entries, mut seen) in sweeps {
        seen.extend(entries.map(|(key, _)| key));
        assert_exactly_once(seen);
    }
    cache.assert_invariants();
}

#[test]
fn retain_meets_each_key_once_while_it_shrinks_the_shard() {
    let cache = one_large_shard();
    for staying in [STAYING, 100, 0] {
        fill(&cache, 0..PASSING.end);
        let mut seen = Vec::new();
        cache.retain(|&key, _| {
            seen.push(key);
            key < staying
        });
        assert!(sorted(seen).into_iter().eq(0..PASSING.end));
        assert_eq!((cache.len(), count_present(&cache, 0..staying)), (staying, staying));
        cache.assert_invariants();
    }
}

#[test]
#[cfg_attr(target_family = "wasm", ignore = "needs threads")]
fn retain_meets_each_key_once_while_another_thread_grows_and_shrinks_the_shard() {
    let cache = one_large_shard();
    let sweep = || {
        let mut seen = Vec::new();
        cache.retain(|&key, _| {
            seen.push(key);
            key < STAYING || key % 8 > 0
        });
        assert_exactly_once(seen);
    };
    while_repeating(sweep, || {
        fill(&cache, PASSING);
        remove_all(&cache, PASSING);
    });
    assert_eq!(cache.len(), STAYING);
}

#[test]
fn iteration_is_complete_under_poor_hashers() {
    let identity = ShardedLfu::builder(10_000).shards(1).hasher(Identity::default()).build();
    fill(&identity, (0..10_000).map(|key| key << 16));
    assert!(sorted(identity.iter().map(|(key, _)| key >> 16)).into_iter().eq(0..10_000));

    let constant = ShardedLfu::builder(STAYING).hasher(Constant::default()).build();
    fill(&constant, 0..STAYING);
    assert_exactly_once(constant.iter().map(|(key, _)| key).collect());
}
