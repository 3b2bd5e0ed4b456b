//! The settings and calls that `NearCache` has from `LoadingCache`, apart from its limit and `refresh`.

use std::io;
use std::sync::Arc;
use std::sync::atomic::Ordering::SeqCst;

use futures_lite::future::block_on;
use parking_lot::Mutex;
use sharded_lfu::redis::NearCache;
use sharded_lfu::{LoadError, ManualClock, ShardedLfu};
use tokio::time::sleep;

use crate::rig::*;
use crate::server::Server;

type Batches = Arc<Mutex<Vec<Vec<u64>>>>;

/// Adds a bulk loader that reads `database`, and returns the keys of each of its calls too.
fn with_bulk_loader(database: &Database) -> (Builder, Batches) {
    let (source, batches) = (database.clone(), Batches::default());
    let calls = Arc::clone(&batches);
    let builder = database.builder(ShardedLfu::new(1000)).bulk_loader(move |mut keys: Vec<u64>| {
        let loads = Vec::from_iter(keys.iter().map(|&key| (key, source.load(key))));
        keys.sort();
        calls.lock().push(keys);
        async {
            let mut rows = Vec::new();
            for (key, load) in loads {
                rows.extend(load.await.map(|value| (key, value)));
            }
            Ok(rows)
        }
    });
    (builder, batches)
}

#[tokio::test]
#[ignore = "needs redis-server"]
async fn get_many_takes_each_key_from_the_nearest_level_and_shares_one_bulk_load() {
    let (server, database) = (Server::start(), Database::new());
    (1..=4).for_each(|key| database.set(key, key * 10));
    let (builder, batches) = with_bulk_loader(&database);
    let (bulk, other) = (connect(builder, &server).await, database.replica(&server).await);
    read(&bulk, 1).await;
    read(&other, 2).await;
    batches.lock().clear();
    let expected = [Some(40), Some(10), None, Some(20), Some(30), Some(40)];
    assert_eq!(read_many(&bulk, &[4, 1, 5, 2, 3, 4]).await, expected);
    assert_eq!(*batches.lock(), [[3, 4, 5]]);
    assert_eq!(read_many(&other, &[3, 4]).await, [Some(30), Some(40)]);
    assert_eq!((database.loads(), other.stats().redis_hits), (5, 2));
    assert_eq!(read_many(&bulk, &[]).await, []);
}

#[tokio::test]
#[ignore = "needs redis-server"]
async fn a_bulk_load_is_split_by_the_batch_size_with_redis_and_without() {
    let (mut server, database) = (Server::start(), Database::new());
    let (builder, batches) = with_bulk_loader(&database);
    let replica = connect(builder.max_batch_size(10), &server).await;
    for keys in [0..25, 100..125].map(Vec::from_iter) {
        read_many(&replica, &keys).await;
        let sizes = Vec::from_iter(batches.lock().drain(..).map(|batch| batch.len()));
        assert_eq!((sizes.len(), sizes.iter().sum(), sizes.iter().max()), (3, 25, Some(&10)));
        server.kill();
        until_connected(&replica, false).await;
    }
}

#[tokio::test]
#[ignore = "needs redis-server"]
async fn a_write_beats_a_bulk_load_for_its_key_alone() {
    let (server, database) = (Server::start(), Database::new());
    let bulk = connect(with_bulk_loader(&database).0, &server).await;
    let writer = database.replica(&server).await;
    database.set(2, 20);
    database.close();
    let (early, ()) = tokio::join!(read_many(&bulk, &[1, 2]), async {
        until_loads(&database, 2).await;
        database.set(1, 11);
        writer.invalidate(&1).await.unwrap();
        database.open();
    });
    assert_eq!(early[1], Some(20));
    for replica in [&writer, &bulk] {
        assert_eq!(read_many(replica, &[1, 2]).await, [Some(11), Some(20)]);
    }
    assert_eq!(database.loads(), 3);
}

