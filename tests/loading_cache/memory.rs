//! What a loading cache asks of the allocator.

use std::io;
use std::sync::Arc;

use allocation_counter::measure;
use sharded_lfu::{LoadingCache, ShardedLfu};
use tokio::runtime::Builder;

use crate::rig::*;

#[test]
fn a_hit_by_a_borrowed_key_allocates_and_spawns_nothing() {
    let runtime = Builder::new_current_thread().build().unwrap();
    let cache = ShardedLfu::builder(10).refresh_after(AGE).time_to_live(TTL).build();
    let loader = |word: String| async move { io::Result::Ok(word.find('a')) };
    let owned = LoadingCache::builder(cache, loader).remember_absence(TTL).build();
    let loader = |word: Arc<str>| async move { io::Result::Ok(word.find('a')) };
    let shared = LoadingCache::new(ShardedLfu::new(10), loader);
    let read = async || {
        assert_eq!(owned.get("cat").await.unwrap(), Some(1));
        assert_eq!(owned.get("dog").await.unwrap(), None);
        assert_eq!(shared.get_by("yak", |word| word.into()).await.unwrap(), Some(1));
    };
    runtime.block_on(read());
    assert_eq!(measure(|| runtime.block_on(read())).count_total, 0);
    assert_eq!(runtime.metrics().num_alive_tasks(), 0);
}

#[test]
fn the_future_of_a_get_is_small_however_large_the_loaders_is() {
    let rows: Rows = LoadingCache::new(ShardedLfu::new(10), |_| async {
        let buffer = [1; 4096];
        tokio::task::yield_now().await;
        Ok(buffer.last().copied())
    });
    assert!(size_of_val(&rows.get(&7)) <= 256);
}

#[test]
fn a_flood_of_absent_keys_takes_bounded_memory_and_evicts_nothing() {
    let runtime = Builder::new_current_thread().build().unwrap();
    let builder = LoadingCache::builder(ShardedLfu::new(100), |_| async { Ok(None) });
    let rows: Rows = builder.remember_absence(TTL).build();
    rows.cache().extend((0..100).map(|key| (key, key)));
    let flood = |keys: std::ops::Range<u32>| {
        measure(|| keys.for_each(|key| assert_eq!(runtime.block_on(value(&rows, key)), None)))
    };
    assert!(flood(100..1_100).bytes_current < 64 << 10);
    assert!(flood(1_100..21_100).bytes_current < 8 << 10);
    flood(21_000..21_100);
    assert_eq!((rows.cache().len(), rows.cache().stats().loads), (100, 21_000));
}
