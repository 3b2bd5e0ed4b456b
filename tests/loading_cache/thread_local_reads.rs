//! A loading cache over a cache with `thread_local_reads`.

use std::io;
use std::sync::{Arc, Barrier};
use std::thread;

use futures_lite::future::block_on;
use sharded_lfu::{LoadingCache, ShardedLfu};
use tokio::time::sleep;

use crate::rig::*;

async fn heat(rows: &Rows, expected: u32) {
    for _ in 0..100 {
        assert_eq!(rows.get(&1).await.unwrap(), Some(expected));
    }
}

#[tokio::test(start_paused = true)]
async fn hits_need_no_shard_and_are_counted() {
    let rows = Source::default().behind(timed().shards(1).thread_local_reads()).build();
    heat(&rows, 1).await;
    let step = Barrier::new(2);
    thread::scope(|scope| {
        scope.spawn(|| rows.cache().read(&1, |_| (step.wait(), step.wait())));
        step.wait();
        block_on(heat(&rows, 1));
        assert_eq!(block_on(rows.get_many(&[1])).unwrap(), [Some(1)]);
        step.wait();
    });
    assert_eq!(rows.cache().stats().hits, 201);
}

#[tokio::test(start_paused = true)]
async fn a_copied_value_is_refreshed_and_invalidated() {
    let source = Source::default();
    let rows = source.behind(timed().thread_local_reads()).build();
    heat(&rows, 1).await;
    source.set(1, Some(2));
    sleep(AGE).await;
    assert_eq!(rows.get(&1).await.unwrap(), Some(1));
    settle().await;
    heat(&rows, 2).await;
    source.set(1, Some(3));
    rows.invalidate(&1);
    heat(&rows, 3).await;
    assert_eq!(source.calls(), 3);
}

#[tokio::test(start_paused = true)]
async fn purging_drops_the_copies_of_a_value_that_was_replaced() {
    let load = |_: u32| async { io::Result::Ok(Some(Arc::new(()))) };
    let cache = ShardedLfu::builder(10).thread_local_reads().build();
    let rows = LoadingCache::builder(cache, load).purge_every(secs(1)).build();
    let value = rows.get(&1).await.unwrap().unwrap();
    (0..100).for_each(|_| _ = rows.cache().get(&1));
    rows.cache().insert(1, Arc::new(()));
    assert_eq!(Arc::strong_count(&value), 2);
    sleep(millis(1_001)).await;
    assert_eq!(Arc::strong_count(&value), 1);
}
