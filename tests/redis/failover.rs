//! No sequence of failovers undoes an invalidation.

use sharded_lfu::ShardedLfu;

use crate::deployment::{Deployment, Failover, Proxy, Topology};
use crate::rig::*;
use crate::server::{Server, WITHOUT_CLIENT, major_version, wait_until};

on_each_topology! {
    #[test]
    an_invalidation_that_the_standby_missed_holds_through_a_failover_and_back,
    a_load_that_was_beaten_on_the_old_primary_is_not_stored_on_the_new_one,
}

/// Enough for every master of a cluster to have some.
const KEYS: [u64; 12] = [0, 1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11];

/// The writer has gone before the failover, so it cannot put things right by repeating itself.
fn an_invalidation_that_the_standby_missed_holds_through_a_failover_and_back(topology: Topology) {
    let (mut servers, database) = (Deployment::start(topology), Database::new());
    new_runtime().block_on(async {
        let connect = async |servers: &Deployment, name| {
            database.builder(ShardedLfu::new(100)).connect(&servers.url(), name).await.unwrap()
        };
        // Reading a record may replace it, so each step of the test has a name of its own.
        let names = [["there", "all-there"], ["back", "all-back"]];
        KEYS.iter().for_each(|&key| database.set(key, 1));
        for name in names.as_flattened() {
            read_many(&connect(&servers, name).await, &KEYS).await;
        }
        servers.pairs[0].wait_for_standby();
        servers.pairs[0].break_replication();
        KEYS.iter().for_each(|&key| database.set(key, 2));
        for [by_key, at_once] in names {
            let writer = connect(&servers, by_key).await;
            for key in &KEYS {
                writer.invalidate(key).await.unwrap();
            }
            connect(&servers, at_once).await.invalidate_all().await.unwrap();
        }
        for names in names {
            servers.fail_over(0, Failover::Planned);
            assert!(!records(&servers.pairs[0].primary).is_empty(), "the old records are back");
            for name in names {
                let reader = connect(&servers, name).await;
                assert_eq!(read_many(&reader, &KEYS).await, [Some(2); 12], "{name}");
            }
        }
    });
}

fn a_load_that_was_beaten_on_the_old_primary_is_not_stored_on_the_new_one(topology: Topology) {
    let (mut servers, slow, quick) =
        (Deployment::start(topology), Database::new(), Database::new());
    new_runtime().block_on(async {
        KEYS.iter().for_each(|&key| slow.set(key, 1));
        KEYS.iter().for_each(|&key| quick.set(key, 2));
        let loader = slow.replica_with(&servers, |it| it.max_staleness(millis(2000))).await;
        slow.close();
        let early = KEYS.map(|key| start_read(&loader, key));
        until_loads(&slow, 12).await;
        // The standby has the leases, and never hears that they were taken away.
        servers.pairs[0].wait_for_standby();
        servers.pairs[0].break_replication();
        let writer = quick.replica(&servers).await;
        for key in &KEYS {
            writer.invalidate(key).await.unwrap();
        }
        drop(writer);
        servers.fail_over(0, Failover::Planned);
        let has_moved = || loader.stats().is_connected && loader.stats().reconnects > 0;
        until("the loader found the new primary", async || has_moved()).await;
        slow.open();
        for read in early {
            read.await.unwrap();
        }
        assert_eq!(read_many(&quick.replica(&servers).await, &KEYS).await, [Some(2); 12]);
    });
}

/// `switch` sends new connections to another primary, and leaves the old one accepting writes.
async fn check_with_the_old_primary_left_running(address: &str, switch: impl FnOnce()) {
    let database = Database::new();
    let connect = async || {
        let builder = database.builder(ShardedLfu::new(10)).max_staleness(millis(2000));
        builder.connect(address, "rows").await.unwrap()
    };
    database.set(2, 20);
    let (writer, reader) = (connect().await, connect().await);
    until_local(&reader, 2).await;
    switch();
    let newcomer = connect().await;
    until_local(&newcomer, 1).await;

    // This goes to the old primary, unless the writer has been very quick.
    database.set(1, 11);
    _ = writer.invalidate(&1).await;
    database.set(2, 21);
    newcomer.invalidate(&2).await.unwrap();
    until("the writer moved", async || {
        assert_eq!(read(&writer, 1).await, Some(11));
        writer.stats().reconnects > 0 && writer.stats().is_connected
    })
    .await;
    assert_eq!(read(&writer, 1).await, Some(11));
    until_reads(&newcomer, 1, 11).await;
    // This replica only has hits, so no failed request tells it of the change.
    until_reads(&reader, 2, 21).await;
}

#[tokio::test(flavor = "multi_thread", worker_threads = 1)]
#[ignore = "needs redis-server"]
async fn replicas_leave_an_old_primary_that_is_left_running_and_bring_their_invalidations() {
    for topology in [Topology::Primary, Topology::PrimaryWithoutTracking, Topology::Sentinel] {
        let mut servers = Deployment::start(topology);
        let url = servers.url();
        let switch = || servers.promote_standby(0, Failover::Planned);
        check_with_the_old_primary_left_running(&url, switch).await;
    }
}

#[tokio::test(flavor = "multi_thread", worker_threads = 1)]
#[ignore = "needs redis-server"]
async fn replicas_follow_a_sentinel_failover_behind_an_address_that_follows_it() {
    let mut servers = Deployment::start(Topology::Sentinel);
    let address = Proxy::to(&servers.pairs[0].primary);
    let switch = || {
        servers.promote_standby(0, Failover::Planned);
        address.lead_to(&servers.pairs[0].primary);
    };
    check_with_the_old_primary_left_running(&address.url(), switch).await;
}

fn follow(standby: &Server, primary: &Server) {
    standby.run(&format!("REPLICAOF 127.0.0.1 {}", primary.port));
    let is_linked = || standby.info("master_link_status:").as_deref() == Some("up");
    wait_until("the standby had copied its primary", is_linked);
}

#[tokio::test]
#[ignore = "needs redis-server"]
async fn a_connection_that_outlasts_a_failover_and_back_reads_no_old_record() {
    for options in [&[][..], &WITHOUT_CLIENT] {
        let (a, b, database) = (Server::with(options), Server::with(options), Database::new());
        follow(&b, &a);
        let [writer, reader] = [database.replica(&a).await, database.replica(&a).await];
        read(&writer, 1).await;
        until("the standby had the record", async || !records(&b).is_empty()).await;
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
    if major_version() > 6 {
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
