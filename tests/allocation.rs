//! What the caches ask of the allocator. A binary of its own, because counting replaces it.

#[allow(dead_code)]
#[path = "cache/support/setup.rs"]
mod setup;
#[allow(dead_code)]
#[path = "cache/support/traffic.rs"]
mod traffic;

use allocation_counter::measure;
use fastrand::Rng;
use sharded_lfu::{Compute, LfuCache};

use crate::setup::*;
use crate::traffic::*;

/// The bytes still held by what `build` returns.
fn bytes_held<T>(build: impl FnOnce() -> T) -> i64 {
    let mut built = None;
    measure(|| built = Some(build())).bytes_current
}

/// Keys below 1,000, the lower ones far more often, so that their counts spread out.
fn skewed_keys(count: usize) -> impl Iterator<Item = usize> {
    let mut rng = Rng::with_seed(1);
    (0..count).map(move |_| rng.usize(..1_000) * rng.usize(..1_000) / 1_000)
}

#[test]
fn no_hit_miss_or_replacement_allocates() {
    for_each_setup(|setup| {
        let cache = setup.cache(1_000);
        fill(&cache, 0..1_000);
        let info = measure(|| {
            for key in skewed_keys(5_000) {
                assert_eq!((cache.get(&key), cache.get(&(key + 1_000))), (Some(1), None));
                cache.insert(key, 1);
                cache.compute(key, |_| Compute::Put(1));
            }
        });
        assert_eq!(info.count_total, 0);
    });
}

#[test]
fn a_lookup_by_str_builds_no_string() {
    let cache = sharded_lfu::ShardedLfu::new(10);
    cache.insert("key".to_owned(), vec![0_u8; 100]);
    assert_eq!(measure(|| assert_eq!(cache.read("key", Vec::len), Some(100))).count_total, 0);
}

#[test]
fn evictions_in_a_warm_shard_allocate_nothing() {
    for_each_policy(1, |setup| {
        let cache = setup.builder(300).build();
        // A destructor makes the evicted entries wait until the lock is released.
        let churn = |first| {
            for key in skewed_keys(20_000).map(|key| first + key) {
                if cache.read(&key, |_| ()).is_none() {
                    cache.insert(key, String::new());
                }
            }
        };
        churn(0);
        let evictions = cache.stats().evictions;
        assert_eq!(measure(|| churn(1_000)).count_total, 0);
        assert!(cache.stats().evictions > evictions + 5_000);
    });
}

#[test]
fn evictions_across_shards_allocate_only_as_a_shard_changes_size() {
    for_each_policy(16, |setup| {
        let cache = setup.cache(2_000);
        fill(&cache, 0..30_000);
        let info = measure(|| fill(&cache, 30_000..50_000));
        assert!(info.count_total < 100, "{info:?}");
    });
}

#[test]
fn the_single_threaded_cache_allocates_nothing_once_warm() {
    for tie_break in TIE_BREAKS {
        let mut cache = LfuCache::with_tie_break(300, tie_break);
        let mut churn =
            |first| skewed_keys(20_000).for_each(|key| _ = cache.insert(first + key, 1));
        churn(0);
        assert_eq!(measure(|| churn(1_000)).count_total, 0);
    }
}

#[test]
fn memory_does_not_follow_the_capacity() {
    for_each_setup(|setup| {
        let holding_one = |capacity| {
            let cache = setup.cache(capacity);
            fill(&cache, [0]);
            cache
        };
        let small = bytes_held(|| holding_one(3));
        assert!(bytes_held(|| holding_one(usize::MAX)) <= small + 1_024);
    });
}

#[test]
fn memory_does_not_follow_the_number_of_keys_that_passed_through() {
    for_each_policy(3, |setup| {
        let after = |keys| {
            bytes_held(|| {
                let cache = setup.cache(500);
                fill(&cache, 0..keys);
                cache
            })
        };
        assert!(after(40_000) < 2 * after(500));
    });
}

const LARGE: usize = 10_000;

/// Each leaves at most ten of the keys `0..LARGE`.
const WAYS_TO_SHED: [fn(&Weighted); 4] = [
    |cache| cache.clear(),
    |cache| cache.set_capacity(10),
    |cache| cache.retain(|&key, _| key < 10),
    |cache| (10..LARGE).for_each(|key| _ = cache.remove(&key)),
];

#[test]
fn shedding_entries_gives_their_memory_back() {
    for shards in [1, 3] {
        for_each_policy(shards, |setup| {
            for shed in WAYS_TO_SHED {
                let cache = setup.weighted(2 * LARGE);
                let taken = measure(|| (0..LARGE).for_each(|key| _ = cache.insert(key, 2)));
                let kept = taken.bytes_current + measure(|| shed(&cache)).bytes_current;
                assert!(kept < taken.bytes_current / 20, "{kept} bytes stay of {taken:?}");
            }
        });
    }
}

#[test]
fn a_dropped_cache_leaves_nothing() {
    for_each_setup(|setup| {
        let use_and_drop = || _ = request(&setup.weighted(300), skewed_keys(2_000));
        // The hasher keeps its random seed for the life of the process.
        use_and_drop();
        assert_eq!(bytes_held(use_and_drop), 0);
    });
}
