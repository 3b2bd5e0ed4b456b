//! Hits on a key at the highest count skip the counting. They must not once its count is lower.

use sharded_lfu::Policy;

use crate::support::*;

const HIGHEST: u64 = 15;
const CAPACITY: usize = 200;

/// One shard, which has begun to evict.
fn full_cache() -> Weighted {
    let cache = Setup::new(Policy::Adaptive, 1).cache(CAPACITY);
    fill(&cache, 1_000..1_000 + 2 * CAPACITY);
    cache
}

/// Reads a key past the highest count, and checks each count on the way.
fn assert_counts_up(cache: &Weighted, key: usize) {
    let start = cache.frequency(&key).unwrap();
    assert!(start < HIGHEST, "the key has nothing to count");
    for uses in 1..=HIGHEST + 2 {
        cache.get(&key);
        assert_eq!(cache.frequency(&key), Some((start + uses).min(HIGHEST)));
    }
}

/// Inserts new keys until the key's count falls.
fn evict_until_lowered(cache: &Weighted, key: usize, new_keys: &mut impl Iterator<Item = usize>) {
    while cache.frequency(&key) == Some(HIGHEST) {
        cache.insert(new_keys.next().expect("the count never fell"), 1);
    }
}

#[test]
fn a_key_counts_again_after_leaving_the_window_and_after_each_halving() {
    let (cache, mut new_keys) = (full_cache(), 10_000..1_000_000);
    cache.insert(0, 1);
    for _ in 0..20 {
        assert_counts_up(&cache, 0);
        evict_until_lowered(&cache, 0, &mut new_keys);
    }
}

#[test]
fn a_key_counts_from_the_start_after_a_removal_or_a_clear() {
    let removals: [fn(&Weighted); 2] = [|cache| _ = cache.remove(&0), Weighted::clear];
    for remove in removals {
        let cache = Setup::new(Policy::Adaptive, 1).cache(CAPACITY);
        for _ in 0..3 {
            fill(&cache, 0..10);
            assert_counts_up(&cache, 0);
            remove(&cache);
        }
    }
}
