//! Saving and loading.

mod bad_input;
mod files;
mod format;
mod lifetimes;
mod round_trip;

use serde::Serialize;
use sharded_lfu::{Policy, ShardedLfu, TieBreak};

const EXACT: Policy = Policy::Exact(TieBreak::Oldest);

fn saved<K: Serialize, V: Serialize, S>(cache: &ShardedLfu<K, V, S>) -> Vec<u8> {
    let mut snapshot = Vec::new();
    cache.save(&mut snapshot).unwrap();
    snapshot
}

/// Keys `1..=len`, each holding its square and used as many times as its number.
fn graded(len: u64, policy: Policy) -> ShardedLfu<u64, u64> {
    let cache = ShardedLfu::builder(len as usize).shards(4).policy(policy).build();
    for key in 1..=len {
        cache.insert(key, key * key);
        (1..key).for_each(|_| assert!(cache.get(&key).is_some()));
    }
    cache
}
