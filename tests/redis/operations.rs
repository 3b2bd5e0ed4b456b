//! What operators do to a server while a service runs, and the set-ups that they give it.

use std::io;
use std::sync::Arc;
use std::sync::atomic::AtomicU32;
use std::sync::atomic::Ordering::SeqCst;
use std::time::{Duration, Instant};

use sharded_lfu::ShardedLfu;
use tokio::time::{sleep, timeout};

use crate::deployment::{Deployment, Discovery, Proxy, Topology};
use crate::rig::*;
use crate::server::Server;

const RELEASED_ACL: &str = "ACL SETUSER app on >secret ~sharded-lfu:rows:* +client|tracking +info \
    +ping +select +eval +multi +exec +time +get +set +del +rename +pttl +pexpire +pexpireat +scan";

impl Address for String {
    fn url(&self) -> String {
        self.clone()
    }
}

#[tokio::test]
#[ignore = "needs redis-server"]
async fn a_late_reply_does_not_send_reads_back_to_a_slow_server() {
    let (server, database) = (Server::start(), Database::new());
    let proxy = Proxy::to(&server);
    let replica = database.replica_with(&proxy, |it| it.timeout(millis(300))).await;
    proxy.delay_replies(millis(500));
    until("a request timed out", async || {
        read(&replica, 1).await;
        !replica.stats().is_connected
    })
    .await;
    let stalled = Instant::now();
    while stalled.elapsed() < millis(2000) {
        assert!(!replica.stats().is_connected);
        sleep(millis(5)).await;
    }
    proxy.delay_replies(Duration::ZERO);
    until_connected(&replica, true).await;
}

#[tokio::test]
#[ignore = "needs redis-server"]
async fn the_released_permissions_are_enough_on_a_small_server() {
    let server = Server::with(&["--maxmemory", "12mb", "--maxmemory-policy", "allkeys-lru"]);
    server.run(RELEASED_ACL);
    let (url, database) = (server.url().replace("//", "//app:secret@") + "/3", Database::new());
    let brisk = |builder: Builder| builder.max_staleness(millis(2000));
    let first = database.replica_with(&url, brisk).await;
    let second = database.replica_with(&url, brisk).await;
    until_local(&first, 1).await;
    until_local(&second, 1).await;
    sleep(millis(3000)).await;
    database.set(1, 11);
    first.invalidate(&1).await.unwrap();
    until_reads(&second, 1, 11).await;
    first.invalidate_all().await.unwrap();
    assert_eq!((first.stats().last_error, database.loads()), (None, 2));
}

#[tokio::test]
#[ignore = "needs redis-server"]
async fn an_open_connection_goes_on_serving_when_new_ones_are_refused() {
    for change in ["CONFIG SET maxclients 1", "ACL SETUSER app resetpass >other"] {
        let (server, database) = (Server::start(), Database::new());
        server.run("ACL SETUSER app on >secret ~* &* +@all");
        let url = server.url().replace("//", "//app:secret@");
        let replica = database.replica_with(&url, |it| it.max_staleness(millis(2000))).await;
        until_local(&replica, 1).await;
        server.run(change);
        sleep(millis(4500)).await;
        until_local(&replica, 1).await;
        replica.invalidate(&2).await.unwrap();
        assert_eq!((database.loads(), replica.stats().reconnects), (1, 0), "{change}");
    }
}

#[tokio::test]
#[ignore = "needs redis-server"]
async fn a_replica_recovers_when_its_channels_are_taken_away() {
    let (server, database) = (Server::start(), Database::new());
    server.run("ACL SETUSER app on >secret ~* &* +@all");
    let url = server.url().replace("//", "//app:secret@");
    let (first, second) = (database.replica(&url).await, database.replica(&url).await);
    until_local(&second, 1).await;
    for (value, change) in [(11, "-publish"), (12, "resetchannels")] {
        server.run(&format!("ACL SETUSER app {change}"));
        database.set(1, value);
        until("an invalidation was confirmed", async || first.invalidate(&1).await.is_ok()).await;
        until_reads(&second, 1, value).await;
    }
}

#[tokio::test]
#[ignore = "needs redis-server"]
async fn a_credentials_provider_that_panics_once_does_not_end_reconnection() {
    let (server, database) = (Server::with(&["--requirepass", "secret"]), Database::new());
    let calls = Arc::new(AtomicU32::new(0));
    let builder = database.builder(ShardedLfu::new(10)).credentials(move || {
        let call = calls.fetch_add(1, SeqCst);
        async move {
            assert!(call != 1, "the token service is down");
            io::Result::Ok((String::new(), "secret".to_owned()))
        }
    });
    let replica = builder.connect(&server.url(), "rows").await.unwrap();
    server.drop_clients();
    let is_back = async || replica.stats().reconnects > 0 && replica.stats().is_connected;
    timeout(Duration::from_secs(20), until("it reconnected", is_back)).await.unwrap();
}

#[tokio::test]
#[ignore = "needs redis-server"]
async fn an_invalidation_from_before_the_first_connection_is_repeated() {
    let (server, database) = (Server::start(), Database::new());
    let first = database.replica(&server).await;
    until_local(&first, 1).await;
    server.pause();
    let late = |builder: Builder| builder.timeout(millis(300)).allow_disconnected_start();
    let second = database.replica_with(&server, late).await;
    database.set(1, 11);
    second.invalidate(&1).await.unwrap_err();
    server.resume();
    until_reads(&first, 1, 11).await;
}

