//! The API from a program's side.

use std::io;
use std::sync::Arc;

use axum::body::{self, Body};
use axum::extract::{Path, Request, State};
use axum::{Router, routing};
use serde::{Deserialize, Serialize};
use sharded_lfu::redis::NearCache;
use sharded_lfu::{ShardedLfu, redis};
use tower::ServiceExt;

use crate::rig::*;
use crate::server::Server;

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
struct User(u64);

async fn fetch(id: u64) -> io::Result<Option<User>> {
    Ok(Some(User(id)))
}

#[tokio::test]
#[ignore = "needs redis-server"]
#[expect(clippy::redundant_closure, reason = "programs write it this way")]
async fn errors_convert_to_io_errors() -> io::Result<()> {
    let (server, cache) = (Server::start(), ShardedLfu::new(10));
    let users: redis::NearCache<u64, User, io::Error> =
        NearCache::connect(&server.url(), "users", cache, move |id| fetch(id)).await?;
    let user: Option<User> = users.get(&7).await?;
    assert_eq!(user, Some(User(7)));
    drop(server);
    let invalidate = async { io::Result::Ok(users.invalidate(&7).await?) };
    assert_eq!(invalidate.await.unwrap_err().kind(), io::ErrorKind::NotConnected);
    Ok(())
}

#[tokio::test]
#[ignore = "needs redis-server"]
async fn borrowed_keys_and_anyhow_work_in_a_spawned_task() {
    let server = Server::start();
    let url = server.url();
    let task = tokio::spawn(async move {
        let measure = async |word: String| anyhow::Ok(Some(word.len()));
        let lengths = NearCache::builder(ShardedLfu::new(10), measure);
        let lengths = patient(lengths).connect(&url, "lengths").await?;
        let word = Arc::<str>::from("four");
        tokio::spawn(lengths.invalidate(&*word)).await??;
        anyhow::Ok((lengths.get(&*word).await?, lengths.get_by("a", str::to_owned).await?))
    });
    assert_eq!(task.await.unwrap().unwrap(), (Some(4), Some(1)));
}

#[tokio::test]
#[ignore = "needs redis-server"]
async fn a_handle_serves_as_axum_state() {
    async fn show(State(rows): State<Replica>, Path(key): Path<u64>) -> String {
        rows.invalidate(&key).await.unwrap();
        format!("{:?}", rows.get(&key).await.unwrap())
    }
    let server = Server::start();
    let rows = Database::new().replica(&server).await;
    let router = Router::new().route("/{key}", routing::get(show)).with_state(rows);
    let response = router.oneshot(Request::get("/1").body(Body::empty()).unwrap()).await.unwrap();
    assert_eq!(body::to_bytes(response.into_body(), 100).await.unwrap(), "Some(10)");
}

#[cfg(feature = "metrics")]
#[tokio::test]
#[ignore = "needs redis-server"]
async fn metrics_tell_the_levels_apart() {
    let (server, database) = (Server::start(), Database::new());
    let [a, b] = [database.replica(&server).await, database.replica(&server).await];
    for (replica, key) in [(&a, 1), (&b, 1), (&b, 1), (&b, 1), (&b, 1), (&b, 2), (&b, 3)] {
        read(replica, key).await;
    }
    let recorder = metrics_exporter_prometheus::PrometheusBuilder::new().build_recorder();
    metrics::with_local_recorder(&recorder, || b.publish_metrics("rows"));
    let page = recorder.handle().render();
    let expected = [
        ("hits_total", 3),
        ("redis_hits_total", 1),
        ("redis_loads_total", 2),
        ("redis_connected", 1),
    ];
    for (series, value) in expected {
        assert!(
            page.contains(&format!("sharded_lfu_{series}{{cache=\"rows\"}} {value}\n")),
            "{page}"
        );
    }
}
