//! Loads of missing keys.

use std::sync::Arc;
use std::sync::atomic::AtomicU32;
use std::sync::atomic::Ordering::SeqCst;

use sharded_lfu::{LoadingCache, ShardedLfu};
use tokio::time::{sleep, timeout};

use crate::rig::*;

#[tokio::test(start_paused = true)]
async fn callers_that_miss_together_share_one_load() {
    let source = Source::taking(millis(100));
    let rows = source.builder().build();
    let answers = get_together(&rows, [7; 50]).await;
    assert!(answers.iter().all(|answer| matches!(answer, Ok(Some(7)))));
    assert_eq!(value(&rows, 7).await, Some(7));
    let stats = rows.cache().stats();
    assert_eq!((source.calls(), stats.loads, stats.misses, stats.hits), (1, 1, 50, 1));
}

#[tokio::test(start_paused = true)]
async fn a_load_lands_after_its_callers_have_timed_out() {
    let source = Source::taking(millis(100));
    let rows = source.builder().build();
    for _ in 0..3 {
        assert!(timeout(millis(30), rows.get(&7)).await.is_err());
    }
    sleep(millis(11)).await;
    assert_eq!((rows.cache().peek(&7), source.calls()), (Some(7), 1));
}

#[tokio::test(start_paused = true)]
async fn a_write_beats_a_load_whose_callers_still_get_its_value() {
    let writes: [fn(&ShardedLfu<u32, u32>); 5] = [
        |cache| _ = cache.remove(&7),
        |cache| _ = cache.insert(7, 70),
        |cache| cache.retain(|_, _| true),
        |cache| cache.retain_keys(|&key| key != 7),
        ShardedLfu::clear,
    ];
    for write in writes {
        let source = Source::taking(millis(100));
        let rows = source.builder().build();
        let early = spawn_get(&rows, 7);
        settle().await;
        source.set(7, Some(70));
        source.state().delay = millis(10);
        write(rows.cache());
        assert_eq!(value(&rows, 7).await, Some(70));
        assert_eq!(early.await.unwrap().unwrap(), Some(7));
        assert_eq!(rows.cache().peek(&7), Some(70));
    }
}

#[tokio::test(start_paused = true)]
async fn a_slow_key_is_cached_while_other_keys_are_invalidated() {
    let rows = Source::taking(millis(250)).builder().build();
    spawn_get(&rows, 2);
    for _ in 0..3 {
        sleep(millis(100)).await;
        rows.cache().retain_keys(|&key| key != 1);
    }
    assert_eq!(rows.cache().peek(&2), Some(2));
}

#[tokio::test(start_paused = true)]
async fn loads_are_shared_with_the_caches_own_loading_calls() {
    let source = Source::taking(millis(100));
    let rows = source.builder().build();
    let guards = [1, 2].map(|key| rows.cache().get_or_guard(&key).unwrap_err());
    let calls = [1, 2, 3].map(|key| spawn_get(&rows, key));
    settle().await;
    let [finished, abandoned] = guards;
    finished.insert(10);
    drop(abandoned);
    assert_eq!(rows.cache().get_or_insert_async(&3, async { unreachable!() }).await, 3);
    for (call, expected) in calls.into_iter().zip([10, 2, 3]) {
        assert_eq!(call.await.unwrap().unwrap(), Some(expected));
    }
    assert_eq!(source.state().calls, [[3], [2]]);
}

#[tokio::test(start_paused = true)]
async fn a_value_that_cannot_stay_still_reaches_its_callers() {
    let source = Source::taking(millis(100));
    let rows = source.behind(ShardedLfu::builder(0)).build();
    assert!(get_together(&rows, [7; 3]).await.iter().all(|answer| matches!(answer, Ok(Some(7)))));
    assert_eq!((source.calls(), rows.cache().len()), (1, 0));
}

#[tokio::test(flavor = "multi_thread", worker_threads = 4)]
async fn no_read_is_older_than_the_last_invalidation() {
    let (committed, invalidated) = (Arc::new(AtomicU32::new(0)), Arc::new(AtomicU32::new(0)));
    let row = Arc::clone(&committed);
    let cache = ShardedLfu::builder(10).refresh_after(millis(0)).build();
    let rows: Rows = LoadingCache::builder(cache, move |_| {
        let version = row.load(SeqCst);
        async move {
            tokio::task::yield_now().await;
            Ok(Some(version))
        }
    })
    .max_concurrent_loads(2)
    .build();
    let workers = [(); 4].map(|()| {
        let (rows, committed, invalidated) = (rows.clone(), committed.clone(), invalidated.clone());
        tokio::spawn(async move {
            for round in 0..2_000 {
                if round % 3 == 0 {
                    let version = committed.fetch_add(1, SeqCst) + 1;
                    rows.cache().remove(&0);
                    invalidated.fetch_max(version, SeqCst);
                }
                let oldest_allowed = invalidated.load(SeqCst);
                assert!(value(&rows, 0).await >= Some(oldest_allowed));
            }
        })
    });
    for worker in workers {
        worker.await.unwrap();
    }
}
