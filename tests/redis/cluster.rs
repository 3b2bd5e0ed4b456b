//! What only a cluster has: several masters, and slots that move between them.

use futures_lite::future::poll_once;
use sharded_lfu::ShardedLfu;
use sharded_lfu::redis::ErrorKind;

use crate::deployment::cluster::{Migration, slots_in_use};
use crate::deployment::{Deployment, Failover, Topology};
use crate::rig::*;
use crate::server::{Server, major_version};

const KEYS: u64 = 120;

/// Runs a test on a cluster with tracking and on one without. Every key has the value 1.
fn on_both_clusters(test: impl AsyncFn(Deployment, Database) + Sync) {
    let run = |topology: Topology| {
        let database = Database::new();
        (0..KEYS).for_each(|key| database.set(key, 1));
        new_runtime().block_on(test(Deployment::start(topology), database));
    };
    std::thread::scope(|scope| {
        if Topology::ClusterWithoutTracking.is_possible() {
            scope.spawn(|| run(Topology::ClusterWithoutTracking));
        }
        run(Topology::Cluster);
    });
}

async fn read_all(replica: &Replica) -> Vec<Option<u64>> {
    read_many(replica, &Vec::from_iter(0..KEYS)).await
}

/// Each of the keys encodes as one byte, with which its record's name ends.
fn keys_on(master: &Server) -> Vec<u64> {
    let keys = records(master).into_iter().map(|record| u64::from(*record.last().unwrap()));
    keys.filter(|&key| key < KEYS).collect()
}

async fn is_local(replica: &Replica, key: u64) -> bool {
    poll_once(replica.get(&key)).await.is_some()
}

#[test]
#[ignore = "needs redis-server"]
fn any_node_leads_to_all_masters_and_the_keys_spread_over_them() {
    on_both_clusters(async |servers, database| {
        for node in servers.pairs.iter().flat_map(|pair| [&pair.primary, &pair.standby]) {
            assert_eq!(read_all(&database.replica(node).await).await, [Some(1); KEYS as usize]);
        }
        assert_eq!(database.loads(), KEYS);
        for master in servers.primaries() {
            let share = keys_on(master).len() as u64;
            assert!((KEYS / 5..KEYS / 2).contains(&share), "a master has {share} of {KEYS} keys");
        }

        database.replica(&servers).await.invalidate_all().await.unwrap();
        let scans = servers.figure("cmdstat_scan:calls=");
        database.replica(&servers).await;
        let scans_to_connect = servers.figure("cmdstat_scan:calls=") - scans;
        assert_eq!(scans, scans_to_connect * 7, "clearing a name takes no scan");

        let other_database = format!("{}/3", servers.url());
        let refusal = database.builder(ShardedLfu::new(1)).connect(&other_database, "rows").await;
        // A cluster of Valkey 9 can have more databases, but has one by default.
        let refusal = refusal.unwrap_err().to_string().to_lowercase();
        assert!(refusal.contains("cluster") || refusal.contains("db index"), "{refusal}");
    });
}

#[test]
#[ignore = "needs redis-server"]
fn trouble_on_one_master_drops_only_its_keys() {
    on_both_clusters(async |mut servers, database| {
        let impatient = |it: Builder| it.timeout(millis(1000)).max_staleness(millis(4000));
        let holder = database.replica_with(&servers, impatient).await;
        let writer = database.replica(&servers).await;
        // Master 0 is the one that the URL names.
        for (value, trouble) in (2..).zip(["dropped links", "a freeze", "a crash"]) {
            for key in 0..KEYS {
                until_local(&holder, key).await;
            }
            let troubled = keys_on(&servers.pairs[0].primary);
            let others = Vec::from_iter((0..KEYS).filter(|key| !troubled.contains(key)));
            match trouble {
                "dropped links" => servers.pairs[0].primary.drop_clients(),
                "a freeze" => servers.pairs[0].primary.pause(),
                _ => servers.pairs[0].primary.kill(),
            }
            if trouble == "dropped links" {
                until("a key was dropped", async || !is_local(&holder, troubled[0]).await).await;
            } else {
                troubled.iter().for_each(|&key| database.set(key, value));
                for &key in &troubled {
                    until_reads(&holder, key, value).await;
                }
                assert!(holder.invalidate(&troubled[0]).await.is_err());
                assert!(!holder.stats().is_connected);
            }
            for &key in &others {
                assert!(is_local(&holder, key).await, "{trouble} cost key {key} of another master");
            }
            // The other masters still carry invalidations and values.
            database.set(others[0], value);
            writer.invalidate(&others[0]).await.unwrap();
            until_reads(&holder, others[0], value).await;
            let hits = writer.stats().redis_hits;
            assert_eq!(read(&writer, others[0]).await, Some(value));
            assert_eq!(writer.stats().redis_hits, hits + 1);

            match trouble {
                "dropped links" => {}
                "a freeze" => servers.pairs[0].primary.resume(),
                _ => servers.restart_primary(0),
            }
            until_connected(&holder, true).await;
        }
    });
}

