//! Bursts, frozen replicas, and a server that is short of memory or full of other data.

use std::io::{BufRead, BufReader, Write};
use std::net::{Ipv4Addr, TcpStream};

use tokio::task::JoinSet;
use tokio::time::sleep;

use crate::deployment::{Deployment, Proxy, Topology};
use crate::rig::*;
use crate::server::{Server, WITHOUT_CLIENT, major_version};

/// Far less than a burst takes in a debug build, and far more than a busy machine stalls for.
fn with_timeouts(builder: Builder) -> Builder {
    builder.timeout(millis(2000)).max_staleness(millis(8000))
}

/// Gives the keys below `count` the value 10 in Redis, faster than a replica could.
async fn fill(server: &Server, count: u64) {
    read(&Database::new().replica(server).await, 1).await;
    let copy = "local record = redis.call('GET', KEYS[1])
        for key = 0, ARGV[1] - 1 do
          redis.call('SET', 'sharded-lfu:rows:v:' .. cmsgpack.pack(key), record, 'EX', 3600)
        end";
    server.ask::<()>(("EVAL", copy, 1, records(server), count));
}

fn start_burst(replica: &Replica, keys: u64) -> JoinSet<Option<u64>> {
    JoinSet::from_iter((0..keys).map(|key| {
        let replica = replica.clone();
        async move { replica.get(&key).await.unwrap() }
    }))
}

#[tokio::test]
#[ignore = "needs redis-server"]
async fn a_burst_for_keys_that_redis_holds_is_answered_by_redis() {
    let (server, database) = (Server::start(), Database::new());
    fill(&server, 100_000).await;
    let replica = database.replica_with(&server, with_timeouts).await;
    let answers = start_burst(&replica, 100_000).join_all().await;
    let from_redis = answers.iter().filter(|&&answer| answer == Some(10)).count();
    assert!(database.loads() < 1000 && from_redis > 99_000, "{:?}", replica.stats());
}

#[tokio::test]
#[ignore = "needs redis-server"]
async fn bursts_of_misses_and_of_invalidations_all_reach_a_cluster() {
    const KEYS: u64 = 3000;
    let (servers, database) = (Deployment::start(Topology::Cluster), Database::new());
    let stored = || servers.primaries().map(|master| records(master).len() as u64).sum::<u64>();
    (0..KEYS).for_each(|key| database.set(key, key));
    for _ in 0..2 {
        start_burst(&database.replica_with(&servers, with_timeouts).await, KEYS).join_all().await;
        assert_eq!((database.loads(), stored()), (KEYS, KEYS));
    }
    let writer = database.replica_with(&servers, with_timeouts).await;
    for invalidation in Vec::from_iter((0..KEYS).map(|key| writer.invalidate(&key))) {
        invalidation.await.unwrap();
    }
    assert_eq!((stored(), writer.stats().errors), (0, 0));
}

#[tokio::test]
#[ignore = "needs redis-server"]
async fn lookups_are_pipelined_but_only_so_many_are_in_flight() {
    const KEYS: u64 = 4000;
    let (server, database) = (Server::start(), Database::new());
    fill(&server, KEYS).await;
    let proxy = Proxy::to(&server);
    let replica = database.replica(&proxy).await;
    server.run("CONFIG RESETSTAT");
    proxy.hold_replies();
    let keys = Vec::from_iter(0..KEYS);
    let call = tokio::spawn(async move { read_many(&replica, &keys).await });
    let lookups = || server.figure("cmdstat_get:calls=");
    until("many lookups were sent before any reply", async || lookups() >= 100).await;
    let mut seen = 0;
    while seen != lookups() {
        seen = lookups();
        sleep(millis(200)).await;
    }
    assert!(seen < KEYS / 2, "{seen} lookups were in flight");
    proxy.release_replies();
    assert!(call.await.unwrap().iter().all(|&answer| answer == Some(10)));
    assert_eq!(database.loads(), 0);
}

#[tokio::test]
#[ignore = "needs redis-server"]
async fn a_queue_behind_a_silent_server_goes_to_the_loader() {
    let (server, database) = (Server::start(), Database::new());
    let replica = database.replica_with(&server, |it| it.timeout(millis(100))).await;
    server.pause();
    let burst = tokio::time::timeout(PATIENCE, start_burst(&replica, 2000).join_all()).await;
    assert_eq!((burst.unwrap().len(), database.loads()), (2000, 2000));
}

