//! The capacity is one number for the whole cache, and all of it is usable.

use sharded_lfu::{Compute, InsertError};

use crate::support::*;

#[test]
fn exactly_capacity_keys_fit() {
    for_each_setup(|setup| {
        for capacity in [0, 1, 3, 7, 1_000] {
            let cache = setup.cache(capacity);
            assert_empty_and_refillable(&cache);
            assert_eq!(cache.stats().evictions, 0);
            for key in capacity..capacity + 50 {
                cache.insert(key, 1);
                assert_eq!((cache.len(), cache.weight()), (capacity, capacity));
            }
            assert_eq!(count_present(&cache, 0..capacity + 50), capacity);
            cache.assert_invariants();
        }
    });
}

#[test]
fn capacity_zero_stores_nothing() {
    for_each_setup(|setup| {
        let cache = setup.cache(0);
        assert_eq!(cache.insert(1, 1), None);
        assert_eq!(cache.compute(1, |_| Compute::Put(2)), None);
        assert_eq!(cache.try_insert(1, 3), Err(InsertError::TooHeavy { key: 1, value: 3 }));
        assert_eq!((cache.get(&1), cache.pop_lfu(), cache.iter().next()), (None, None, None));
        assert_eq!(cache.stats().rejections, 3);
    });
}

#[test]
fn an_insert_is_readable_even_when_every_other_key_is_hotter() {
    for_each_setup(|setup| {
        for capacity in [1, 2, 7, 100] {
            let cache = setup.cache(capacity);
            for key in 0..capacity + 100 {
                cache.insert(key, key);
                (0..20).for_each(|_| assert_eq!(cache.get(&key), Some(key)));
            }
        }
    });
}

/// Each takes the keys from `0..200` that it is given out of the cache, or more.
const WAYS_TO_EMPTY: [fn(&Weighted, &[usize]); 7] = [
    |cache, keys| keys.iter().for_each(|key| _ = cache.remove(key)),
    |cache, keys| keys.iter().for_each(|&key| _ = cache.compute(key, |_| Compute::Remove)),
    |cache, keys| keys.iter().for_each(|&key| _ = cache.insert(key, usize::MAX)),
    |cache, keys| cache.retain(|key, _| !keys.contains(key)),
    |cache, _| cache.clear(),
    |cache, _| while cache.pop_lfu().is_some() {},
    |cache, _| cache.set_capacity(0),
];

#[test]
#[cfg_attr(target_family = "wasm", ignore = "needs threads")]
fn every_way_of_emptying_the_cache_frees_all_of_its_capacity() {
    for_each_setup(|setup| {
        for threads in [1, 4] {
            for empty in WAYS_TO_EMPTY {
                let cache = setup.weighted(200);
                (0..200).for_each(|key| _ = cache.insert(key, key % 4));
                on_threads(threads, |first| {
                    empty(&cache, &Vec::from_iter((first..200).step_by(threads)));
                });
                cache.set_capacity(200);
                assert_empty_and_refillable(&cache);
            }
        }
    });
}

#[test]
fn the_largest_capacity_holds_three_entries() {
    for_each_setup(|setup| {
        let cache = setup.cache(usize::MAX);
        fill(&cache, 0..3);
        assert_eq!((cache.len(), cache.weight(), cache.capacity()), (3, 3, usize::MAX));
        assert_eq!(cache.hottest(usize::MAX).len(), 3);
        cache.set_capacity(2);
        cache.set_capacity(usize::MAX);
        assert_eq!(cache.len(), 2);
        cache.assert_invariants();
    });
}

#[test]
fn a_changed_capacity_is_exact_too() {
    for_each_setup(|setup| {
        let (cache, mut unused_keys) = (setup.cache(10), 0..);
        for capacity in [500, 499, 1, 0, 64, 65, 7] {
            let before = cache.len();
            cache.set_capacity(capacity);
            assert_eq!((cache.capacity(), cache.len()), (capacity, before.min(capacity)));
            let evictions = cache.stats().evictions;
            fill(&cache, unused_keys.by_ref().take(capacity - cache.len()));
            assert_eq!((cache.len(), cache.stats().evictions), (capacity, evictions));
            fill(&cache, unused_keys.by_ref().take(20));
            assert_eq!(cache.len(), capacity);
            cache.assert_invariants();
        }
    });
}

const SHARDS: usize = 8;
const PER_SHARD: usize = 100;

/// A full cache from which the keys of all shards but one were removed as they came.
fn lopsided_cache(setup: Setup) -> Weighted {
    let cache = setup.cache(SHARDS * PER_SHARD);
    for key in 0.. {
        cache.insert(key, 1);
        match cache.stats().entries_per_shard[0] {
            len if len == cache.capacity() => break,
            len if len < cache.len() => _ = cache.remove(&key),
            _ => {}
        }
    }
    cache
}

#[test]
fn one_shard_can_hold_the_whole_capacity_and_traffic_evens_it_out_again() {
    for_each_policy(SHARDS, |setup| {
        let cache = lopsided_cache(setup);
        assert_eq!(cache.stats().evictions, 0);
        fill(&cache, (1_000_000..).take(20 * cache.capacity()));
        let sizes = cache.stats().entries_per_shard;
        assert!(sizes.iter().all(|len| (PER_SHARD / 2..2 * PER_SHARD).contains(len)), "{sizes:?}");
        cache.assert_invariants();
    });
}
