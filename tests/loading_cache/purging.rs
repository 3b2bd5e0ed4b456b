//! Freeing what has expired.

use std::io;
use std::sync::{Arc, mpsc};

use sharded_lfu::{LoadingCache, RemovalCause, ShardedLfu, TokioClock};
use tokio::runtime::Handle;
use tokio::time::sleep;

use crate::rig::*;

#[tokio::test(start_paused = true)]
async fn an_idle_cache_reports_what_expires_until_it_is_dropped() {
    let (sender, notices) = mpsc::channel();
    let cache = timed().removal_listener(move |&key, _, cause| {
        assert_ne!(key, 0, "the listener fails once");
        sender.send((key, cause)).unwrap();
    });
    let rows = Source::default().behind(cache).purge_every(secs(1)).build();
    for key in [0, 1] {
        rows.cache().insert(key, 0);
        sleep(TTL + millis(1_001)).await;
    }
    assert_eq!(Vec::from_iter(notices.try_iter()), [(1, RemovalCause::Expired)]);
    assert_eq!((rows.cache().len(), rows.stats().tasks), (0, 0));
    drop(rows);
    settle().await;
    assert_eq!(Handle::current().metrics().num_alive_tasks(), 0);
}

#[test]
fn purging_starts_with_a_load_where_it_has_no_runtime() {
    let clock = sharded_lfu::ManualClock::new();
    let rows = Source::default().behind(timed().clock(clock.clone())).purge_every(secs(1)).build();
    for _ in 0..2 {
        runtime().block_on(async {
            value(&rows, 7).await;
            clock.advance(TTL);
            sleep(secs(2)).await;
        });
        assert_eq!(rows.cache().len(), 0);
    }
}

#[tokio::test(start_paused = true)]
async fn remembered_keys_go_once_they_expire_or_the_cache_shrinks() {
    type Key = (u32, Arc<()>);
    type Step = fn(&ShardedLfu<Key, u32>);
    let steps: [(_, Step, usize); 3] = [
        (TTL, |cache| cache.set_capacity(10), 0),
        (TTL, |cache| _ = cache.purge_expired(), 2_000),
        (secs(1), |cache| cache.set_capacity(10), 256),
    ];
    for (wait, step, kept) in steps {
        let (held, cache) =
            (Arc::new(()), ShardedLfu::builder(2_000).shards(1).clock(TokioClock::new()));
        let loader = |(key, _): Key| async move {
            if key % 2 == 0 { Ok(None) } else { Err(io::Error::other("down")) }
        };
        let rows = LoadingCache::builder(cache.build(), loader).remember_absence(TTL);
        let rows = rows.remember_errors(TTL).build();
        let entries = if kept == 2_000 { Arc::clone(&held) } else { Arc::new(()) };
        rows.cache().extend((0..2_000).map(|key| ((key, Arc::clone(&entries)), 0)));
        drop(entries);
        for key in 2_000..4_000 {
            _ = rows.get(&(key, Arc::clone(&held))).await;
        }
        assert!(Arc::strong_count(&held) > 2_000);
        sleep(wait).await;
        step(rows.cache());
        assert_eq!(Arc::strong_count(&held) - 1, kept);
    }
}
