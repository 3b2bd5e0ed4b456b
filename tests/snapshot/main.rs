//! Saving and loading.

mod bad_input;
mod batches;
mod files;
mod format;
mod lengths;
mod lifetimes;
mod memory;
mod nesting;
mod pins;
mod policies;
mod round_trip;
mod stored_bytes;
mod temporary_files;
mod types;
mod unloadable;

use std::ops::Range;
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
    framed_blocks(version, &[payload.to_vec()])
}

fn framed_blocks(version: u32, payloads: &[Vec<u8>]) -> Vec<u8> {
    let mut snapshot = [&b"\x89SHLFU\r\n"[..], &version.to_le_bytes()].concat();
    let mut checksum = crc32fast::Hasher::new();
    checksum.update(&snapshot);
    for payload in [&vec![0x92, 0, 0]].into_iter().chain(payloads).chain([&Vec::new()]) {
        let block = [&(payload.len() as u64).to_le_bytes(), &payload[..]].concat();
        checksum.update(&block);
        snapshot.extend(block);
        snapshot.extend(checksum.clone().finalize().to_le_bytes());
    }
    snapshot
}

/// Where each block's payload lies. The first is the header, and the last is empty.
fn blocks(snapshot: &[u8]) -> Vec<Range<usize>> {
    let (mut payloads, mut at) = (Vec::new(), 12);
    while let Some(&len) = snapshot[at..].first_chunk() {
        let end = at + 8 + u64::from_le_bytes(len) as usize;
        payloads.push(at + 8..end);
        at = end + 4;
    }
    payloads
}

/// As large as a main thread's, for deep values in an unoptimised build.
fn on_a_large_stack<T: Send>(work: impl FnOnce() -> T + Send) -> T {
    on_a_stack_of(8 << 20, work)
}

fn on_a_stack_of<T: Send>(bytes: usize, work: impl FnOnce() -> T + Send) -> T {
    thread::scope(|scope| {
        thread::Builder::new().stack_size(bytes).spawn_scoped(scope, work).unwrap().join().unwrap()
    })
}
