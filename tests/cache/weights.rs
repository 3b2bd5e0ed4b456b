//! Anything that fits the cache is stored, and no weight wraps.

use sharded_lfu::{Compute, DefaultHashBuilder, InsertError, Policy, ShardedLfu};

use crate::support::*;

type Write = fn(&Weighted, usize, usize) -> Option<usize>;

const WRITES: [Write; 2] = [
    |cache, key, weight| cache.insert(key, weight),
    |cache, key, weight| cache.compute(key, |_| Compute::Put(weight)),
];

fn for_each_write(mut test: impl FnMut(Setup, Write)) {
    for_each_setup(|setup| WRITES.into_iter().for_each(|write| test(setup, write)));
}

#[test]
fn an_entry_far_above_one_shards_share_is_stored() {
    for_each_write(|setup, write| {
        let cache = setup.weighted(1_000);
        for weight in [500, 999, 1_000] {
            fill(&cache, 0..1_000);
            write(&cache, 5_000, weight);
            assert_eq!((cache.get(&5_000), cache.weight()), (Some(weight), 1_000));
            assert_eq!(cache.len(), 1_000 - weight + 1, "it evicted more than it needed");
            cache.assert_invariants();
            cache.remove(&5_000);
        }
    });
}

#[test]
fn an_entry_heavier_than_the_cache_is_reported_and_evicts_nothing() {
    for_each_write(|setup, write| {
        let cache = setup.weighted(1_000);
        write(&cache, 1, 500);
        assert_eq!(write(&cache, 2, 1_001), None);
        assert_eq!(cache.try_insert(3, 1_001), Err(InsertError::TooHeavy { key: 3, value: 1_001 }));
        assert_eq!(sorted(&cache), [(1, 500)]);
        assert_eq!((cache.stats().rejections, cache.stats().evictions), (2, 0));
        cache.assert_invariants();
    });
}

#[test]
fn a_rejected_value_still_removes_the_stale_one() {
    for_each_write(|setup, write| {
        let cache = setup.weighted(10);
        cache.insert(1, 4);
        cache.insert(2, 6);
        assert_eq!(write(&cache, 1, 11), Some(4));
        assert_eq!((sorted(&cache), cache.weight()), (vec![(2, 6)], 6));
        cache.assert_invariants();
    });
}

#[test]
fn heavy_inserts_and_overwrites_stay_within_the_limit() {
    for_each_write(|setup, write| {
        let cache = setup.weighted(1_000);
        fill(&cache, 0..1_000);
        for key in (0..2_000).step_by(67) {
            let before = cache.peek(&key);
            assert_eq!(write(&cache, key, 100), before);
            assert_eq!(cache.peek(&key), Some(100));
            assert!((901..=1_000).contains(&cache.weight()), "{}", cache.weight());
        }
        assert_eq!(cache.iter().map(|(_, weight)| weight).sum::<usize>(), cache.weight());
        cache.assert_invariants();
    });
}

#[test]
fn the_coldest_entry_can_grow_to_fill_the_cache_and_shrink_again() {
    for_each_write(|setup, write| {
        let cache = setup.weighted(300);
        request(&cache, rounds(299, 3).chain([299]));
        assert_eq!(write(&cache, 299, 300), Some(1));
        assert_eq!(sorted(&cache), [(299, 300)]);
        assert_eq!(write(&cache, 299, 1), Some(300));
        fill(&cache, 0..299);
        assert_eq!(count_present(&cache, 0..300), 300);
        cache.assert_invariants();
    });
}

#[test]
fn a_weight_of_zero_counts_as_one() {
    for_each_write(|setup, write| {
        let cache = setup.weighted(10);
        (0..100).for_each(|key| _ = write(&cache, key, 0));
        assert_eq!((cache.len(), cache.weight()), (10, 10));
    });
}

