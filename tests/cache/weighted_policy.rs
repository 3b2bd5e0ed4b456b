//! The adaptive policy in a cache that is sized in bytes, at any number of shards.

use fastrand::Rng;
use sharded_lfu::{Builder, DefaultHashBuilder, ShardedLfu};

use crate::support::*;

const KIB: usize = 1 << 10;
const MIB: usize = 1 << 20;

type Sharding = fn(Builder<usize, usize>) -> Builder<usize, usize>;

const ONE_SHARD: Sharding = |builder| builder.shards(1);

/// From shards of thousands of entries down to shards that are mostly empty.
const SHARDINGS: [Sharding; 4] =
    [ONE_SHARD, |it| it.threads(2), |it| it.threads(64), |it| it.shards(4_096)];

fn cache(capacity: usize, sharding: Sharding) -> Weighted {
    let builder = sharding(ShardedLfu::builder(capacity)).weigher(|_, weight| *weight);
    builder.hasher(DefaultHashBuilder::with_seed(1)).build()
}

#[test]
fn large_values_that_are_never_read_do_not_flush_the_hot_ones() {
    for sharding in SHARDINGS {
        for (large, count) in [(MIB, 200), (100 * KIB, 1_000)] {
            let cache = cache(64 * MIB, sharding);
            request_weighing(&cache, rounds(40_000, 2), KIB);
            request_weighing(&cache, 100_000..100_000 + count, large);
            let kept = count_present(&cache, 0..40_000);
            assert!(kept >= 38_000, "{kept} stayed in {cache:?}, after values of {large}");
            cache.assert_invariants();
        }
    }
}

#[test]
fn values_that_grow_and_are_not_read_do_not_flush_the_hot_ones() {
    for sharding in SHARDINGS {
        let cache = cache(8 * MIB, sharding);
        request_weighing(&cache, rounds(5_000, 4), KIB);
        for key in 100_000..100_200 {
            cache.insert(key, 1);
            cache.insert(key, 256 * KIB);
        }
        let kept = count_present(&cache, 0..5_000);
        assert!(kept >= 4_750, "{kept} stayed in {cache:?}");
        cache.assert_invariants();
    }
}

#[test]
fn a_large_value_that_is_read_often_outlasts_small_ones_that_are_not() {
    for sharding in SHARDINGS {
        let cache = cache(MIB, sharding);
        for first in (1..20_000).step_by(50) {
            request_weighing(&cache, [0], 64 * KIB);
            request_weighing(&cache, first..first + 50, KIB);
        }
        assert!(cache.stats().hits > 380, "{:?} in {cache:?}", cache.stats().hits);
    }
}

/// The percent of hits on 40,000 requests, with room for 200 values.
fn hits_on_large_values(sharding: Sharding, mut key_at: impl FnMut(usize) -> usize) -> f64 {
    let cache = cache(200 * 100_000, sharding);
    let hits = request_weighing(&cache, (0..40_000).map(&mut key_at), 100_000);
    cache.assert_invariants();
    hits as f64 / 400.0
}

#[test]
fn a_few_large_values_over_many_shards_hit_about_as_often_as_in_one() {
    type Traffic = fn(usize, &mut Rng) -> usize;
    let sliding: Traffic = |step, rng| step / 4 + rng.usize(..100);
    let popular: Traffic = |_, rng| 4_000_f64.powf(rng.f64()) as usize;
    let looping: Traffic = |step, _| step % 400;
    // In a loop every key has the same count, and shards that age at different moments break ties.
    for (traffic, one_shard_gets, loss) in
        [(sliding, 74.0, 2.0), (popular, 61.0, 2.0), (looping, 48.0, 10.0)]
    {
        let [one, others @ ..] = SHARDINGS.map(|sharding| {
            let mut rng = Rng::with_seed(1);
            hits_on_large_values(sharding, |step| traffic(step, &mut rng))
        });
        assert!(one > one_shard_gets, "{one}");
        assert!(others.iter().all(|&percent| percent > one - loss), "{others:?} against {one}");
    }
}

#[test]
fn a_cache_whose_values_change_size_keeps_hitting() {
    let cache = cache(20 * MIB, |it| it.threads(4));
    // Room for 5,120 entries, which each shard ranks by itself, or for 80, which they rank together.
    for (phase, weight) in [4 * KIB, 256 * KIB, 4 * KIB, 256 * KIB].into_iter().enumerate() {
        let keys = cache.capacity() / weight / 2;
        let working_set = |times| rounds(keys, times).map(|key| key + phase * 100_000);
        request_weighing(&cache, working_set(30_000 / keys), weight);
        let hits = request_weighing(&cache, working_set(1), weight);
        assert!(hits * 100 >= keys * 95, "{hits} of {keys} in phase {phase}");
        cache.assert_invariants();
    }
}

#[test]
fn pop_lfu_goes_by_use_whatever_the_weights() {
    for_each_default_setup(|setup| {
        let (cache, mut rng) = (setup.weighted(usize::MAX), Rng::with_seed(3));
        // All 300 entries have to fit, even where `usize` has 32 bits.
        let bits = usize::BITS - 9;
        for key in 0..300 {
            request_weighing(&cache, vec![key; rng.usize(1..12)], 1 << rng.u32(..bits));
        }
        for lowest in sorted((0..300).map(|key| cache.frequency(&key))) {
            assert_eq!(cache.frequency(&cache.peek_lfu().unwrap().0), lowest);
            cache.pop_lfu();
        }
    });
}

#[test]
fn a_value_too_heavy_for_the_window_is_the_next_to_go_from_any_shard() {
    for sharding in SHARDINGS {
        let cache = cache(MIB, sharding);
        request_weighing(&cache, rounds(700, 3), KIB);
        request_weighing(&cache, 1_000..1_050, 300 * KIB);
        assert!(count_present(&cache, 0..700) >= 690, "{cache:?}");
    }
}
