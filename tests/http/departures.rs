//! Misses whose clients leave.

use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering::SeqCst};
use std::time::Duration;

use axum::Router;
use sharded_lfu::http::CacheLayer;
use tokio::time::{sleep, timeout};
use tower::ServiceExt;
use tower::limit::ConcurrencyLimit;

use crate::middleware::send;
use crate::rig::*;

#[tokio::test(start_paused = true)]
async fn a_page_that_takes_longer_than_its_clients_wait_is_still_stored() {
    let calls = Arc::new(AtomicUsize::new(0));
    let counted = Arc::clone(&calls);
    let page = async move || {
        counted.fetch_add(1, SeqCst);
        sleep(Duration::from_millis(1200)).await;
        ok(&[FRESH], "page")
    };
    let app = Router::new().route("/", axum::routing::get(page)).layer(CacheLayer::new(1 << 20));
    let mut served = 0;
    for _ in 0..300 {
        served += timeout(Duration::from_secs(1), send(&app, "GET", "/", &[])).await.iter().len();
    }
    assert_eq!((served, calls.load(SeqCst)), (299, 1));
}

#[tokio::test(start_paused = true)]
async fn a_body_that_its_client_leaves_is_still_stored() {
    let (rig, (answer, feed)) = (Rig::new(), streamed(&[FRESH]));
    drop(rig.open(get("/", &[]), answer));
    feed.send("body");
    drop(feed);
    rig.run_for(0).await;
    assert_eq!(rig.cache.stats().urls, 1);
}

#[tokio::test(start_paused = true)]
async fn such_fetches_are_bounded_in_number_and_in_time() {
    let rig = Rig::new();
    (0..300).for_each(|number| drop(rig.start(get(&format!("/{number}"), &[]))));
    let asked = rig.asked::<300>();
    let awaited = || asked.iter().filter(|asked| asked.is_awaited()).count();
    rig.run_for(59).await;
    assert_eq!(awaited(), 256);
    rig.run_for(1).await;
    assert_eq!(awaited(), 0);
}

#[tokio::test(start_paused = true)]
async fn a_request_that_is_queued_or_expected_to_be_private_ends_with_its_client() {
    let limit = |origin| ConcurrencyLimit::new(origin, 1).boxed_clone();
    let rig = Rig::wrapping(CacheLayer::builder(1 << 20), limit);
    rig.miss(get("/", &[]), ok(&["cache-control: private"], ""));
    let (private, queued) = (rig.start(get("/", &[])), rig.start(get("/other", &[])));
    drop((queued, private));
    rig.run_for(0).await;
    let [asked] = rig.asked();
    assert!(!asked.is_awaited());
}
