//! Credentials that change, a server that is down at the start, and a runtime that stops running.

use std::io;
use std::sync::Arc;

use parking_lot::Mutex;
use sharded_lfu::ShardedLfu;
use sharded_lfu::redis::ErrorKind;
use tokio::time::timeout;

use crate::deployment::{Deployment, Discovery, Topology};
use crate::rig::*;
use crate::server::Server;

on_each_topology! {
    #[test]
    credentials_are_asked_for_at_each_connection,
    a_service_can_start_while_redis_is_down,
}

fn credentials_are_asked_for_at_each_connection(topology: Topology) {
    let (servers, database) = (Deployment::start(topology), Database::new());
    let token = Arc::new(Mutex::new(None));
    let rotate = |password: &str| {
        for node in servers.pairs.iter().flat_map(|pair| [&pair.primary, &pair.standby]) {
            node.run(&format!("ACL SETUSER app on resetpass >{password} ~* &* +@all"));
        }
    };
    let provided = Arc::clone(&token);
    let builder = database.builder(ShardedLfu::new(10)).credentials(move || {
        let password = provided.lock().map(str::to_owned).ok_or("the vault is sealed");
        async move { Ok::<_, &str>(("app".to_owned(), password?)) }
    });
    new_runtime().block_on(async {
        rotate("first");
        *token.lock() = Some("first");
        let replica = builder.connect(&servers.url(), "rows").await.unwrap();
        let complains = async |words| {
            let error = || replica.stats().last_error.map_or(String::new(), |it| it.to_string());
            until(words, async || error().contains(words)).await;
        };
        rotate("second");
        servers.primaries().for_each(Server::drop_clients);
        complains("password").await;
        *token.lock() = None;
        complains("the vault is sealed").await;
        assert_eq!(read(&replica, 1).await, Some(10));
        *token.lock() = Some("second");
        until_connected(&replica, true).await;
        replica.invalidate_all().await.unwrap();
    });
}

fn a_service_can_start_while_redis_is_down(topology: Topology) {
    let (mut servers, database) = (Deployment::start(topology), Database::new());
    new_runtime().block_on(async {
        // This record is there when Redis comes back, and the write below must still remove it.
        let earlier = database.replica(&servers).await;
        read(&earlier, 1).await;
        drop(earlier);
        let silenced = match &servers.discovery {
            Discovery::Sentinels(sentinels) => Vec::from_iter(&sentinels.0),
            _ => vec![&servers.pairs[0].primary],
        };
        silenced.iter().for_each(|server| server.pause());
        let impatient = |it: Builder| it.timeout(millis(200)).allow_disconnected_start();
        let replica = database.replica_with(&servers, impatient).await;
        assert!(!replica.stats().is_connected);
        database.set(1, 11);
        assert!(replica.invalidate(&1).await.is_err());
        assert_eq!(read(&replica, 1).await, Some(11));
        silenced.iter().for_each(|server| server.resume());
        until_connected(&replica, true).await;
        assert_eq!(read(&database.replica(&servers).await, 1).await, Some(11));

        // This time the connection is refused rather than ignored.
        servers.pairs[0].primary.kill();
        let replica = database.replica_with(&servers, impatient).await;
        assert_eq!(read(&replica, 1).await, Some(11));
        servers.restart_primary(0);
        until_connected(&replica, true).await;
        database.set(1, 12);
        database.replica(&servers).await.invalidate(&1).await.unwrap();
        until_reads(&replica, 1, 12).await;
    });
}

#[tokio::test]
#[ignore = "needs redis-server"]
async fn a_disconnected_start_does_not_hide_a_mistake() {
    let server = Server::with(&["--requirepass", "hunter2"]);
    for (url, kind) in [(&*server.url(), ErrorKind::Denied), ("nonsense", ErrorKind::InvalidConfig)]
    {
        let builder = Database::new().builder(ShardedLfu::new(1)).allow_disconnected_start();
        assert_eq!(builder.connect(url, "rows").await.unwrap_err().kind(), kind);
    }
}

#[tokio::test]
#[ignore = "needs redis-server"]
async fn credentials_that_never_come_fail_the_connection() {
    let server = Server::start();
    let builder = Database::new().builder(ShardedLfu::new(1));
    let builder = builder.credentials(std::future::pending::<io::Result<(String, String)>>);
    let result = timeout(PATIENCE, builder.connect(&server.url(), "rows")).await;
    assert_eq!(result.unwrap().unwrap_err().kind(), ErrorKind::TimedOut);
}

#[test]
#[ignore = "needs redis-server"]
fn calls_end_in_time_while_the_runtime_that_connected_is_idle() {
    let (server, database) = (Server::start(), Database::new());
    let idle = runtime_that_goes_idle();
    let replica = idle.block_on(database.replica_with(&server, |it| it.timeout(millis(200))));
    let other = new_runtime();
    let holder = other.block_on(database.replica(&server));
    other.block_on(async {
        assert_eq!(read(&holder, 1).await, Some(10));
        database.set(1, 11);
        let error = timeout(PATIENCE, replica.invalidate(&1)).await.unwrap().unwrap_err();
        assert_eq!(error.kind(), ErrorKind::TimedOut);
        assert!(timeout(PATIENCE, replica.invalidate_all()).await.unwrap().is_err());
        assert_eq!(read(&replica, 1).await, Some(11));
    });
    // The invalidation goes out once that runtime runs again.
    idle.block_on(until_reads(&holder, 1, 11));

    drop(idle);
    database.set(1, 12);
    other.block_on(async {
        assert!(timeout(PATIENCE, replica.invalidate(&1)).await.unwrap().is_err());
        assert_eq!(read(&replica, 1).await, Some(12));
    });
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
