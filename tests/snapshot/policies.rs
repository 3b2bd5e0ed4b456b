//! What loaded entries are worth under `Policy::Lru`, and in a cache with costs.

use std::iter;

use sharded_lfu::{DefaultHashBuilder, Policy, ShardedLfu};

use crate::{graded, saved};

#[test]
fn an_lru_cache_loads_the_most_used_entries_and_evicts_them_last() {
    let cache = ShardedLfu::<u64, u64>::builder(6).shards(1).policy(Policy::Lru).build();
    cache.insert(777, 0);
    assert_eq!(cache.load(&saved(&graded(12, Policy::Lru))[..]).unwrap(), 5);
    cache.assert_invariants();
    assert!((8..=12).all(|key| cache.frequency(&key) == Some(key)));
    let order = iter::from_fn(|| cache.pop_lfu()).map(|(key, _)| key);
    assert_eq!(Vec::from_iter(order), [8, 9, 10, 11, 12, 777]);
}

#[test]
fn loaded_entries_have_their_costs_again() {
    let with_costs = || {
        let builder = ShardedLfu::builder(100).shards(1).hasher(DefaultHashBuilder::with_seed(0));
        builder.miss_cost(|_: &u64, &cost: &u64| cost).build()
    };
    let is_expensive = |key: &u64| key.is_multiple_of(10);
    let (mut before, after) = (with_costs(), with_costs());
    before.extend((0..100).map(|key| (key, if is_expensive(&key) { 1_000_000 } else { 1 })));
    assert_eq!(after.load(&saved(&before)[..]).unwrap(), 100);
    for key in (100..400).flat_map(|key| [key; 3]) {
        after.get_or_insert_with(&key, || 100);
    }
    let kept = (0..100).filter(|key| after.contains_key(key));
    assert_eq!(Vec::from_iter(kept), Vec::from_iter((0..100).filter(is_expensive)));
    after.assert_invariants();
}
