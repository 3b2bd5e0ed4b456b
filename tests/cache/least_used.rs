//! The shards act as one LFU cache: nearly so for evictions, and exactly when asked.

use fastrand::Rng;

use crate::support::*;

const KEYS: usize = 300;

/// A full cache whose keys have had from 1 to 12 uses, in a random order.
fn unevenly_used(setup: Setup) -> Weighted {
    let cache = setup.cache(KEYS);
    let mut uses = Vec::from_iter((0..KEYS).flat_map(|key| vec![key; 1 + key % 12]));
    Rng::with_seed(1).shuffle(&mut uses);
    request(&cache, uses);
    cache
}

fn frequencies(cache: &Weighted) -> Vec<u64> {
    sorted(cache.iter().map(|(key, _)| cache.frequency(&key).unwrap()))
}

#[test]
fn hot_keys_stay_when_they_nearly_fill_many_small_shards() {
    for_each_default_setup(|setup| {
        let cache = setup.cache(1_000);
        request(&cache, rounds(950, 11));
        fill(&cache, 10_000..20_000);
        let kept = count_present(&cache, 0..950);
        assert!(kept * 100 >= 950 * 99, "{kept} of 950 stayed");
    });
}

#[test]
fn a_heavy_insert_takes_its_room_from_the_cold_keys() {
    for_each_default_setup(|setup| {
        let cache = setup.weighted(1_000);
        request(&cache, rounds(500, 11).chain(500..1_000));
        cache.insert(5_000, 400);
        let kept = count_present(&cache, 0..500);
        assert!(kept * 100 >= 500 * 99, "{kept} of 500 stayed");
    });
}

#[test]
fn pop_lfu_drains_the_whole_cache_from_cold_to_hot() {
    for_each_lfu_setup(|setup| {
        let cache = unevenly_used(setup);
        for lowest in frequencies(&cache) {
            let (key, value) = cache.peek_lfu().unwrap();
            assert_eq!(cache.frequency(&key), Some(lowest));
            assert_eq!(cache.pop_lfu(), Some((key, value)));
        }
        assert_eq!((cache.peek_lfu(), cache.pop_lfu()), (None, None));
    });
}

#[test]
fn pop_lfu_finds_the_one_unread_key_among_thousands() {
    for_each_policy(1, |setup| {
        let cache = setup.cache(3_000);
        request(&cache, rounds(2_999, 4).chain([2_999]));
        let coldest = if setup.policy == sharded_lfu::Policy::Lru { 0 } else { 2_999 };
        assert_eq!(cache.pop_lfu(), Some((coldest, 1)));
    });
}

#[track_caller]
fn assert_shrinks_to_the_most_used(cache: &Weighted, capacity: usize) {
    let before = cache.hottest(KEYS);
    cache.set_capacity(capacity);
    let kept = before.iter().filter(|(key, ..)| cache.contains_key(key)).map(|entry| entry.2);
    let best = before[..capacity].iter().map(|entry| entry.2);
    assert_eq!(Vec::from_iter(kept), Vec::from_iter(best));
}

#[test]
fn shrinking_keeps_the_most_used_keys_of_the_whole_cache() {
    for_each_lfu_setup(|setup| {
        let cache = unevenly_used(setup);
        for capacity in [299, 260, 100, 99, 3, 1] {
            assert_shrinks_to_the_most_used(&cache, capacity);
        }
    });
}

#[test]
fn shrinking_a_cache_that_has_been_evicting_keeps_the_most_used_keys() {
    for_each_lfu_setup(|setup| {
        let (cache, mut rng) = (setup.cache(KEYS), Rng::with_seed(2));
        request(&cache, (0..6_000).map(|_| rng.usize(..30) * rng.usize(..60)));
        assert_shrinks_to_the_most_used(&cache, KEYS / 3);
    });
}

#[test]
fn hottest_lists_the_most_used_first_and_counts_no_use() {
    for_each_setup(|setup| {
        let cache = unevenly_used(setup);
        let before = frequencies(&cache);
        for n in [0, 1, 2, 40, KEYS, KEYS + 1, usize::MAX] {
            let hottest = cache.hottest(n);
            let counts = hottest.iter().map(|&(_, _, count)| count);
            assert!(counts.eq(before.iter().rev().take(n).copied()), "{hottest:?}");
            assert!(hottest.iter().all(|(key, _, count)| cache.frequency(key) == Some(*count)));
            assert!(sorted(hottest).is_sorted_by(|a, b| a.0 < b.0), "a key came twice");
        }
        assert_eq!(frequencies(&cache), before);
    });
}

#[test]
fn in_small_exact_shards_one_read_is_enough_to_outlast_unread_keys() {
    for tie_break in TIE_BREAKS {
        let cache = Setup::new(sharded_lfu::Policy::Exact(tie_break), 64).cache(200);
        request(&cache, rounds(190, 2));
        fill(&cache, 1_000..3_000);
        assert_eq!(count_present(&cache, 0..190), 190);
    }
}

/// If the modes stopped differing, the tests that run in both would check one path twice.
#[test]
fn ordinary_shards_evict_their_own_keys_where_small_ones_find_the_unread() {
    for (mode, keeps_all) in [(Mode::Default, true), (Mode::Ordinary, false)] {
        let policy = sharded_lfu::Policy::Exact(sharded_lfu::TieBreak::Oldest);
        let cache = Setup { policy, shards: 64, mode }.cache(200);
        request(&cache, rounds(190, 2));
        fill(&cache, 1_000..3_000);
        assert_eq!(count_present(&cache, 0..190) == 190, keeps_all, "{mode:?}");
    }
}

#[test]
fn a_write_that_gathers_passes_over_shards_that_have_only_hot_keys() {
    // In shards this small, `Adaptive` has all of its keys in the window, where age decides.
    for tie_break in TIE_BREAKS {
        let cache = Setup::new(sharded_lfu::Policy::Exact(tie_break), 512).weighted(1_000);
        request(&cache, rounds(700, 11).chain(700..1_000));
        cache.insert(5_000, 290);
        let kept = count_present(&cache, 0..700);
        assert!(kept * 100 >= 700 * 99, "{kept} of 700 stayed");
    }
}
