//! A server that is dead, silent, full or demoted.

use std::thread;
use std::time::Instant;

use sharded_lfu::ShardedLfu;
use sharded_lfu::redis::ErrorKind;
use tokio::time::sleep;

use crate::rig::*;
use crate::server::{Port, Server};

#[tokio::test]
#[ignore = "needs redis-server"]
async fn a_lost_connection_empties_the_replica_and_the_next_one_is_tracked() {
    let (server, database) = (Server::start(), Database::new());
    let a = database.replica(&server).await;
    read(&a, 1).await;
    // Nothing runs on this thread meanwhile, so the replica cannot hear of the deletion.
    server.drop_clients();
    server.ask::<()>(("DEL", server.keys()));
    database.set(1, 11);
    until_reads(&a, 1, 11).await;
    until_connected(&a, true).await;
    assert_eq!((read(&a, 1).await, a.stats().reconnects), (Some(11), 1));
    database.set(1, 12);
    database.replica(&server).await.invalidate(&1).await.unwrap();
    until_reads(&a, 1, 12).await;
}

#[tokio::test]
#[ignore = "needs redis-server"]
async fn without_redis_the_loader_serves_once_per_key_and_sharing_resumes_by_itself() {
    let (mut server, database) = (Server::start(), Database::new());
    let replica = database.replica(&server).await;
    server.kill();
    database.close();
    let reads = Vec::from_iter((0..20).map(|_| start_read(&replica, 1)));
    until_loads(&database, 1).await;
    database.open();
    for read in reads {
        assert_eq!(read.await.unwrap(), Some(10));
    }
    assert_eq!((read(&replica, 1).await, database.loads()), (Some(10), 1));
    assert_eq!(replica.invalidate(&2).await.unwrap_err().kind(), ErrorKind::Unavailable);
    let stats = replica.stats();
    assert!(!stats.is_connected && stats.errors > 0 && stats.last_error.is_some());

    database.set(1, 11);
    server.restart();
    until_connected(&replica, true).await;
    assert_eq!(read(&replica, 1).await, Some(11));
    assert_eq!(server.keys().len(), 1);
}

#[tokio::test]
#[ignore = "needs redis-server"]
async fn a_silent_server_holds_up_one_read_and_fails_invalidations() {
    let (server, database) = (Server::start(), Database::new());
    let replica = database.replica_with(&server, |builder| builder.timeout(millis(100))).await;
    server.pause();
    for key in 1..20 {
        database.set(key, key);
        assert_eq!([read(&replica, key).await, read(&replica, key).await], [Some(key); 2]);
    }
    assert_eq!((replica.stats().errors, database.loads()), (1, 19));
    assert_eq!(replica.invalidate(&2).await.unwrap_err().kind(), ErrorKind::TimedOut);
    server.resume();
    until_connected(&replica, true).await;
    // The claim that timed out was granted late, and must not hold up the others.
    assert_eq!(read(&database.replica(&server).await, 1).await, Some(1));
}

#[tokio::test]
#[ignore = "needs redis-server"]
async fn a_replica_that_hears_nothing_stops_trusting_even_if_its_tasks_never_run() {
    let (server, database) = (Server::start(), Database::new());
    let impatient = |builder: Builder| builder.timeout(millis(100)).max_staleness(millis(300));
    let replica = database.replica_with(&server, impatient).await;
    read(&replica, 1).await;
    server.pause();
    for value in [11, 12] {
        database.set(1, value);
        thread::sleep(millis(400));
        assert_eq!(read(&replica, 1).await, Some(value));
    }
}

#[tokio::test]
#[ignore = "needs redis-server"]
async fn heartbeats_keep_an_idle_replica_trusting() {
    let (server, database) = (Server::start(), Database::new());
    let replica = database.replica_with(&server, |it| it.max_staleness(millis(2000))).await;
    read(&replica, 1).await;
    sleep(millis(2500)).await;
    read(&replica, 1).await;
    assert_eq!(replica.stats().local.hits, 1);
}

#[tokio::test]
#[ignore = "needs redis-server"]
async fn a_value_that_redis_never_saw_goes_in_time_though_the_connection_recovers() {
    let (server, database) = (Server::start(), Database::new());
    let impatient = |builder: Builder| builder.timeout(millis(50)).max_staleness(millis(1000));
    let replica = database.replica_with(&server, impatient).await;
    server.pause();
    assert_eq!(read(&replica, 1).await, Some(10));
    let loaded = Instant::now();
    server.resume();
    database.set(1, 11);
    tokio::time::sleep_until((loaded + millis(1050)).into()).await;
    assert_eq!(read(&replica, 1).await, Some(11));
}

