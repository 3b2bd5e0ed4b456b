//! The layer among tower-http's middleware.

use std::convert::identity;
use std::future::pending;
use std::io::Read;
use std::time::Duration;

use axum::Router;
use axum::middleware::map_response;
use bytes::Bytes;
use flate2::read::GzDecoder;
use http::{HeaderMap, Response, StatusCode};
use sharded_lfu::http::CacheLayer;
use tempfile::TempDir;
use tower::ServiceExt;
use tower_http::compression::CompressionLayer;
use tower_http::cors::CorsLayer;
use tower_http::services::ServeDir;
use tower_http::timeout::TimeoutLayer;

use crate::rig::*;

const GZIP: &str = "accept-encoding: gzip";

fn page() -> String {
    "words ".repeat(100)
}

pub async fn send(app: &Router, method: &str, uri: &str, lines: &[&str]) -> Response<Bytes> {
    let response = app.clone().oneshot(request(method, uri, lines)).await.unwrap();
    let (parts, body) = response.into_parts();
    Response::from_parts(parts, axum::body::to_bytes(body, 1 << 20).await.unwrap())
}

/// Serves `/page.txt`, with the cache between two sets of layers.
fn files(inside: fn(Router) -> Router, outside: fn(Router) -> Router) -> (Router, TempDir) {
    let folder = tempfile::tempdir().unwrap();
    std::fs::write(folder.path().join("page.txt"), page()).unwrap();
    let fresh =
        async |response: axum::response::Response| ([("cache-control", "max-age=60")], response);
    let files = Router::new().fallback_service(ServeDir::new(folder.path()));
    (outside(inside(files.layer(map_response(fresh))).layer(CacheLayer::new(1 << 20))), folder)
}

fn stock(app: Router) -> Router {
    app.layer(CompressionLayer::new()).layer(CorsLayer::very_permissive())
}

#[tokio::test]
async fn a_304_never_widens_whom_a_body_is_served_to() {
    let (app, _folder) = files(stock, identity);
    assert_eq!(send(&app, "GET", "/page.txt", &[GZIP]).await.headers()["content-encoding"], "gzip");
    let revalidated = send(&app, "GET", "/page.txt", &[GZIP, "cache-control: no-cache"]).await;
    assert_eq!(cache_status(&revalidated), "fwd=request; fwd-status=304; stored");
    assert_eq!(*send(&app, "GET", "/page.txt", &[]).await.body(), page());
}

#[tokio::test]
async fn with_compression_outside_a_head_hit_is_like_a_miss() {
    let app = Router::new().route("/", axum::routing::get(async || ok(&[FRESH], &page())));
    let app = stock(app.layer(CacheLayer::new(1 << 20)));
    let miss = send(&app, "HEAD", "/", &[GZIP]).await;
    send(&app, "GET", "/", &[GZIP]).await;
    let hit = send(&app, "HEAD", "/", &[GZIP]).await;
    assert!(cache_status(&hit).starts_with("hit"));
    assert_eq!(hit.headers()["content-encoding"], "gzip");
    for name in ["content-encoding", "content-length", "vary"] {
        assert_eq!(field(hit.headers(), name), field(miss.headers(), name), "{name}");
    }
}

#[tokio::test]
async fn with_compression_outside_a_304_has_no_body() {
    let (app, _folder) = files(identity, stock);
    send(&app, "GET", "/page.txt", &[GZIP]).await;
    let reply = send(&app, "GET", "/page.txt", &[GZIP, "if-none-match: *"]).await;
    assert_eq!((reply.status().as_u16(), reply.body().len()), (304, 0));
    assert!(!reply.headers().contains_key("content-encoding"));
}

#[tokio::test]
async fn with_compression_inside_a_range_counts_the_files_own_bytes() {
    let (app, _folder) = files(stock, identity);
    for (range, start) in [("range: bytes=0-", 0), ("range: bytes=0-", 0), ("range: bytes=7-", 7)] {
        let reply = send(&app, "GET", "/page.txt", &[GZIP, range]).await;
        assert_eq!(reply.status(), 206);
        assert_eq!(*reply.body(), page()[start..]);
    }
    let whole = send(&app, "GET", "/page.txt", &[GZIP]).await;
    assert!(cache_status(&whole).starts_with("hit"));
    assert_eq!(whole.headers()["content-encoding"], "gzip");
}

#[tokio::test(start_paused = true)]
async fn a_timeout_inside_is_an_outage() {
    let handler = async |headers: HeaderMap| {
        if headers.contains_key("x-hang") {
            pending::<()>().await;
        }
        ok(&["cache-control: max-age=60, stale-if-error=60"], "page")
    };
    let clock = sharded_lfu::ManualClock::new();
    let app = Router::new()
        .route("/", axum::routing::get(handler))
        .layer(TimeoutLayer::with_status_code(StatusCode::REQUEST_TIMEOUT, Duration::from_secs(1)))
        .layer(CacheLayer::builder(1 << 20).clock(clock.clone()).build());
    send(&app, "GET", "/", &[]).await;
    assert_eq!(send(&app, "GET", "/", &["x-hang: 1", "pragma: no-cache"]).await.status(), 408);
    assert!(cache_status(&send(&app, "GET", "/", &[]).await).starts_with("hit"));
    clock.advance(Duration::from_secs(60));
    assert_eq!(send(&app, "GET", "/", &["x-hang: 1"]).await.body(), "page");
}

#[tokio::test]
async fn a_slow_and_a_fast_client_of_a_large_compressed_file_both_finish() {
    let (folder, mut noise) = (tempfile::tempdir().unwrap(), vec![0; 240_000]);
    fastrand::Rng::with_seed(1).fill(&mut noise);
    std::fs::write(folder.path().join("large.txt"), &noise).unwrap();
    let layer = CacheLayer::builder(1 << 20).max_body_size(80_000);
    let app = stock(Router::new().fallback_service(ServeDir::new(folder.path())))
        .layer(layer.default_lifetime(Duration::from_secs(60)).build());
    let slow = app.clone().oneshot(get("/large.txt", &[GZIP])).await.unwrap();
    let fast = send(&app, "GET", "/large.txt", &[GZIP]).await.into_body();
    for body in [fast, axum::body::to_bytes(slow.into_body(), 1 << 20).await.unwrap()] {
        let mut file = Vec::new();
        GzDecoder::new(&body[..]).read_to_end(&mut file).unwrap();
        assert!(file == noise);
    }
}
