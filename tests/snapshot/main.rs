//! Saving and loading.

mod bad_input;
mod files;
mod format;
mod lifetimes;
mod memory;
mod round_trip;
mod temporary_files;
mod types;
mod unloadable;

use std::thread;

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

/// A snapshot of one block, saved at the epoch.
fn framed(version: u32, payload: &[u8]) -> Vec<u8> {
    let mut snapshot = [&b"\x89SHLFU\r\n"[..], &version.to_le_bytes()].concat();
    let mut checked = snapshot.clone();
    for payload in [&[0x92, 0, 0], payload, &[]] {
        let block = [&(payload.len() as u64).to_le_bytes(), payload].concat();
        checked.extend(&block);
        snapshot.extend(block);
        snapshot.extend(crc32fast::hash(&checked).to_le_bytes());
    }
    snapshot
}

/// As large as a main thread's, for deep values in an unoptimised build.
fn on_a_large_stack<T: Send>(work: impl FnOnce() -> T + Send) -> T {
    thread::scope(|scope| {
        thread::Builder::new()
            .stack_size(8 << 20)
            .spawn_scoped(scope, work)
            .unwrap()
            .join()
            .unwrap()
    })
}
