//! One load among the replicas, and local hits after it.

use std::process::{Command, Stdio};
use std::{env, io};

use sharded_lfu::redis::NearCache;
use sharded_lfu::{LoadError, ShardedLfu};
use tokio::time::sleep;

use crate::rig::*;
use crate::server::Server;

#[tokio::test]
#[ignore = "needs redis-server"]
async fn a_value_stays_local_on_its_loader_and_on_its_readers() {
    let (server, database) = (Server::start(), Database::new());
    let replicas = [database.replica(&server).await, database.replica(&server).await];
    for key in 0..100 {
        database.set(key, key);
        for replica in &replicas {
            assert_eq!(read(replica, key).await, Some(key));
        }
    }
    for replica in &replicas {
        catch_up(replica).await;
    }
    server.pause();
    for (replica, expected) in replicas.iter().zip([(100, 100, 0), (100, 0, 100)]) {
        for key in 0..100 {
            assert_eq!(read(replica, key).await, Some(key));
        }
        let stats = replica.stats();
        assert_eq!((stats.local.hits, stats.loads, stats.redis_hits), expected);
    }
}

#[tokio::test]
#[ignore = "needs redis-server"]
async fn replicas_that_miss_together_run_one_load_and_all_keep_its_value() {
    let (server, database) = (Server::start(), Database::new());
    database.close();
    let mut replicas = Vec::new();
    for _ in 0..4 {
        replicas.push(database.replica(&server).await);
    }
    let reads = Vec::from_iter(replicas.iter().cycle().take(40).map(|it| start_read(it, 1)));
    until_claims(&server, 8).await;
    database.open();
    for read in reads {
        assert_eq!(read.await.unwrap(), Some(10));
    }
    for replica in &replicas {
        catch_up(replica).await;
        read(replica, 1).await;
        assert_eq!(replica.stats().local.hits, 1);
    }
    assert_eq!(database.loads(), 1);
}

#[tokio::test]
#[ignore = "needs redis-server"]
async fn an_absence_is_shared_with_those_who_waited_and_no_others() {
    let (server, database) = (Server::start(), Database::new());
    let [a, b] = [database.replica(&server).await, database.replica(&server).await];
    database.close();
    let reads = [start_read(&a, 2), start_read(&b, 2)];
    until_claims(&server, 3).await;
    database.open();
    for read in reads {
        assert_eq!(read.await.unwrap(), None);
    }
    assert_eq!(database.loads(), 1);
    database.set(2, 20);
    assert_eq!(read(&b, 2).await, Some(20));
}

#[tokio::test]
#[ignore = "needs redis-server"]
async fn a_remembered_absence_is_shared_until_it_is_invalidated() {
    let (server, database) = (Server::start(), Database::new());
    let remembering = |builder: Builder| builder.remember_absence(NEVER);
    let a = database.replica_with(&server, remembering).await;
    let b = database.replica_with(&server, remembering).await;
    for replica in [&a, &b, &a, &b] {
        assert_eq!(read(replica, 2).await, None);
    }
    assert_eq!((database.loads(), a.stats().local.hits, b.stats().local.hits), (1, 1, 1));
    database.set(2, 20);
    a.invalidate(&2).await.unwrap();
    until_reads(&b, 2, 20).await;
}

#[tokio::test]
#[ignore = "needs redis-server"]
async fn a_load_that_is_slower_than_the_lease_keeps_it() {
    let (server, database) = (Server::start(), Database::new());
    let a = database.replica_with(&server, |builder| builder.lease(millis(2400))).await;
    let b = database.replica(&server).await;
    let first = database.hold_read(&a, 1).await;
    let second = start_read(&b, 1);
    sleep(millis(3000)).await;
    database.open();
    assert_eq!((first.await.unwrap(), second.await.unwrap()), (Some(10), Some(10)));
    assert_eq!(database.loads(), 1);
}

#[tokio::test]
#[ignore = "needs redis-server"]
async fn another_replica_takes_over_from_a_process_that_is_killed() {
    const URL: &str = "DOOMED_REPLICA_URL";
    let database = Database::new();
    if let Ok(url) = env::var(URL) {
        let builder = database.builder(ShardedLfu::new(10)).lease(millis(1000));
        database.close();
        read(&builder.connect(&url, "rows").await.unwrap(), 1).await;
        unreachable!("the load never ends");
    }
    let server = Server::start();
    let mut doomed = Command::new(env::current_exe().unwrap())
        .args(["--ignored", "another_replica_takes_over_from_a_process_that_is_killed"])
        .env(URL, server.url())
        .stdout(Stdio::null())
        .spawn()
        .unwrap();
    let lease = b"sharded-lfu:rows:l:\x01".to_vec();
    until("it took the lease", async || server.keys().contains(&lease)).await;
    let survivor = database.replica(&server).await;
    let waiting = start_read(&survivor, 1);
    until_claims(&server, 1).await;
    doomed.kill().unwrap();
    doomed.wait().unwrap();
    assert!(server.ask::<i64>(("PTTL", &lease)) <= 1000);
    assert_eq!(waiting.await.unwrap(), Some(10));
    assert_eq!(server.keys(), [b"sharded-lfu:rows:v:\x01"]);
}

#[tokio::test]
#[ignore = "needs redis-server"]
async fn a_load_that_fails_panics_or_times_out_gives_its_lease_back() {
    let (server, database) = (Server::start(), Database::new());
    let broken = NearCache::builder(ShardedLfu::<u64, u64>::new(10), async |key| match key {
        1 => Err(io::Error::other("no database")),
        2 => panic!("a bug"),
        _ => std::future::pending().await,
    });
    let broken = patient(broken).load_timeout(millis(20));
    let broken = broken.connect(&server.url(), "rows").await.unwrap();
    assert!(matches!(broken.get(&1).await, Err(LoadError::Failed(_))));
    assert!(matches!(broken.get(&2).await, Err(LoadError::Panicked(_))));
    assert!(matches!(broken.get(&3).await, Err(LoadError::TimedOut)));
    let sound = database.replica(&server).await;
    assert_eq!(
        [read(&sound, 1).await, read(&sound, 2).await, read(&sound, 3).await],
        [Some(10), None, None]
    );
}

#[tokio::test]
#[ignore = "needs redis-server"]
async fn a_waiter_loads_for_itself_if_the_lease_keeps_changing_hands() {
    let (server, database) = (Server::start(), Database::new());
    let replica = database.replica(&server).await;
    let hand_to = |holder: u64| server.ask::<()>(("SET", b"sharded-lfu:rows:l:\x01", holder));
    hand_to(0);
    let (waiting, mut holder) = (start_read(&replica, 1), 0);
    until("it gave up waiting", async || {
        holder += 1;
        hand_to(holder);
        waiting.is_finished()
    })
    .await;
    assert_eq!(waiting.await.unwrap(), Some(10));
}

#[tokio::test]
#[ignore = "needs redis-server"]
async fn dropping_the_last_handle_gives_leases_back_and_closes_the_connection() {
    let (server, database) = (Server::start(), Database::new());
    let replica = database.replica(&server).await;
    let reading = database.hold_read(&replica, 1).await;
    reading.abort();
    drop(replica);
    until("it closed", async || server.figure("connected_clients:") == 1).await;
    assert!(server.keys().is_empty());
}
