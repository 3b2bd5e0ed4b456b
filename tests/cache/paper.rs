//! The example and the claim of Shah, Mitra and Matani (2010).

use sharded_lfu::{LfuCache, Policy, TieBreak};

use crate::support::{Setup, for_each_shard_count, request, rounds};

const SIX_ELEMENTS: [(char, u64); 6] = [('x', 1), ('y', 1), ('z', 2), ('a', 2), ('b', 5), ('c', 5)];
const AFTER_Z: [(char, u64); 6] = [('x', 1), ('y', 1), ('a', 2), ('z', 3), ('b', 5), ('c', 5)];

#[test]
fn accessing_z_moves_it_to_a_new_frequency_node() {
    let mut cache = LfuCache::new(6);
    for (key, uses) in SIX_ELEMENTS {
        cache.insert(key, ());
        (1..uses).for_each(|_| assert!(cache.get(&key).is_some()));
    }
    cache.get(&'z');
    cache.assert_invariants();
    for (key, uses) in AFTER_Z {
        assert_eq!(cache.frequency(&key), Some(uses));
        assert_eq!(cache.pop_lfu(), Some((key, ())));
    }
    assert_eq!(cache.pop_lfu(), None);
}

#[test]
fn the_six_elements_rank_the_same_across_shards() {
    for_each_shard_count(Policy::Exact(TieBreak::Oldest), |setup| {
        let cache = setup.cache(6);
        for (key, uses) in SIX_ELEMENTS {
            cache.insert(key, ());
            (1..uses).for_each(|_| assert!(cache.get(&key).is_some()));
        }
        cache.get(&'z');
        for (key, uses) in AFTER_Z {
            assert_eq!(cache.frequency(&key), Some(uses));
        }
        for (_, uses) in AFTER_Z {
            let (key, ()) = cache.pop_lfu().unwrap();
            assert!(AFTER_Z.contains(&(key, uses)), "{key} left out of turn");
        }
    });
}

const CAPACITY: usize = 1_000;
const KEYS: usize = 1_200;
const ROUNDS: usize = 10;

fn round_robin_hits(setup: Setup) -> usize {
    request(&setup.cache(CAPACITY), rounds(KEYS, ROUNDS))
}

#[test]
fn lru_never_hits_in_a_round_robin() {
    let (mut recent, mut hits) = (Vec::new(), 0);
    for key in rounds(KEYS, 2) {
        if let Some(position) = recent.iter().position(|&held| held == key) {
            recent.remove(position);
            hits += 1;
        } else if recent.len() == CAPACITY {
            recent.remove(0);
        }
        recent.push(key);
    }
    assert_eq!(hits, 0);
}

#[test]
fn most_cached_items_hit_in_a_round_robin() {
    let best = CAPACITY * (ROUNDS - 1);
    for policy in [Policy::Exact(TieBreak::Newest), Policy::Adaptive] {
        for_each_shard_count(policy, |setup| {
            let hits = round_robin_hits(setup);
            assert!(hits > best * 3 / 4, "{hits} hits of {best}");
        });
    }
}

#[test]
fn evicting_the_oldest_of_the_least_used_loses_a_round_robin_as_lru_does() {
    assert_eq!(round_robin_hits(Setup::new(Policy::Exact(TieBreak::Oldest), 1)), 0);
}