#[tokio::test]
#[ignore = "needs redis-server"]
async fn bulk_loads_that_overlap_on_several_replicas_load_each_key_once() {
    let (server, database) = (Server::start(), Database::new());
    let keys = Vec::from_iter(0..200);
    keys.iter().for_each(|&key| database.set(key, key));
    let connect = || connect(with_bulk_loader(&database).0.max_concurrent_loads(1), &server);
    let (a, b) = (connect().await, connect().await);
    let backwards = Vec::from_iter(keys.iter().rev().copied());
    let (on_a, mut on_b) = tokio::join!(read_many(&a, &keys), read_many(&b, &backwards));
    on_b.reverse();
    assert!(on_a == on_b && on_a.into_iter().flatten().eq(keys));
    assert_eq!(database.loads(), 200);
}

#[tokio::test]
#[ignore = "needs redis-server"]
async fn get_each_has_what_redis_holds_beside_the_errors() {
    let (server, database) = (Server::start(), Database::new());
    read(&database.replica(&server).await, 1).await;
    let (builder, is_down) = database.unreliable_builder();
    is_down.store(true, SeqCst);
    let replica = connect(builder, &server).await;
    let each = replica.get_each(&[2, 1]).await;
    assert!(matches!(each[..], [Err(LoadError::Failed(_)), Ok(Some(10))]), "{each:?}");
    assert!(replica.get_many(&[2, 1]).await.is_err());
}

#[tokio::test]
#[ignore = "needs redis-server"]
async fn a_failed_bulk_load_gives_its_leases_back_and_spares_the_keys_that_redis_holds() {
    let (server, database) = (Server::start(), Database::new());
    let other = database.replica(&server).await;
    read(&other, 1).await;
    let fail = async |_| Err::<Vec<(u64, u64)>, _>(io::Error::other("down"));
    let replica = connect(database.builder(ShardedLfu::new(10)).bulk_loader(fail), &server).await;
    let each = replica.get_each(&[1, 2, 3]).await;
    assert!(matches!(each[..], [Ok(Some(10)), Err(_), Err(_)]), "{each:?}");
    assert_eq!(read_many(&other, &[2, 3]).await, [None, None]);
}

#[tokio::test]
#[ignore = "needs redis-server"]
async fn a_failed_bulk_load_spares_the_keys_that_another_replica_is_loading() {
    let HeldLoad { server, database, .. } = HeldLoad::start().await;
    let fail = async |_| Err::<Vec<(u64, u64)>, _>(io::Error::other("down"));
    let replica = connect(database.builder(ShardedLfu::new(10)).bulk_loader(fail), &server).await;
    let (each, ()) = tokio::join!(replica.get_each(&[1, 2]), async {
        until("the bulk loader failed", async || replica.stats().local.load_failures > 0).await;
        database.open();
    });
    assert!(matches!(each[..], [Ok(Some(10)), Err(_)]), "{each:?}");
}

#[tokio::test]
#[ignore = "needs redis-server"]
async fn a_silent_server_does_not_use_up_the_load_timeout() {
    let (server, database) = (Server::start(), Database::new());
    for (key, limit) in [(1, None), (2, Some(1))] {
        let builder = database.builder(ShardedLfu::new(10)).timeout(millis(1000));
        let builder = limit.into_iter().fold(builder, Builder::max_concurrent_loads);
        let replica = connect(builder.load_timeout(millis(200)), &server).await;
        database.set(key, 5);
        server.pause();
        assert_eq!(read(&replica, key).await, Some(5));
        server.resume();
    }
}

#[tokio::test]
#[ignore = "needs redis-server"]
async fn a_remembered_error_ends_with_an_invalidation_on_any_replica() {
    let (server, database) = (Server::start(), Database::new());
    let (builder, is_down) = database.unreliable_builder();
    let replica = connect(builder.remember_errors(NEVER), &server).await;
    is_down.store(true, SeqCst);
    assert!(replica.get(&1).await.is_err());
    is_down.store(false, SeqCst);
    assert!(replica.get(&1).await.is_err());
    assert_eq!(database.loads(), 1);
    database.replica(&server).await.invalidate(&1).await.unwrap();
    until("the error was forgotten", async || replica.get(&1).await.is_ok()).await;
}

