//! The totals that the single-threaded model cannot check.

use sharded_lfu::ShardedLfu;

use crate::support::*;

#[test]
fn the_hit_ratio_starts_at_zero_and_outlives_a_clear() {
    let cache = ShardedLfu::new(10);
    assert_eq!(cache.stats().hit_ratio(), 0.0);
    request(&cache, [1; 4]);
    cache.clear();
    assert_eq!(cache.stats().hit_ratio(), 0.75);
}

#[test]
#[cfg_attr(target_family = "wasm", ignore = "needs threads")]
fn no_count_is_lost_between_threads() {
    for_each_setup(|setup| {
        let cache = setup.cache(50);
        let hits: usize = on_threads(4, |_| request(&cache, rounds(60, 10))).iter().sum();
        let stats = cache.stats();
        let misses = (4 * 600 - hits) as u64;
        assert_eq!((stats.hits, stats.misses, stats.inserts), (hits as u64, misses, misses));
        assert_eq!(stats.entries_per_shard.iter().sum::<usize>(), 50);
    });
}

#[test]
fn a_waiter_counts_one_miss_and_a_cancelled_load_is_no_failure() {
    let cache: Weighted = ShardedLfu::new(10);
    let leader = Task::start(cache.get_or_insert_async(&1, paused(1)));
    let waiters = [2, 3].map(|value| Task::start(cache.get_or_insert_async(&1, paused(value))));
    drop(leader);
    assert_eq!(waiters.map(Task::finish), [2, 2]);
    let stats = cache.stats();
    assert_eq!((stats.hits, stats.misses), (0, 3));
    assert_eq!((stats.loads, stats.load_failures, stats.inserts), (2, 0, 1));
}

#[test]
fn the_evicted_weight_is_that_of_the_entries_reported_as_evicted() {
    for_each_setup(|setup| {
        let (cache, _, notices) = observed(setup.builder(1_000).weigher(|_, &weight| weight));
        (0..2_000).for_each(|key| _ = cache.insert(key % 700, 1 + key % 37));
        cache.set_capacity(500);
        let evicted =
            notices.take().into_iter().filter(|it| it.2 == sharded_lfu::RemovalCause::Evicted);
        assert_eq!(
            cache.evicted_weight(),
            evicted.map(|(_, weight, _)| weight as u64).sum::<u64>()
        );
    });
}
