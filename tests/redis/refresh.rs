//! After `refresh` has returned, no replica goes on serving an older value.

use std::io;
use std::sync::Arc;
use std::sync::atomic::Ordering::SeqCst;

use parking_lot::Mutex;
use sharded_lfu::ShardedLfu;
use sharded_lfu::redis::NearCache;
use tokio::time::sleep;

use crate::rig::*;
use crate::server::{Server, WITHOUT_CLIENT};

#[tokio::test]
#[ignore = "needs redis-server"]
async fn a_refresh_that_fails_leaves_the_value_here_and_in_redis() {
    let (server, database) = (Server::start(), Database::new());
    let (builder, is_down) = database.unreliable_builder();
    let replica = connect(builder, &server).await;
    read(&replica, 1).await;
    database.set(1, 11);
    is_down.store(true, SeqCst);
    assert!(replica.refresh(&1).await.is_err());
    let other = database.replica(&server).await;
    assert_eq!((read(&replica, 1).await, read(&other, 1).await), (Some(10), Some(10)));
}

#[tokio::test]
#[ignore = "needs redis-server"]
async fn a_refresh_does_not_settle_for_a_load_that_began_before_it_elsewhere() {
    let HeldLoad { server, database, loading: a, other: b, early } = HeldLoad::start().await;
    let (refreshed, ()) = tokio::join!(b.refresh(&1), async {
        sleep(millis(100)).await;
        database.open();
    });
    assert_eq!(refreshed.unwrap(), Some(11));
    early.await.unwrap();
    until_reads(&a, 1, 11).await;
    assert_eq!(read(&database.replica(&server).await, 1).await, Some(11));
}

#[tokio::test]
#[ignore = "needs redis-server"]
async fn a_refresh_reaches_the_others_with_an_absence_or_a_value_too_large_for_redis() {
    for options in [&[][..], &WITHOUT_CLIENT] {
        let (server, row) = (Server::with(options), Arc::new(Mutex::new(Some(vec![0_u8]))));
        let connect = async || {
            let row = Arc::clone(&row);
            let loader = move |_: u64| std::future::ready(io::Result::Ok(row.lock().clone()));
            let builder = patient(NearCache::builder(ShardedLfu::new(10), loader));
            let builder = builder.max_value_size(100).remember_absence(NEVER);
            builder.connect(&server.url(), "rows").await.unwrap()
        };
        let (a, b) = (connect().await, connect().await);
        b.get(&1).await.unwrap();
        for length in [Some(500), Some(600), None, Some(700), Some(1), None] {
            let value = length.map(|length| vec![0; length]);
            row.lock().clone_from(&value);
            assert_eq!(a.refresh(&1).await.unwrap(), value);
            assert_eq!(connect().await.get(&1).await.unwrap(), value);
            until("the other had it", async || b.get(&1).await.unwrap() == value).await;
        }
    }
}

#[tokio::test]
#[ignore = "needs redis-server"]
async fn a_refresh_during_an_outage_is_not_undone_by_the_recovery() {
    let (server, database) = (Server::start(), Database::new());
    let replica = database.replica_with(&server, |it| it.timeout(millis(200))).await;
    let other = database.replica(&server).await;
    assert_eq!(read(&other, 1).await, Some(10));
    database.set(1, 11);
    server.pause();
    assert_eq!(replica.refresh(&1).await.unwrap(), Some(11));
    assert_eq!((read(&replica, 1).await, database.loads()), (Some(11), 2));
    server.resume();
    until_reads(&other, 1, 11).await;
    assert_eq!(read(&replica, 1).await, Some(11));
}
