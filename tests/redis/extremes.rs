//! Cases at the edges of the mechanisms for bursts, frozen replicas and failovers.

use std::io;

use sharded_lfu::ShardedLfu;
use sharded_lfu::redis::NearCache;
use tokio::runtime::{self, Runtime};
use tokio::task::JoinSet;

use crate::deployment::Proxy;
use crate::rig::*;
use crate::server::{Server, WITHOUT_CLIENT, wait_until};

/// It runs only inside `block_on`.
fn runtime_that_goes_idle() -> Runtime {
    runtime::Builder::new_current_thread().enable_all().build().unwrap()
}

fn follow(standby: &Server, primary: &Server) {
    primary.run("CONFIG SET repl-diskless-sync-delay 0");
    standby.run(&format!("REPLICAOF 127.0.0.1 {}", primary.port.number));
    let is_in_step = || standby.info("master_link_status:").as_deref() == Some("up");
    wait_until("the standby had copied its primary", is_in_step);
}

#[test]
#[ignore = "needs redis-server"]
fn a_burst_that_outlasts_the_load_timeout_is_still_answered_by_redis() {
    const KEYS: u64 = 30_000;
    let (server, database, runtime) = (Server::start(), Database::new(), new_runtime());
    runtime.block_on(async { read(&database.replica(&server).await, 1).await });
    let copy = "local record = redis.call('GET', KEYS[1])
        for key = 0, ARGV[1] - 1 do
          redis.call('SET', 'sharded-lfu:rows:v:' .. cmsgpack.pack(key), record)
        end";
    server.ask::<()>(("EVAL", copy, 1, records(&server), KEYS));
    let strict = |it: Builder| it.load_timeout(millis(20)).max_concurrent_loads(4);
    let replicas = [(); 2].map(|()| runtime.block_on(database.replica_with(&server, strict)));
    let burst = runtime.spawn(async move {
        let [by_tasks, by_one_call] = replicas;
        let reads = JoinSet::from_iter((0..KEYS).map(|key| {
            let replica = by_tasks.clone();
            async move { replica.get(&key).await.unwrap() }
        }));
        assert!(reads.join_all().await.iter().all(|&answer| answer == Some(10)));
        let answers = by_one_call.get_many(&Vec::from_iter(0..KEYS)).await.unwrap();
        assert!(answers.iter().all(|&answer| answer == Some(10)));
    });
    runtime.block_on(burst).unwrap();
    assert_eq!(database.loads(), 1);
}

#[test]
#[ignore = "needs redis-server"]
fn a_lookup_whose_runtime_has_stopped_does_not_hold_callers_elsewhere() {
    let (server, database, main) = (Server::start(), Database::new(), new_runtime());
    let impatient = |it: Builder| it.load_timeout(millis(2000)).lease(millis(500));
    let replica = main.block_on(database.replica_with(&server, impatient));
    let stopped = runtime_that_goes_idle();
    server.pause();
    let abandoned = async { tokio::time::timeout(millis(20), replica.get(&1)).await };
    stopped.block_on(abandoned).unwrap_err();
    server.resume();
    assert_eq!(main.block_on(read(&replica, 1)), Some(10));
}

#[tokio::test]
#[ignore = "needs redis-server"]
async fn a_burst_of_large_values_stays_under_a_subscribers_output_limit() {
    let server = Server::with(&["--client-output-buffer-limit", "pubsub 4mb 0 0"]);
    let (keys, value) = (Vec::from_iter(0..60_u64), "x".repeat(900_000));
    constant(&server, "pages", value.clone()).await.get_many(&keys).await.unwrap();
    let reader = constant(&server, "pages", String::new()).await;
    assert!(reader.get_many(&keys).await.unwrap().iter().all(|it| it.as_ref() == Some(&value)));
    assert_eq!((reader.stats().errors, reader.stats().reconnects), (0, 0));
}

#[tokio::test]
#[ignore = "needs redis-server"]
async fn a_value_above_the_default_output_limit_is_shared() {
    let server = Server::start();
    for expected_loads in [1, 0] {
        let loader = async |_: u64| io::Result::Ok(Some("x".repeat(40 << 20)));
        let builder = patient(NearCache::builder(ShardedLfu::new(10), loader));
        let pages = builder.max_value_size(50 << 20).connect(&server.url(), "pages").await.unwrap();
        assert_eq!(pages.get(&1).await.unwrap().unwrap().len(), 40 << 20);
        assert_eq!((pages.stats().loads, pages.stats().errors), (expected_loads, 0));
    }
}

#[test]
#[ignore = "needs redis-server"]
fn the_others_disconnect_a_frozen_replica_from_a_server_below_the_output_limit() {
    let server = Server::with(&["--maxmemory", "12mb", "--maxmemory-policy", "allkeys-lru"]);
    fill_with_other_data(&server, "other", 1000, 1000);
    let frozen = runtime_that_goes_idle();
    let _sleeper = frozen.block_on(Database::new().replica(&server));
    let its_connections = server.listeners();
    new_runtime().block_on(async {
        let writer = constant::<String, u64>(&server, "rows", 0).await;
        for key in 0..10_000 {
            writer.invalidate(&format!("{key:2000}")).await.unwrap();
        }
        assert_eq!(writer.stats().errors, 0);
    });
    assert_eq!(server.figure("evicted_keys:"), 0);
    assert!(server.listeners().iter().all(|id| !its_connections.contains(id)));
}

#[tokio::test]
#[ignore = "needs redis-server"]
async fn a_connection_that_outlasts_a_failover_and_back_reads_no_old_record() {
    for options in [&[][..], &WITHOUT_CLIENT] {
        let (a, b, database) = (Server::with(options), Server::with(options), Database::new());
        let [writer, reader] = [database.replica(&a).await, database.replica(&a).await];
        read(&writer, 1).await;
        follow(&b, &a);
        b.run("REPLICAOF NO ONE");
        database.set(1, 11);
        writer.invalidate(&1).await.unwrap();
        drop(writer);
        // Nothing runs on this thread meanwhile, so the reader never sees its server as a standby.
        follow(&a, &b);
        a.run("REPLICAOF NO ONE");
        assert_eq!(records(&a).len(), 1);
        assert_eq!(read(&reader, 1).await, Some(11));
    }
}

#[tokio::test]
#[ignore = "needs redis-server"]
async fn a_first_standby_voids_no_record() {
    let (primary, standby, database) = (Server::start(), Server::start(), Database::new());
    let early = database.replica(&primary).await;
    read(&early, 1).await;
    follow(&standby, &primary);
    catch_up(&early).await;
    read(&database.replica(&primary).await, 1).await;
    // Redis 6 cannot show that it has never been a standby.
    if crate::server::major_version() > 6 {
        assert_eq!((database.loads(), early.stats().errors), (1, 0));
    }
}

#[tokio::test]
#[ignore = "needs redis-server"]
async fn a_value_goes_although_its_writer_told_only_the_old_primary_and_exited() {
    let (old, new, database) = (Server::start(), Server::start(), Database::new());
    let proxy = Proxy::to(&old);
    let reader = database.replica_with(&proxy, |it| it.max_staleness(millis(3000))).await;
    let writer = database.replica(&proxy).await;
    proxy.lead_to(&new);
    until("it moved", async || reader.stats().reconnects == 1 && reader.stats().is_connected).await;
    assert_eq!(read(&reader, 1).await, Some(10));
    database.set(1, 11);
    writer.invalidate(&1).await.unwrap();
    drop(writer);
    until_reads(&reader, 1, 11).await;
}
