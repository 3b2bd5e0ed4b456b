//! A write beats a load, on every replica.

use std::thread;

use sharded_lfu::ShardedLfu;

use crate::rig::*;
use crate::server::Server;

#[tokio::test]
#[ignore = "needs redis-server"]
async fn an_invalidation_holds_at_once_here_and_with_its_notice_elsewhere() {
    let (server, database) = (Server::start(), Database::new());
    let [a, b] = [database.replica(&server).await, database.replica(&server).await];
    for value in 0..100 {
        database.set(1, value);
        a.invalidate(&1).await.unwrap();
        assert_eq!(read(&a, 1).await, Some(value));
        catch_up(&b).await;
        assert_eq!(read(&b, 1).await, Some(value));
    }
    assert_eq!(database.loads(), 100);
}

#[tokio::test]
#[ignore = "needs redis-server"]
async fn a_load_that_began_before_an_invalidation_is_stored_nowhere() {
    for is_all in [false, true] {
        let HeldLoad { server, database, loading: a, other: b, early } = HeldLoad::start().await;
        if is_all { b.invalidate_all().await } else { b.invalidate(&1).await }.unwrap();
        database.open();
        assert_eq!(early.await.unwrap(), Some(10));
        assert!(server.keys().is_empty());
        assert_eq!((read(&a, 1).await, read(&b, 1).await), (Some(11), Some(11)));
    }
}

#[tokio::test]
#[ignore = "needs redis-server"]
async fn a_read_after_the_notice_does_not_join_the_older_load() {
    let HeldLoad { server: _server, database, loading: a, other: b, early } =
        HeldLoad::start().await;
    b.invalidate(&1).await.unwrap();
    catch_up(&a).await;
    let late = start_read(&a, 1);
    until_loads(&database, 2).await;
    database.open();
    assert_eq!((early.await.unwrap(), late.await.unwrap()), (Some(10), Some(11)));
    assert_eq!((read(&a, 1).await, read(&b, 1).await), (Some(11), Some(11)));
}

#[tokio::test(flavor = "multi_thread", worker_threads = 2)]
#[ignore = "needs redis-server"]
async fn a_notice_between_the_read_from_redis_and_the_local_store_wins() {
    let (server, database) = (Server::start(), Database::new());
    let writer = database.replica(&server).await;
    read(&writer, 1).await;
    // The weigher runs in that very gap.
    let (arrive, mut arrived) = tokio::sync::mpsc::unbounded_channel();
    let cache = ShardedLfu::builder(100).weigher(move |_, &value| {
        let (leave, left) = std::sync::mpsc::channel::<()>();
        if value == 10 && arrive.send(leave).is_ok() {
            tokio::task::block_in_place(|| _ = left.recv());
        }
        1
    });
    let reader = database.replica_of(&server, cache).await;
    let early = start_read(&reader, 1);
    let leave = arrived.recv().await;
    database.set(1, 11);
    writer.invalidate(&1).await.unwrap();
    catch_up(&reader).await;
    drop(leave);
    assert_eq!(early.await.unwrap(), Some(10));
    assert_eq!(read(&reader, 1).await, Some(11));
}

#[tokio::test]
#[ignore = "needs redis-server"]
async fn a_load_whose_lease_has_gone_is_returned_but_not_kept() {
    let HeldLoad { server, database, loading, early, .. } = HeldLoad::start().await;
    assert_eq!(server.ask::<u32>(("DEL", server.keys())), 1);
    database.open();
    assert_eq!(early.await.unwrap(), Some(10));
    assert_eq!(read(&loading, 1).await, Some(11));
}

#[tokio::test]
#[ignore = "needs redis-server"]
async fn an_invalidation_goes_on_if_its_future_is_dropped_on_any_thread() {
    let (server, database) = (Server::start(), Database::new());
    let [a, b] = [database.replica(&server).await, database.replica(&server).await];
    assert_eq!(read(&b, 1).await, Some(10));
    database.set(1, 11);
    thread::spawn(move || drop(a.invalidate(&1))).join().unwrap();
    until_reads(&b, 1, 11).await;
}

#[tokio::test]
#[ignore = "needs redis-server"]
async fn deleting_a_record_by_hand_or_flushing_reaches_the_replicas() {
    let (server, database) = (Server::start(), Database::new());
    let replica = database.replica(&server).await;
    read(&replica, 1).await;
    database.set(1, 11);
    server.ask::<()>(("DEL", server.keys()));
    until_reads(&replica, 1, 11).await;
    database.set(1, 12);
    server.run("FLUSHALL");
    until_reads(&replica, 1, 12).await;
}

#[tokio::test]
#[ignore = "needs redis-server"]
async fn a_listener_that_panics_does_not_stop_the_notices() {
    let (server, database) = (Server::start(), Database::new());
    let cache = ShardedLfu::builder(100).removal_listener(|_, _, _| panic!("a bug"));
    let [a, b] = [database.replica(&server).await, database.replica_of(&server, cache).await];
    for value in 0..3 {
        database.set(1, value);
        a.invalidate(&1).await.unwrap();
        until_reads(&b, 1, value).await;
    }
    assert_eq!(b.stats().errors, 0);
}
