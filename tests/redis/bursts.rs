//! Bursts of misses, whose leases must outlast the queues in the replica and in its runtime.

use sharded_lfu::ShardedLfu;
use tokio::time::sleep;

use crate::deployment::{Deployment, Topology};
use crate::rig::*;
use crate::server::{Server, wait_until};

async fn read_all_at_once(replica: &Replica, keys: u64) {
    let reads = Vec::from_iter((0..keys).map(|key| {
        let replica = replica.clone();
        tokio::spawn(async move { replica.get(&key).await.unwrap() })
    }));
    for (key, read) in (0..).zip(reads) {
        assert_eq!(read.await.unwrap(), Some(key));
    }
}

/// The replicas miss every key at once, and then a new one must find them in Redis.
async fn cold_burst(topology: Topology, replicas: usize) {
    const KEYS: u64 = 20_000;
    let (deployment, database) = (Deployment::start(topology), Database::new());
    (0..KEYS).for_each(|key| database.set(key, key));
    let connect = async || {
        let builder = database.builder(ShardedLfu::new(2 * KEYS as usize)).lease(millis(3000));
        builder.connect(&deployment.url(), "rows").await.unwrap()
    };
    let mut connected = Vec::new();
    for _ in 0..replicas {
        connected.push(connect().await);
    }
    let start = |replica| tokio::spawn(async move { read_all_at_once(&replica, KEYS).await });
    let bursts = Vec::from_iter(connected.into_iter().map(start));
    for burst in bursts {
        burst.await.unwrap();
    }
    read_all_at_once(&connect().await, KEYS).await;
    assert!(database.loads() < KEYS + KEYS / 100, "{} loads", database.loads());
}

#[tokio::test(flavor = "multi_thread", worker_threads = 2)]
#[ignore = "needs redis-server"]
async fn a_cold_burst_on_a_cluster_loads_each_key_once() {
    cold_burst(Topology::Cluster, 1).await;
}

#[tokio::test(flavor = "multi_thread", worker_threads = 2)]
#[ignore = "needs redis-server"]
async fn two_replicas_in_one_cold_burst_load_each_key_once() {
    cold_burst(Topology::Primary, 2).await;
}

#[test]
#[ignore = "needs redis-server"]
fn a_grant_that_waits_in_a_busy_runtime_until_it_expires_is_not_wasted() {
    let (server, database) = (Server::start(), Database::new());
    let (home, busy) = (new_runtime(), runtime_that_goes_idle());
    let replica = home.block_on(database.replica_with(&server, |it| it.lease(millis(1500))));
    let is_leased = || server.keys().iter().any(|it| it.starts_with(b"sharded-lfu:rows:l:"));
    // The server answers only once the load's runtime has stopped running its tasks.
    server.pause();
    let reading = busy.spawn(async move { read(&replica, 1).await });
    busy.block_on(async { sleep(millis(100)).await });
    server.resume();
    wait_until("the lease was granted", is_leased);
    wait_until("the lease expired", || !is_leased());
    assert_eq!(busy.block_on(reading).unwrap(), Some(10));
    assert_eq!((records(&server).len(), database.loads()), (1, 1));
}

#[tokio::test(flavor = "multi_thread", worker_threads = 2)]
#[ignore = "needs redis-server"]
async fn many_loads_that_outlast_the_lease_are_all_stored() {
    const KEYS: u64 = 1000;
    let (servers, database) = (Deployment::start(Topology::Cluster), Database::new());
    (0..KEYS).for_each(|key| database.set(key, key));
    let replica = database.replica_with(&servers, |it| it.lease(millis(3000))).await;
    database.close();
    let burst = tokio::spawn(async move { read_all_at_once(&replica, KEYS).await });
    until_loads(&database, KEYS).await;
    sleep(millis(3500)).await;
    database.open();
    burst.await.unwrap();
    let stored: usize = servers.primaries().map(|master| records(master).len()).sum();
    assert_eq!((stored as u64, database.loads()), (KEYS, KEYS));
}

#[tokio::test(flavor = "multi_thread", worker_threads = 2)]
#[ignore = "needs redis-server"]
async fn a_burst_of_invalidations_is_confirmed() {
    let (server, database) = (Server::start(), Database::new());
    let replica = database.replica_with(&server, |it| it.timeout(millis(2000))).await;
    for invalidation in Vec::from_iter((0..20_000).map(|key| replica.invalidate(&key))) {
        invalidation.await.unwrap();
    }
}
