//! The layer under a real server, which has its own ways of polling and dropping bodies.

use std::future::ready;
use std::net::SocketAddr;
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering::SeqCst};

use axum::Router;
use axum::body::Body;
use axum::routing::get;
use bytes::Bytes;
use http::HeaderMap;
use http_body_util::{BodyExt, Full};
use hyper_util::client::legacy::Client;
use hyper_util::rt::TokioExecutor;
use sharded_lfu::http::CacheLayer;
use tokio::net::TcpListener;
use tokio::sync::mpsc;
use tokio::task::JoinSet;
use tower::{Layer, ServiceExt, service_fn};

use crate::rig::{FRESH, Feed, cache_status, field, ok, request, streamed};

async fn serve(app: Router) -> SocketAddr {
    let listener = TcpListener::bind("127.0.0.1:0").await.unwrap();
    let address = listener.local_addr().unwrap();
    tokio::spawn(axum::serve(listener, app.layer(CacheLayer::new(8 << 20))).into_future());
    address
}

/// Serves bodies that the test feeds, one feed for each request that reaches the handler.
async fn serve_fed(lines: &'static [&str]) -> (SocketAddr, mpsc::UnboundedReceiver<Feed>) {
    let (sender, feeds) = mpsc::unbounded_channel();
    let handler = move || {
        let (response, feed) = streamed(lines);
        sender.send(feed).unwrap();
        ready(response)
    };
    (serve(Router::new().route("/", get(handler))).await, feeds)
}

/// Each request has a connection of its own.
async fn send(address: SocketAddr, method: &str, lines: &[&str]) -> http::Response<Body> {
    let request = request(method, &format!("http://{address}/"), lines);
    let client = Client::builder(TokioExecutor::new()).build_http();
    client.request(request).await.unwrap().map(Body::new)
}

async fn text(response: http::Response<Body>) -> String {
    String::from_utf8(response.into_body().collect().await.unwrap().to_bytes().into()).unwrap()
}

#[tokio::test]
async fn a_body_with_a_length_is_stored_though_the_server_never_polls_its_end() {
    let (address, mut feeds) = serve_fed(&[FRESH, "content-length: 4"]).await;
    let miss = send(address, "GET", &[]).await;
    let feed = feeds.recv().await.unwrap();
    feed.send("body");
    assert_eq!(text(miss).await, "body");
    let head = send(address, "HEAD", &[]).await;
    assert!(cache_status(&head).starts_with("hit"));
    assert_eq!(head.headers()["content-length"], "4");
    assert_eq!(text(send(address, "GET", &[]).await).await, "body");
}

#[cfg(feature = "tokio")]
#[tokio::test]
async fn the_next_client_gets_the_whole_body_after_the_leader_hangs_up() {
    let (address, mut feeds) = serve_fed(&[FRESH]).await;
    let mut leader = send(address, "GET", &[]).await;
    let feed = feeds.recv().await.unwrap();
    feed.send("one");
    assert_eq!(leader.frame().await.unwrap().unwrap().into_data().unwrap(), "one");
    let waiter = tokio::spawn(send(address, "GET", &[]));
    drop(leader);
    feed.send("two");
    drop(feed);
    assert_eq!(text(waiter.await.unwrap()).await, "onetwo");
    assert!(cache_status(&send(address, "GET", &[]).await).starts_with("hit"));
}

#[tokio::test]
async fn a_client_sees_that_a_body_broke_and_the_next_one_starts_again() {
    let (address, mut feeds) = serve_fed(&[FRESH]).await;
    let broken = send(address, "GET", &[]).await;
    let feed = feeds.recv().await.unwrap();
    feed.send("half");
    feed.fail();
    assert!(broken.into_body().collect().await.is_err());
    assert!(cache_status(&send(address, "GET", &[]).await).starts_with("fwd=uri-miss; fwd-status"));
}

#[tokio::test(flavor = "multi_thread", worker_threads = 4)]
async fn users_at_once_get_only_their_own_pages() {
    for line in ["set-cookie: seen=1", "cache-control: private", "vary: x-user"] {
        let page = async move |headers: HeaderMap| {
            tokio::task::yield_now().await;
            ok(&[FRESH, line], &field(&headers, "x-user"))
        };
        let address = serve(Router::new().route("/", get(page))).await;
        let users = (0..48).map(|number| async move {
            let user = (number % 6).to_string();
            assert_eq!(text(send(address, "GET", &[&format!("x-user: {user}")]).await).await, user);
        });
        JoinSet::from_iter(users).join_all().await;
    }
}

#[tokio::test(flavor = "multi_thread", worker_threads = 4)]
async fn no_read_after_a_write_sees_an_older_version() {
    let version = Arc::new(AtomicUsize::new(0));
    let written = Arc::clone(&version);
    let read = async move || {
        let seen = version.load(SeqCst);
        tokio::task::yield_now().await;
        ok(&[FRESH], &seen.to_string())
    };
    let write = async move || (written.fetch_add(1, SeqCst) + 1).to_string();
    let address = serve(Router::new().route("/", get(read).post(write))).await;
    let clients = (0..8).map(|_| async move {
        let number = async |method| text(send(address, method, &[]).await).await.parse::<usize>();
        for _ in 0..40 {
            let written = number("POST").await.unwrap();
            assert!(number("GET").await.unwrap() >= written);
        }
    });
    JoinSet::from_iter(clients).join_all().await;
}

#[tokio::test]
async fn the_layer_wraps_a_client_in_a_spawned_task() {
    let origin = service_fn(async |_| Ok(ok(&[FRESH], "").map(|_| "body".to_owned())));
    let address = serve(Router::new().route_service("/", origin)).await;
    let client = Client::builder(TokioExecutor::new()).build_http::<Full<Bytes>>();
    let client = CacheLayer::new(1 << 20).layer(client);
    let cache_statuses = tokio::spawn(async move {
        let mut statuses = Vec::new();
        for _ in 0..2 {
            let asking =
                request("GET", &format!("http://{address}/"), &[]).map(|_| Full::default());
            let response = client.clone().oneshot(asking).await.unwrap();
            statuses.push(cache_status(&response));
            assert_eq!(response.into_body().collect().await.unwrap().to_bytes(), "body");
        }
        statuses
    });
    // The server's cache comes first, then the client's.
    let second = &cache_statuses.await.unwrap()[1];
    assert!(second.starts_with("fwd=uri-miss; fwd-status=200; stored | hit"), "{second}");
}

#[tokio::test]
async fn a_304_over_http2_states_the_true_length() {
    let page = async || ok(&[FRESH, "etag: \"1\""], "body");
    let uri = format!("http://{}/", serve(Router::new().route("/", get(page))).await);
    let client = Client::builder(TokioExecutor::new()).http2_only(true).build_http();
    client.request(request("GET", &uri, &[])).await.unwrap();
    let known = "if-none-match: \"1\"";
    for lines in [&[known][..], &[known, "cache-control: no-cache"]] {
        let reply = client.request(request("GET", &uri, lines)).await.unwrap();
        assert_eq!(reply.status(), 304);
        assert_eq!(reply.headers()["content-length"], "4");
        assert_eq!(text(reply.map(Body::new)).await, "");
    }
}