#[tokio::test]
#[ignore = "needs redis-server"]
async fn a_failed_invalidation_holds_here_and_is_repeated() {
    for is_all in [false, true] {
        let (server, database) = (Server::start(), Database::new());
        let [a, b] = [database.replica(&server).await, database.replica(&server).await];
        assert_eq!((read(&a, 1).await, read(&b, 1).await), (Some(10), Some(10)));
        database.set(1, 11);
        server.run("ACL SETUSER default -del");
        let result = if is_all { a.invalidate_all().await } else { a.invalidate(&1).await };
        assert_eq!(result.unwrap_err().kind(), ErrorKind::Denied);
        assert_eq!((read(&a, 1).await, read(&b, 1).await), (Some(11), Some(10)));
        server.run("ACL SETUSER default +del");
        until_connected(&a, true).await;
        assert_eq!(read(&a, 1).await, Some(11));
        until_reads(&b, 1, 11).await;
    }
}

#[tokio::test]
#[ignore = "needs redis-server"]
async fn a_restart_from_an_older_dump_brings_back_no_invalidated_value() {
    let (mut server, database) = (Server::start(), Database::new());
    let replica = database.replica(&server).await;
    read(&replica, 1).await;
    server.run("SAVE");
    database.set(1, 11);
    replica.invalidate(&1).await.unwrap();
    server.restart();
    assert!(server.keys().contains(&b"sharded-lfu:rows:v:\x01".to_vec()));
    assert_eq!(read(&database.replica(&server).await, 1).await, Some(11));
}

#[tokio::test]
#[ignore = "needs redis-server"]
async fn a_full_server_that_evicts_nothing_still_serves_and_invalidates() {
    let (server, database) = (Server::start(), Database::new());
    let a = database.replica(&server).await;
    read(&a, 1).await;
    server.run("CONFIG SET maxmemory 1");
    let b = database.replica(&server).await;
    database.set(2, 20);
    assert_eq!((read(&b, 2).await, read(&b, 1).await), (Some(20), Some(10)));
    let stats = b.stats();
    assert_eq!((stats.redis_hits, stats.last_error.unwrap().kind()), (1, ErrorKind::OutOfMemory));
    database.set(2, 21);
    a.invalidate(&2).await.unwrap();
    until_reads(&b, 2, 21).await;
}

#[tokio::test]
#[ignore = "needs redis-server"]
async fn a_primary_that_is_demoted_is_left_until_it_is_one_again() {
    let (server, database) = (Server::start(), Database::new());
    let replica =
        database.builder(ShardedLfu::new(10)).connect(&server.url(), "rows").await.unwrap();
    let nobody = Port::reserve();
    server.run(&format!("REPLICAOF 127.0.0.1 {nobody}"));
    assert_eq!(read(&replica, 1).await, Some(10));
    let says_why = || replica.stats().last_error.unwrap().to_string().contains("is a replica");
    until("it looked for a primary", async || says_why()).await;
    server.run("REPLICAOF NO ONE");
    until_connected(&replica, true).await;
}

#[tokio::test]
#[ignore = "needs redis-server"]
async fn a_replica_that_only_hits_notices_that_its_server_was_demoted() {
    let (server, database) = (Server::start(), Database::new());
    let replica = database.replica_with(&server, |it| it.max_staleness(millis(2_000))).await;
    read(&replica, 1).await;
    // The write and its invalidation go to the new primary, of which this server hears nothing.
    let nobody = Port::reserve();
    server.run(&format!("REPLICAOF 127.0.0.1 {nobody}"));
    database.set(1, 11);
    until_reads(&replica, 1, 11).await;
}

#[tokio::test]
#[ignore = "needs redis-server"]
async fn a_loader_that_hangs_on_one_replica_does_not_stop_the_others_for_ever() {
    let (server, stuck, working) = (Server::start(), Database::new(), Database::new());
    let a = stuck.replica(&server).await;
    let b = working.replica_with(&server, |builder| builder.lease(millis(20))).await;
    stuck.close();
    let _hanging = start_read(&a, 1);
    until_loads(&stuck, 1).await;
    assert_eq!((read(&b, 1).await, working.loads()), (Some(10), 1));
}

#[tokio::test]
#[ignore = "needs redis-server"]
async fn a_lease_whose_load_ended_while_disconnected_is_given_back() {
    let (server, database) = (Server::start(), Database::new());
    let a = database.replica_with(&server, |builder| builder.lease(millis(3_600_000))).await;
    database.close();
    let load = start_read(&a, 1);
    until_loads(&database, 1).await;
    server.drop_clients();
    database.open();
    assert_eq!(load.await.unwrap(), Some(10));
    let is_lease = |key: &Vec<u8>| key.starts_with(b"sharded-lfu:rows:l:");
    until("the lease was given back", async || !server.keys().iter().any(is_lease)).await;
}