#[test]
#[ignore = "needs redis-server"]
fn a_frozen_replica_is_disconnected_before_its_notices_evict_anything() {
    let limits = ["--maxmemory", "12mb", "--maxmemory-policy", "allkeys-lru"];
    // Without `CLIENT` only the server can disconnect it, so the server's limit has to fit.
    let lower_limit = ["--client-output-buffer-limit", "pubsub", "4mb", "0", "0"];
    let mut setups = vec![Vec::new(), [&WITHOUT_CLIENT[..], &lower_limit].concat()];
    // Here the writer hears of no change but its own, and may still list and kill clients.
    let untracked = "--user default on nopass ~* &* +@all -client|tracking";
    setups.extend((major_version() >= 7).then(|| untracked.split(' ').collect()));
    for options in setups {
        let server = Server::with(&[&limits[..], &options].concat());
        fill_with_other_data(&server, "other", 1000, 1000);
        // Nothing reads its socket while this is idle.
        let frozen = runtime_that_goes_idle();
        let database = Database::new();
        let sleeper = frozen.block_on(database.replica(&server));
        assert_eq!(frozen.block_on(read(&sleeper, 1)), Some(10));
        let its_connections = server.listeners();
        assert!(!its_connections.is_empty());

        new_runtime().block_on(async {
            let writer = constant::<String, u64>(&server, "rows", 0).await;
            // A long key makes 2 MB of notices a second, as 30,000 changes of short keys would.
            let key = "x".repeat(10_000);
            while server.listeners().iter().any(|id| its_connections.contains(id)) {
                writer.invalidate(&key).await.unwrap();
                assert_eq!(server.figure("evicted_keys:"), 0);
                sleep(millis(4)).await;
            }
            assert_eq!(writer.stats().errors, 0);
            database.set(1, 11);
            database.replica(&server).await.invalidate(&1).await.unwrap();
        });
        assert_eq!(server.figure("evicted_keys:"), 0);
        frozen.block_on(until_reads(&sleeper, 1, 11));
    }
}

#[tokio::test]
#[ignore = "needs redis-server"]
async fn keys_that_are_hot_locally_outlast_colder_ones_in_redis() {
    let check = async |policy: &str| {
        let limits = ["--maxmemory", "12mb", "--maxmemory-policy", policy];
        let server = Server::with(&[&limits[..], &["--maxmemory-samples", "64"]].concat());
        let (database, hot) = (Database::new(), Vec::from_iter(0..20));
        hot.iter().for_each(|&key| database.set(key, key));
        let replica = database.replica(&server).await;
        read_many(&replica, &hot).await;
        // Redis counts idle time in seconds, and the other data must be the younger.
        sleep(millis(1100)).await;
        fill_with_other_data(&server, "first", 3500, 2000);

        let warmth = |key: &[u8]| match policy {
            "allkeys-lru" => -server.ask::<i64>(("OBJECT", "IDLETIME", key)),
            _ => server.ask(("OBJECT", "FREQ", key)),
        };
        until("Redis saw that the keys are hot", async || {
            read_many(&replica, &hot).await;
            sleep(millis(50)).await;
            records(&server).iter().all(|record| warmth(record) > warmth(b"first3500"))
        })
        .await;
        for batch in 0..25 {
            fill_with_other_data(&server, &format!("second{batch}-"), 100, 2000);
        }
        assert!(server.figure("evicted_keys:") > 100);
        catch_up(&replica).await;
        read_many(&replica, &hot).await;
        assert_eq!((records(&server).len(), database.loads()), (20, 20), "{policy}");
    };
    tokio::join!(check("allkeys-lru"), check("allkeys-lfu"));
}

#[tokio::test]
#[ignore = "needs redis-server"]
async fn clearing_a_name_scans_the_server_once() {
    let (server, database) = (Server::start(), Database::new());
    fill_with_other_data(&server, "other", 20_000, 1);
    let replica = database.replica(&server).await;
    read(&replica, 1).await;
    let mut monitor = TcpStream::connect((Ipv4Addr::LOCALHOST, server.port.number)).unwrap();
    monitor.write_all(b"MONITOR\r\n").unwrap();
    let mut commands = BufReader::new(monitor).lines().map(Result::unwrap);
    assert_eq!(commands.next().unwrap(), "+OK");

    replica.invalidate_all().await.unwrap();
    server.run("ECHO the-end");
    let commands = commands.take_while(|command| !command.contains("the-end"));
    assert_eq!(commands.filter(|command| command.contains(r#"] "SCAN" "0""#)).count(), 1);
    assert_eq!(server.figure("db0:keys="), 20_000);
}

#[tokio::test]
#[ignore = "needs redis-server"]
async fn a_burst_that_outlasts_the_load_timeout_is_still_answered_by_redis() {
    const KEYS: u64 = 10_000;
    let (server, database) = (Server::start(), Database::new());
    fill(&server, KEYS).await;
    let strict = |it: Builder| it.load_timeout(millis(20)).max_concurrent_loads(4);
    let by_tasks =
        start_burst(&database.replica_with(&server, strict).await, KEYS).join_all().await;
    let replica = database.replica_with(&server, strict).await;
    let by_one_call = read_many(&replica, &Vec::from_iter(0..KEYS)).await;
    assert!(by_tasks.iter().chain(&by_one_call).all(|&answer| answer == Some(10)));
    assert_eq!(database.loads(), 0);
}