#[tokio::test]
#[ignore = "needs redis-server"]
async fn a_read_does_not_wait_for_a_pause_of_writes_to_end() {
    let (server, database) = (Server::start(), Database::new());
    let replica = database.replica_with(&server, |it| it.timeout(millis(300))).await;
    server.run("CLIENT PAUSE 600000 WRITE");
    assert_eq!(read(&replica, 1).await, Some(10));
    replica.invalidate(&1).await.unwrap_err();
    server.run("CLIENT UNPAUSE");
    until("an invalidation was confirmed", async || replica.invalidate(&1).await.is_ok()).await;
}

#[tokio::test(flavor = "multi_thread", worker_threads = 1)]
#[ignore = "needs redis-server"]
async fn a_frozen_sentinel_at_the_head_of_the_list_stops_nothing() {
    let (deployment, database) = (Deployment::start(Topology::Sentinel), Database::new());
    let Discovery::Sentinels(sentinels) = &deployment.discovery else { unreachable!() };
    sentinels.0[0].pause();
    let url = deployment.url() + "/2";
    let brisk = |builder: Builder| builder.timeout(millis(1000)).max_staleness(millis(3000));
    let replica = database.replica_with(&url, brisk).await;
    until_local(&replica, 1).await;
    sentinels.0.iter().for_each(Server::pause);
    sleep(millis(4000)).await;
    until_local(&replica, 1).await;
    assert_eq!(database.loads(), 1);
    assert!(deployment.pairs[0].primary.info("db2:").is_some());
}

#[tokio::test(flavor = "multi_thread", worker_threads = 1)]
#[ignore = "needs redis-server"]
async fn a_cluster_is_usable_through_a_standby_that_then_dies_and_with_braces_in_keys() {
    let mut deployment = Deployment::start(Topology::Cluster);
    let url = deployment.pairs[1].standby.url();
    let first = constant::<String, u8>(&url, "a{b}", 1).await;
    let second = constant::<String, u8>(&url, "a{b}", 2).await;
    deployment.pairs[1].standby.kill();
    deployment.primaries().for_each(Server::drop_clients);
    for replica in [&first, &second] {
        let is_back = async || replica.stats().reconnects >= 3 && replica.stats().is_connected;
        until("it reconnected", is_back).await;
    }
    for key in ["{}", "{x}", "}{", ""] {
        assert_eq!(first.get(key).await.unwrap(), Some(1));
        assert_eq!(second.get(key).await.unwrap(), Some(1));
        second.invalidate(key).await.unwrap();
        assert_eq!(second.get(key).await.unwrap(), Some(2));
        until("the other heard", async || first.get(key).await.unwrap() == Some(2)).await;
    }
}

#[tokio::test]
#[ignore = "needs redis-server"]
async fn every_released_form_of_url_connects() {
    let directory = tempfile::tempdir().unwrap();
    let socket = directory.path().join("redis.sock").display().to_string();
    let server = Server::with(&["--unixsocket", &socket, "--requirepass", "p@s,s/w"]);
    server.run("ACL SETUSER app on >a,b ~* &* +@all");
    let (address, password) = (format!("127.0.0.1:{}", server.port), "p%40s,s%2Fw");
    let mut refused = Vec::new();
    for url in [
        format!("redis://:{password}@{address}"),
        format!("redis://:{password}@{address}/"),
        format!("REDIS://default:{password}@{address}/5?protocol=resp2"),
        format!("valkey://app:a,b@{address}/1?protocol=3&other=x,y"),
        format!(" redis://app:a,b@localhost:{}\n", server.port),
        format!("redis://app:a,b@{address}#comment"),
        format!("unix://{socket}?pass={password}"),
        format!("unix:{socket}?pass={password}"),
        format!("redis+unix://{socket}?db=2&user=app&pass=a,b&protocol=resp3"),
        format!("valkey+unix://{socket}?user=app&pass=a,b"),
    ] {
        let builder = Database::new().builder(ShardedLfu::new(10));
        refused.extend(builder.connect(&url, "rows").await.err().map(|error| (url, error)));
    }
    assert_eq!(refused, []);
}

#[tokio::test]
#[ignore = "needs redis-server"]
async fn dropping_a_cache_closes_its_connections() {
    let (server, database) = (Server::start(), Database::new());
    let replica = database.replica_with(&server, |it| it.max_staleness(millis(1000))).await;
    until_local(&replica, 1).await;
    drop(replica);
    until("only this client was left", async || server.figure("connected_clients:") == 1).await;
}

#[tokio::test]
#[ignore = "needs redis-server"]
async fn a_replica_that_tracks_and_one_that_may_not_hear_each_other() {
    let (server, database) = (Server::start(), Database::new());
    server.run("ACL SETUSER app on >secret ~* &* +@all -client");
    let url = server.url().replace("//", "//app:secret@");
    let subscribing = database.builder(ShardedLfu::new(10)).connect(&url, "rows").await.unwrap();
    let both = [database.replica(&server).await, subscribing];
    for value in 0..6 {
        let (writer, reader) = (&both[value as usize % 2], &both[1 - value as usize % 2]);
        until_local(reader, 1).await;
        database.set(1, value);
        match value / 2 {
            0 => writer.invalidate(&1).await.unwrap(),
            1 => writer.invalidate_all().await.unwrap(),
            _ => _ = writer.refresh(&1).await.unwrap(),
        }
        until_reads(reader, 1, value).await;
    }
}