#[test]
fn the_largest_weights_do_not_wrap() {
    const MAX: usize = usize::MAX;
    for_each_write(|setup, write| {
        let cache = setup.weighted(MAX);
        let weights = [MAX, MAX, 1, MAX - 1, MAX / 2 + 1, MAX / 2 + 1, MAX / 2, 2, MAX, 0];
        for (step, weight) in weights.into_iter().cycle().take(70).enumerate() {
            write(&cache, step % 7, weight);
            assert_eq!(cache.peek(&(step % 7)), Some(weight));
            let total: u128 = cache.iter().map(|(_, weight)| weight.max(1) as u128).sum();
            assert_eq!(total, cache.weight() as u128);
            cache.assert_invariants();
        }
        write(&cache, 0, MAX);
        cache.set_capacity(MAX - 1);
        write(&cache, 0, MAX);
        assert_eq!((cache.len(), cache.weight(), cache.stats().rejections), (0, 0, 1));
    });
}

/// A cache that is large enough to keep what its evictions leave over, after it has evicted for a while.
fn churned() -> ShardedLfu<usize, usize> {
    let builder = ShardedLfu::builder(400_000).shards(8).weigher(|_, weight| *weight);
    // This policy is blind to weights, so the number of entries is steady from the start.
    let cache = builder.policy(Policy::Lru).hasher(DefaultHashBuilder::with_seed(1)).build();
    let mut rng = fastrand::Rng::with_seed(1);
    for key in 0..80_000 {
        cache.insert(key, 1 << rng.u32(..6));
        // One eviction may go beyond the thousandth.
        assert!(key < 40_000 || cache.capacity() - cache.weight() <= 400 + 32, "at key {key}");
    }
    cache
}

#[test]
fn a_large_cache_stays_within_a_thousandth_of_its_capacity_and_mostly_reuses_slots() {
    let (cache, mut rng) = (churned(), fastrand::Rng::with_seed(2));
    let keeps_len = |&key: &usize| {
        let len = cache.len();
        cache.insert(key, 1 << rng.u32(..6));
        cache.len() == len
    };
    let reused = (100_000..102_000).filter(keeps_len).count();
    // If shards spent the leftover whenever their maintenance was due, this would be under 1,700.
    assert!(reused > 1_800, "{reused}");
    cache.assert_invariants();
}

#[test]
fn once_a_caller_has_made_room_all_that_is_free_can_be_filled() {
    let ways: [fn(&Weighted, usize); 3] = [
        |cache, key| _ = cache.remove(&key),
        |cache, key| _ = cache.insert(key, 1),
        |cache, _| cache.set_capacity(400_001),
    ];
    let cache = churned();
    for (way, first_key) in ways.into_iter().zip((1_000_000..).step_by(10_000)) {
        (first_key + 5_000..first_key + 5_500).for_each(|key| _ = cache.insert(key, 1 + key % 32));
        way(&cache, cache.iter().find(|&(_, weight)| weight > 1).unwrap().0);
        let (evictions, free) = (cache.stats().evictions, cache.capacity() - cache.weight());
        (first_key..first_key + free).for_each(|key| _ = cache.insert(key, 1));
        assert_eq!((cache.stats().evictions, cache.weight()), (evictions, cache.capacity()));
    }
}

#[test]
fn pinned_weight_does_not_add_to_what_a_large_cache_leaves_unused() {
    let builder = ShardedLfu::builder(4_002_000).shards(8).weigher(|_, weight| *weight);
    let cache: Weighted = builder.hasher(DefaultHashBuilder::with_seed(1)).build();
    (0..20_000).for_each(|key| cache.insert_pinned(key, 200).unwrap());
    // The last of these evicts two entries. Then the values get lighter, and many more of them fit.
    (20_000..20_100).for_each(|key| _ = cache.insert(key, 20));
    cache.insert(20_100, 40);
    (30_000..36_000).for_each(|key| _ = cache.insert(key, 1));
    let unused = cache.capacity() - cache.weight();
    assert!(unused < 40, "{unused} of the 2,000 beside the pinned entries are unused");
    cache.assert_invariants();
}
