//! What the caches ask of the allocator. A binary of its own, because counting replaces it.

#[allow(dead_code)]
#[path = "cache/support/setup.rs"]
mod setup;
#[allow(dead_code)]
#[path = "cache/support/traffic.rs"]
mod traffic;

use std::future::pending;
use std::pin::pin;
use std::time::Duration;

use allocation_counter::measure;
use fastrand::Rng;
use futures_lite::future::{block_on, poll_once};
use sharded_lfu::{Compute, LfuCache, ManualClock, ShardedLfu};

use crate::setup::*;
use crate::traffic::*;

const HOUR: Duration = Duration::from_secs(3_600);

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
    let cache = ShardedLfu::new(10);
    cache.insert("key".to_owned(), vec![0_u8; 100]);
    assert_eq!(measure(|| assert_eq!(cache.read("key", Vec::len), Some(100))).count_total, 0);
}

#[test]
fn a_hit_by_a_borrowed_key_builds_no_owned_one() {
    let cache = ShardedLfu::<Box<str>, u32>::new(10);
    let lookup = || cache.lookup_by("key", |key| key.into()).reload_if(|&value| value == 0);
    assert!(lookup().get_or_guard().unwrap_err().insert(1));
    assert_eq!(measure(|| assert_eq!(lookup().get_or_guard().ok(), Some(1))).count_total, 0);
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
        // LRU holds the latest keys of the whole cache, so its shards never stop changing in size.
        let most = if setup.policy == sharded_lfu::Policy::Lru { 400 } else { 100 };
        assert!(info.count_total < most, "{info:?}");
    });
}

#[test]
fn removing_and_inserting_again_allocates_nothing_however_small_the_shards() {
    for (shards, entries) in [(64, 500), (64, 40), (1, 9), (1_024, 500), (3, 5_000)] {
        for_each_policy(shards, |setup| {
            for capacity in [entries, 100 * entries] {
                let plain = (setup.cache(capacity), 1);
                let timed = setup.builder(capacity).time_to_live(HOUR).clock(ManualClock::new());
                for (cache, weight) in
                    [plain, (timed.build(), 1), (setup.weighted(7 * capacity), 7)]
                {
                    request_weighing(&cache, 0..entries, weight);
                    let pairs = || {
                        for key in 0..entries {
                            cache.remove(&key);
                            cache.insert(key, weight);
                        }
                    };
                    pairs();
                    assert_eq!(measure(pairs).count_total, 0, "{cache:?}");
                }
            }
        });
    }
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
fn a_hit_allocates_nothing_with_expiry_or_through_a_loading_call() {
    for_each_setup(|setup| {
        let clock = ManualClock::new();
        let builder = setup.builder(1_000).time_to_idle(HOUR).refresh_after(HOUR);
        let cache = builder.clock(clock.clone()).build();
        fill(&cache, 0..1_000);
        // The executor sets itself up on its first use.
        block_on(async {});
        let info = measure(|| {
            for key in skewed_keys(2_000) {
                clock.advance(Duration::from_millis(1));
                assert_eq!((cache.get(&key), cache.get_or_insert_with(&key, || 0)), (Some(1), 1));
                assert_eq!(block_on(cache.get_or_insert_async(&key, async { 0 })), 1);
            }
        });
        assert_eq!(info.count_total, 0);
    });
}

#[test]
fn memory_for_expiry_follows_the_entries_and_not_past_writes_or_time() {
    for_each_policy(3, |setup| {
        let clock = ManualClock::new();
        let cache = setup.builder(usize::MAX).time_to_live(HOUR).clock(clock.clone()).build();
        let rewrite = |times| {
            for key in rounds(100, times) {
                cache.insert(key, 1);
                clock.advance(Duration::from_secs(10));
            }
        };
        let few = measure(|| rewrite(1)).bytes_current;
        assert!(measure(|| rewrite(100)).bytes_current < few);

        let taken = measure(|| fill(&cache, 0..LARGE)).bytes_current;
        clock.advance(HOUR);
        let kept = taken + measure(|| assert_eq!(cache.purge_expired(), LARGE)).bytes_current;
        assert!(kept < taken / 20, "{kept} bytes stay of {taken}");
    });
}

#[test]
fn failed_and_cancelled_loads_and_waits_leave_nothing_behind() {
    let cache: Weighted = ShardedLfu::new(10);
    let mut stuck = pin!(cache.get_or_insert_async(&0, pending()));
    assert_eq!(block_on(poll_once(&mut stuck)), None);
    let give_up = |keys| {
        for key in 1..=keys {
            assert!(cache.try_get_or_insert_with(&key, || Err(())).is_err());
            for key in [0, key] {
                assert_eq!(block_on(poll_once(cache.get_or_insert_async(&key, pending()))), None);
            }
        }
    };
    give_up(10);
    assert!(measure(|| give_up(2_000)).bytes_current < 1_024);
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