#[test]
#[ignore = "needs redis-server"]
fn a_replica_outlives_the_node_that_its_url_names() {
    on_both_clusters(async |mut servers, database| {
        let replica = database.replica_with(&servers, |it| it.max_staleness(millis(2000))).await;
        read_all(&replica).await;
        let moved = keys_on(&servers.pairs[0].primary)[0];
        servers.fail_over(0, Failover::Crash);
        servers.pairs[0].standby.kill();
        until("it used the new master", async || replica.invalidate(&moved).await.is_ok()).await;
        until_connected(&replica, true).await;
        until_local(&replica, moved).await;
        database.set(moved, 2);
        database.replica(&servers).await.invalidate(&moved).await.unwrap();
        until_reads(&replica, moved, 2).await;
    });
}

/// After a slot has moved, its old master says nothing more about it, and still answers.
#[test]
#[ignore = "needs redis-server"]
fn a_replica_that_only_hits_hears_of_keys_whose_slot_has_moved() {
    on_both_clusters(async |servers, database| {
        let holder = database.replica_with(&servers, |it| it.max_staleness(millis(4000))).await;
        read_all(&holder).await;
        let (source, before) = (&servers.pairs[0].primary, keys_on(&servers.pairs[0].primary));
        let slots = Vec::from_iter(slots_in_use(source).into_iter().step_by(3));
        Migration::begin(&servers.pairs, 0, 1, slots).finish();
        let moved = Vec::from_iter(before.iter().filter(|key| !keys_on(source).contains(key)));
        assert!(!moved.is_empty());

        let writer = database.replica(&servers).await;
        for value in [2, 3] {
            for &&key in &moved {
                database.set(key, value);
                writer.invalidate(&key).await.unwrap();
            }
            for &&key in &moved {
                until_reads(&holder, key, value).await;
                until_local(&holder, key).await;
            }
        }
        for key in keys_on(&servers.pairs[2].primary) {
            assert!(is_local(&holder, key).await);
        }
    });
}

#[test]
#[ignore = "needs redis-server"]
fn an_invalidation_in_the_middle_of_a_migration_is_not_lost() {
    on_both_clusters(async |servers, database| {
        let impatient = |it: Builder| it.timeout(millis(200)).max_staleness(millis(2000));
        let writer = database.replica_with(&servers, impatient).await;
        let holder = database.replica_with(&servers, impatient).await;
        read_all(&holder).await;
        let source = &servers.pairs[0].primary;
        let keys = keys_on(source);
        let migration = Migration::begin(&servers.pairs, 0, 1, slots_in_use(source));
        for (step, keys) in keys[..4].chunks(2).enumerate() {
            if step == 1 {
                migration.move_keys();
            }
            for key in keys {
                database.set(*key, 2);
                _ = writer.invalidate(key).await;
                assert_eq!(read(&writer, *key).await, Some(2));
            }
        }
        migration.finish();
        until_connected(&writer, true).await;
        let newcomer = database.replica(&servers).await;
        for &key in &keys[..4] {
            assert_eq!((read(&writer, key).await, read(&newcomer, key).await), (Some(2), Some(2)));
            until_reads(&holder, key, 2).await;
        }
    });
}

#[tokio::test]
#[ignore = "needs redis-server"]
async fn a_cluster_with_neither_tracking_nor_sharded_channels_is_refused() {
    if major_version() < 7 {
        let servers = Deployment::start(Topology::ClusterWithoutTracking);
        let builder = Database::new().builder(ShardedLfu::new(1));
        let error = builder.connect(&servers.url(), "rows").await.unwrap_err();
        assert_eq!(error.kind(), ErrorKind::Unsupported, "{error}");
    }
}
