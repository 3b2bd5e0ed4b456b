//! Under `Policy::Lru`, the entry that was used longest ago goes.

use std::iter;

use fastrand::Rng;
use sharded_lfu::{DefaultHashBuilder, Policy};

use crate::support::*;

fn one_shard() -> Setup {
    Setup::new(Policy::Lru, 1)
}

fn popped_keys(cache: &Weighted) -> Vec<usize> {
    Vec::from_iter(iter::from_fn(|| cache.pop_lfu()).map(|(key, _)| key))
}

#[test]
fn the_entry_used_longest_ago_goes_however_often_it_was_used() {
    let cache = one_shard().cache(3);
    request(&cache, [0; 100].into_iter().chain([1, 2, 1, 3]));
    assert_eq!(popped_keys(&cache), [2, 1, 3]);
}

#[test]
fn reads_and_writes_renew_an_entry_and_looking_does_not() {
    let cache = one_shard().cache(10);
    fill(&cache, 0..6);
    cache.update(&2, |_| ());
    cache.insert(1, 1);
    cache.get(&0);
    assert!(cache.peek(&3).is_some() && cache.contains_key(&3) && cache.try_insert(3, 1).is_err());
    assert_eq!(popped_keys(&cache), [3, 4, 5, 2, 1, 0]);
}

#[test]
fn a_heavy_entry_and_a_lower_capacity_take_the_oldest_whatever_they_weigh() {
    let cache = one_shard().weighted(10);
    (&cache).extend([(0, 1), (1, 2), (2, 1), (3, 5), (4, 1)]);
    cache.insert(5, 3);
    assert_eq!(sorted(&cache), [(2, 1), (3, 5), (4, 1), (5, 3)]);
    cache.set_capacity(5);
    assert_eq!(popped_keys(&cache), [4, 5]);
}

#[test]
fn a_frequency_counts_uses_up_to_fifteen() {
    let cache = one_shard().cache(10);
    request(&cache, [0; 3].into_iter().chain([1; 40]));
    assert_eq!([0, 1].map(|key| cache.frequency(&key)), [Some(3), Some(15)]);
}

fn seeded(setup: Setup, capacity: usize) -> Weighted {
    setup.builder(capacity).hasher(DefaultHashBuilder::with_seed(0)).build()
}

#[test]
fn many_shards_hit_nearly_as_often_as_one() {
    let hits = |setup| {
        // Each key is popular for a while, and then never again.
        let mut rng = Rng::with_seed(1);
        let keys = (0..20_000).map(|step| step / 5 + (rng.u32(..40) * rng.u32(..40)) as usize);
        request(&seeded(setup, 600), keys)
    };
    let exact = hits(one_shard());
    for_each_shard_count(Policy::Lru, |setup| {
        let hits = hits(setup);
        assert!(hits.abs_diff(exact) * 50 < exact, "{hits} hits, and {exact} with one shard");
    });
}

#[test]
fn a_lower_capacity_keeps_most_of_the_recent_keys_of_the_whole_cache() {
    for_each_shard_count(Policy::Lru, |setup| {
        // Large shards cannot order the uses between two evictions, so each gives up its own oldest.
        let cache = seeded(setup, 4_000);
        request(&cache, rounds(4_000, 2).chain(0..1_000));
        cache.set_capacity(1_000);
        let kept = count_present(&cache, 0..1_000);
        assert!(kept >= 800, "{kept} of the 1,000 most recent keys stayed");
    });
}
