//! What the adaptive policy learns from traffic that is not a miss followed by an insert.

use fastrand::Rng;
use sharded_lfu::{Admission, DefaultHashBuilder, Policy, ShardedLfu, TieBreak};

use crate::support::*;

fn seeded(capacity: usize) -> sharded_lfu::Builder<usize, usize> {
    ShardedLfu::builder(capacity).threads(2).hasher(DefaultHashBuilder::with_seed(1))
}

#[test]
fn keys_that_are_read_once_soon_after_their_insert_are_found() {
    for (builder, batch) in
        [(seeded(10_000), 500), (seeded(10_000).shards(1), 2_000), (seeded(2_000).shards(256), 100)]
    {
        let (cache, mut found) = (builder.build(), 0);
        fill(&cache, 0..cache.capacity());
        for round in 0..200 {
            let keys = 1_000_000 + round * batch..1_000_000 + (round + 1) * batch;
            fill(&cache, keys.clone());
            found += keys.filter(|key| cache.get(key).is_some()).count();
        }
        assert!(found * 100 >= 200 * batch * 90, "{found} of {} in {cache:?}", 200 * batch);
    }
}

#[test]
fn the_hottest_value_need_not_earn_its_room_again_after_a_removal_or_its_expiry() {
    for policy in [Policy::Adaptive, Policy::Exact(TieBreak::Oldest), Policy::Lru] {
        for expires in [false, true] {
            let builder = seeded(100_000).policy(policy).weigher(|_, weight| *weight);
            let (cache, clock, _) = observed(builder.admission(Admission::Earned));
            let (mut loads, mut others) = (0, 1..);
            for _ in 0..10 {
                fill_weighing(&cache, others.by_ref().take(1_000));
                for _ in 0..30 {
                    cache.get_or_insert_with(&0, || {
                        loads += 1;
                        40_000
                    });
                }
                if expires {
                    cache.set_ttl(&0, secs(1));
                    clock.advance(secs(1));
                } else {
                    cache.remove(&0);
                }
            }
            assert!(loads <= 20, "{loads} loads under {policy:?}");
        }
    }
}

fn fill_weighing(cache: &Weighted, keys: impl Iterator<Item = usize>) {
    keys.for_each(|key| _ = cache.insert(key, 100));
}

#[test]
fn the_hottest_keys_stay_while_many_readers_serve_them_from_copies() {
    for policy in [Policy::Adaptive, Policy::Lru] {
        let (cache, mut rng) = (seeded(1_000).policy(policy).build(), Rng::with_seed(1));
        let mut readers = Vec::from_iter((0..16).map(|_| cache.reader()));
        let mut hot_misses = 0;
        for step in 0..600_000 {
            let key = if rng.bool() { rng.usize(..100) } else { rng.usize(100..5_000) };
            if readers[step % 16].get(&key).is_none() {
                cache.insert(key, 1);
                hot_misses += usize::from(key < 100 && step > 20_000);
            }
        }
        assert!(
            hot_misses <= if policy == Policy::Lru { 20 } else { 0 },
            "{hot_misses} under {policy:?}"
        );
    }
}

#[test]
fn a_hot_keys_hits_count_however_long_it_has_rested() {
    for rest in (0..40).map(|steps| steps * 1_000) {
        let cache = seeded(100)
            .shards(1)
            .weigher(|_, weight| *weight)
            .miss_cost(|&key, _| u64::from(key == 0) << 40)
            .build();
        fill(&cache, 0..100);
        (0..20).for_each(|_| _ = cache.get(&0));
        // Its cost keeps it in the cache while the counts are halved again and again.
        fill(&cache, 1_000..1_000 + rest);
        assert!(rest < 10_000 || cache.frequency(&0) == Some(1));
        (0..20).for_each(|_| _ = cache.get(&0));
        assert_eq!(cache.frequency(&0), Some(15));
    }
}

#[test]
fn every_call_that_wants_a_value_teaches_recency() {
    type Cache = ShardedLfu<usize, usize>;
    let finds: [fn(&Cache, usize) -> bool; 4] = [
        |cache, key| cache.update(&key, |_| ()).is_some(),
        |cache, key| cache.pin(&key) && cache.unpin(&key),
        |cache, key| {
            futures_lite::future::block_on(cache.lookup(&key).guard_async()).current().is_some()
        },
        |cache, key| {
            let mut is_found = false;
            cache.compute(key, |value| {
                is_found = value.is_some();
                sharded_lfu::Compute::Keep
            });
            is_found
        },
    ];
    for (number, find) in finds.into_iter().enumerate() {
        let cache = seeded(10_000).build();
        let share = share_found(&cache, |key| _ = cache.insert(key, 1), |key| find(&cache, key));
        assert!(share >= 0.9, "call {number} found {share}");
    }
}

#[test]
fn keys_that_are_read_once_soon_after_they_are_unpinned_are_found() {
    for builder in [seeded(10_000), seeded(10_000).shards(1_024)] {
        let cache = builder.build();
        let store = |key| assert!(cache.insert_pinned(key, 1).is_ok() && cache.unpin(&key));
        let share = share_found(&cache, store, |key| cache.get(&key).is_some());
        assert!(share >= 0.9, "{share} in {cache:?}");
        cache.assert_invariants();
    }
}

/// Fills the cache, and then stores batches of new keys and looks for each key once.
fn share_found(
    cache: &ShardedLfu<usize, usize>,
    store: impl Fn(usize),
    find: impl Fn(usize) -> bool,
) -> f64 {
    fill(cache, 0..cache.capacity());
    let mut found = 0;
    for start in (1_000_000..1_100_000).step_by(500) {
        (start..start + 500).for_each(&store);
        found += (start..start + 500).filter(|&key| find(key)).count();
    }
    found as f64 / 100_000.0
}
