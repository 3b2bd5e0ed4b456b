//! What each policy counts, and how the adaptive one copes where plain LFU fails.

use sharded_lfu::{Compute, DefaultHashBuilder, Policy, TieBreak};

use crate::support::*;

#[test]
fn reads_and_replacements_count_a_use_and_nothing_else_does() {
    for_each_setup(|setup| {
        let cache = setup.cache(10);
        cache.insert(1, 1);
        cache.get(&1);
        cache.read(&1, |_| ());
        cache.insert(1, 2);
        cache.compute(1, |_| Compute::Put(3));
        assert_eq!(cache.frequency(&1), Some(5));

        assert!(cache.peek(&1).is_some() && cache.contains_key(&1) && cache.peek_lfu().is_some());
        assert!(cache.try_insert(1, 4).is_err());
        assert_eq!((cache.iter().count(), cache.hottest(1).len()), (1, 1));
        cache.compute(1, |_| Compute::Keep);
        cache.retain(|_, _| true);
        assert_eq!(cache.frequency(&1), Some(5));
    });
}

#[test]
fn exact_counts_pass_sixteen_bits_and_restart_with_the_key() {
    let cache = Setup::new(Policy::Exact(TieBreak::Oldest), 1).cache(2);
    request(&cache, rounds(1, 70_000));
    fill(&cache, 1..1_000);
    assert_eq!(cache.frequency(&0), Some(70_000));
    cache.remove(&0);
    cache.insert(0, 1);
    assert_eq!(cache.frequency(&0), Some(1));
}

#[test]
fn ties_are_broken_by_the_time_of_last_use_not_of_insertion() {
    for (tie_break, victim) in [(TieBreak::Oldest, 1), (TieBreak::Newest, 0)] {
        let cache = Setup::new(Policy::Exact(tie_break), 1).cache(3);
        request(&cache, [0, 1, 2, 1, 2, 0, 3]);
        assert_eq!((cache.len(), cache.contains_key(&victim)), (3, false));
    }
}

/// Adaptive caches with fixed hash seeds. The second has placed keys awkwardly before.
fn for_each_seeded_cache(capacity: usize, seeds: [u64; 2], test: impl Fn(Weighted)) {
    for seed in seeds {
        let hasher = DefaultHashBuilder::with_seed(seed);
        for_each_shard_count(Policy::Adaptive, |setup| {
            test(setup.builder(capacity).hasher(hasher.clone()).build());
        });
    }
}

#[test]
fn keys_that_were_hot_long_ago_give_way_to_a_new_working_set() {
    for_each_seeded_cache(100, [0, 8], |cache| {
        // Counts saturate, so the longest past need not be replayed for every shard count.
        request(&cache, rounds(100, if cache.shard_count() == 1 { 10_000 } else { 100 }));
        let mut new_keys = (1_000..1_080).cycle();
        request(&cache, new_keys.by_ref().take(9_200));
        let hits = request(&cache, new_keys.take(800));
        // Shards of a few entries, which the default never makes, share the keys out unevenly.
        let floor = if cache.shard_count() <= 3 { 720 } else { 600 };
        assert!(hits > floor, "{hits} hits of 800");
    });
}

#[test]
fn a_one_off_scan_leaves_the_hot_set() {
    for_each_default_setup(|setup| {
        let cache = setup.cache(1_000);
        request(&cache, rounds(500, 5).chain(10_000..15_000));
        let kept = count_present(&cache, 0..500);
        assert!(kept >= 475, "{kept} of 500 stayed");
    });
}

#[test]
fn two_new_keys_in_a_full_cache_are_both_readable() {
    for uses in [1, 2, 16] {
        for_each_seeded_cache(1_000, [0, 569], |cache| {
            request(&cache, rounds(1_000, uses));
            for key in (10_000..10_400).step_by(2) {
                fill(&cache, [key, key + 1]);
                assert_eq!(request(&cache, [key, key + 1]), 2, "{key}");
            }
        });
    }
}

#[test]
fn of_two_keys_the_unread_one_goes() {
    for_each_default_setup(|setup| {
        // Each cache has its own seed, so the three keys meet in the shards in every way.
        for (read, unread) in [("a", "b"), ("b", "a")].repeat(50) {
            let cache = setup.cache(2);
            cache.insert("a", ());
            cache.insert("b", ());
            (0..10).for_each(|_| assert!(cache.get(read).is_some()));
            cache.insert("c", ());
            let kept = sorted(cache.iter().map(|(key, ())| key));
            assert_eq!(kept, [read, "c"], "{unread} was never read");
        }
    });
}

#[test]
fn an_unread_key_goes_even_if_it_came_just_as_the_shards_became_small() {
    for_each_seeded_cache(10_000, [0, 1], |cache| {
        fill(&cache, 0..10_000);
        cache.set_capacity(100);
        fill(&cache, 20_000..20_040);
        request(&cache, rounds(200, 100).map(|key| key + 30_000));
        assert_eq!(count_present(&cache, 20_000..20_040), 0);
    });
}