#[tokio::test]
#[ignore = "needs redis-server"]
async fn an_old_value_is_served_only_if_its_reload_fails() {
    let (server, database) = (Server::start(), Database::new());
    let (builder, is_down) = database.unreliable_builder();
    let replica = connect(builder.wait_if_older_than(millis(200)), &server).await;
    read(&replica, 1).await;
    database.set(1, 11);
    sleep(millis(250)).await;
    is_down.store(true, SeqCst);
    assert_eq!((read(&replica, 1).await, database.loads()), (Some(10), 2));
    is_down.store(false, SeqCst);
    assert_eq!(read(&replica, 1).await, Some(11));

    // The age counts from the load, also for a replica that gets the value from Redis.
    database.set(1, 12);
    sleep(millis(250)).await;
    let newcomer = database.replica_with(&server, |it| it.wait_if_older_than(millis(200))).await;
    assert_eq!(read(&newcomer, 1).await, Some(12));
}

#[test]
#[ignore = "needs redis-server"]
fn with_a_chosen_runtime_callers_need_none() {
    let (server, database, chosen) = (Server::start(), Database::new(), new_runtime());
    let builder = database.builder(ShardedLfu::new(10)).runtime(chosen.handle().clone());
    let replica = new_runtime().block_on(connect(builder, &server));
    assert_eq!(block_on(replica.get(&1)).unwrap(), Some(10));
    assert_eq!(records(&server).len(), 1);
    block_on(replica.invalidate(&1)).unwrap();
    assert!(records(&server).is_empty());
}

#[tokio::test]
#[ignore = "needs redis-server"]
async fn the_loader_sees_what_wrap_task_carries() {
    tokio::task_local!(static REQUEST: u64);
    let server = Server::start();
    let builder = NearCache::builder(ShardedLfu::new(10), async |_| Ok(Some(REQUEST.get())));
    let builder = patient(builder).wrap_task(|task| REQUEST.scope(REQUEST.get(), task));
    let replica = connect(builder, &server).await;
    assert_eq!(REQUEST.scope(42, read(&replica, 1)).await, Some(42));
}

#[tokio::test]
#[ignore = "needs redis-server"]
async fn an_idle_replica_purges_what_has_expired() {
    let (server, database, clock) = (Server::start(), Database::new(), ManualClock::new());
    let (report, mut removals) = tokio::sync::mpsc::unbounded_channel();
    let cache = ShardedLfu::builder(10).time_to_live(NEVER).clock(clock.clone());
    let cache = cache.removal_listener(move |key, _, _| _ = report.send(*key)).build();
    let replica = connect(database.builder(cache).purge_every(millis(10)), &server).await;
    read(&replica, 1).await;
    clock.advance(NEVER * 2);
    assert_eq!(tokio::time::timeout(PATIENCE, removals.recv()).await, Ok(Some(1)));
}

#[tokio::test]
#[ignore = "needs redis-server"]
async fn the_local_level_can_be_read_and_resized_and_holds_nothing_too_stale() {
    let (server, database, home) = (Server::start(), Database::new(), new_runtime());
    let settings = |it: Builder| it.max_staleness(millis(1000)).runtime(home.handle().clone());
    let replica = database.replica_with(&server, settings).await;
    replica.cache().set_capacity(500);
    until_local(&replica, 1).await;
    assert_eq!((replica.cache().peek(&1), replica.cache().capacity()), (Some(10), 500));
    // None of the cache's tasks can run meanwhile, so the call itself has to drop the value.
    home.spawn(async { std::thread::sleep(millis(2000)) });
    sleep(millis(1100)).await;
    assert_eq!(replica.cache().peek(&1), None);
    home.shutdown_background();
}
