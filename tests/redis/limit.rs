//! `max_concurrent_loads`, with Redis between the callers and the queue.

use std::sync::Arc;
use std::sync::atomic::Ordering::SeqCst;

use futures_lite::future::poll_once;
use parking_lot::Mutex;
use sharded_lfu::ShardedLfu;
use sharded_lfu::redis::NearCache;
use tokio::time::sleep;

use crate::rig::*;
use crate::server::Server;

/// Returns once the replica's loads that Redis cannot answer have joined the queue.
async fn settle(replica: &Replica) {
    // Each round trip lets them take one more step, and a record that is too old takes two.
    for _ in 0..3 {
        catch_up(replica).await;
    }
}

#[tokio::test]
#[ignore = "needs redis-server"]
async fn the_limit_holds_back_loads_but_neither_redis_hits_nor_other_replicas() {
    let (server, slow, quick) = (Server::start(), Database::new(), Database::new());
    let other = quick.replica(&server).await;
    read(&other, 1).await;
    let limited = slow.replica_with(&server, |it| it.max_concurrent_loads(2)).await;
    slow.close();
    let mut reads = vec![start_read(&limited, 10), start_read(&limited, 11)];
    until_loads(&slow, 2).await;
    reads.extend((12..20).map(|key| start_read(&limited, key)));
    assert_eq!(read(&limited, 1).await, Some(10));
    // A load that waits for its turn holds no lease.
    for key in 12..20 {
        quick.set(key, key);
        assert_eq!(read(&other, key).await, Some(key));
    }
    assert_eq!(slow.loads(), 2);
    slow.open();
    for (key, read) in (10..).zip(reads) {
        assert_eq!(read.await.unwrap(), (key >= 12).then_some(key));
    }
    assert_eq!(slow.loads(), 2);
}

#[tokio::test]
#[ignore = "needs redis-server"]
async fn waiting_for_another_replica_takes_no_turn() {
    let (server, slow, quick) = (Server::start(), Database::new(), Database::new());
    let _leading = slow.hold_read(&slow.replica(&server).await, 1).await;
    let limited = quick.replica_with(&server, |it| it.max_concurrent_loads(1)).await;
    let waiting = start_read(&limited, 1);
    until_claims(&server, 2).await;
    assert_eq!(read(&limited, 2).await, None);
    slow.open();
    assert_eq!((waiting.await.unwrap(), quick.loads()), (Some(10), 1));
}

#[tokio::test]
#[ignore = "needs redis-server"]
async fn a_loader_may_ask_its_own_cache_under_a_limit_of_one() {
    let server = Server::start();
    let handle = Arc::new(Mutex::new(None::<Replica>));
    let own = Arc::clone(&handle);
    let builder = NearCache::builder(ShardedLfu::new(10), move |key: u64| {
        let own = own.lock().clone().unwrap();
        async move { Ok(if key == 0 { Some(0) } else { own.get(&(key - 1)).await?.map(|it| it + 1) }) }
    });
    let replica = connect(patient(builder).max_concurrent_loads(1), &server).await;
    *handle.lock() = Some(replica.clone());
    assert_eq!((read(&replica, 5).await, records(&server).len()), (Some(5), 6));
    *handle.lock() = None;
}

#[tokio::test]
#[ignore = "needs redis-server"]
async fn the_callers_of_a_key_share_its_queued_load_however_often_it_is_invalidated() {
    let (server, database) = (Server::start(), Database::new());
    let limited = database.replica_with(&server, |it| it.max_concurrent_loads(1)).await;
    let writer = database.replica(&server).await;
    let _holding_the_turn = database.hold_read(&limited, 2).await;
    let mut reads = Vec::new();
    for (value, writer) in (11..=16).zip([&writer, &limited].into_iter().cycle()) {
        database.set(1, value);
        writer.invalidate(&1).await.unwrap();
        settle(&limited).await;
        reads.push(start_read(&limited, 1));
        settle(&limited).await;
    }
    assert_eq!(limited.stats().loading.tasks, 2);
    database.open();
    for read in reads {
        assert_eq!(read.await.unwrap(), Some(16));
    }
    assert_eq!(poll_once(read(&limited, 1)).await, Some(Some(16)));
}

#[tokio::test]
#[ignore = "needs redis-server"]
async fn a_queued_load_takes_the_value_that_another_replica_stores() {
    let (server, slow, quick) = (Server::start(), Database::new(), Database::new());
    let limited = slow.replica_with(&server, |it| it.max_concurrent_loads(1)).await;
    let _holding_the_turn = slow.hold_read(&limited, 2).await;
    let queued = start_read(&limited, 1);
    settle(&limited).await;
    read(&quick.replica(&server).await, 1).await;
    assert_eq!((queued.await.unwrap(), slow.loads()), (Some(10), 1));
}

#[tokio::test]
#[ignore = "needs redis-server"]
async fn a_queued_load_does_not_fall_back_on_a_record_that_has_been_invalidated() {
    let (server, database) = (Server::start(), Database::new());
    read(&database.replica(&server).await, 1).await;
    sleep(millis(20)).await;
    let (builder, is_down) = database.unreliable_builder();
    let builder = builder.max_concurrent_loads(1).wait_if_older_than(millis(10));
    let limited = connect(builder, &server).await;
    let _holding_the_turn = database.hold_read(&limited, 2).await;
    is_down.store(true, SeqCst);
    let (_early, late) = tokio::join!(limited.get(&1), async {
        settle(&limited).await;
        limited.invalidate(&1).await.unwrap();
        settle(&limited).await;
        tokio::join!(biased; limited.get(&1), async { database.open() }).0
    });
    assert!(late.is_err(), "{late:?}");
}
