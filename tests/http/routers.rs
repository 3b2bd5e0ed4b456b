//! The layer on axum's routers.

use axum::Router;
use axum::extract::{OriginalUri, Request};
use axum::routing::get;
use sharded_lfu::http::CacheLayer;
use tower::ServiceExt;

use crate::rig::{Task, cache_status, request};
use crate::settings::sorted_without_tracking;

/// Answers `/page` with the whole URI that was asked for.
fn echo() -> Router {
    let page = async |OriginalUri(uri)| ([("cache-control", "max-age=60")], uri.to_string());
    Router::new().route("/page", get(page).post(async || ()))
}

/// The body, and whether it was a hit.
fn send(app: &Router, method: &str, uri: &str) -> (String, bool) {
    let call = app.clone().oneshot(request(method, uri, &[]));
    let response = Task::new(call).finish().unwrap();
    let is_hit = cache_status(&response).starts_with("hit");
    let body = Task::new(axum::body::to_bytes(response.into_body(), 1000)).finish().unwrap();
    (String::from_utf8(body.into()).unwrap(), is_hit)
}

#[test]
fn the_methods_of_a_route_share_one_cache() {
    let app = echo().layer(CacheLayer::new(1 << 20));
    let hits = ["HEAD", "GET", "GET", "HEAD", "POST", "GET"].map(|m| send(&app, m, "/page").1);
    assert_eq!(hits, [false, false, true, true, false, false]);
}

#[test]
fn nested_routers_that_share_a_layer_keep_their_own_responses() {
    let layer = CacheLayer::new(1 << 20);
    let cached = || echo().layer(layer.clone());
    let app = cached()
        .nest("/a", cached())
        .nest_service("/b", cached())
        .nest("/tenants/{name}", cached());
    let uris = ["/page", "/a/page", "/b/page", "/tenants/x/page", "/tenants/y/page"];
    for is_hit in [false, true] {
        for uri in uris {
            assert_eq!(send(&app, "GET", uri), (uri.to_owned(), is_hit));
        }
    }
    send(&app, "POST", "/a/page");
    layer.handle().purge(&"/tenants/x/page".parse().unwrap());
    assert_eq!(uris.map(|uri| send(&app, "GET", uri).1), [true, false, true, false, true]);
}

#[test]
fn a_uri_rewritten_outside_the_layer_separates_requests() {
    let layer = CacheLayer::new(1 << 20);
    let rewriting = |to: &'static str| {
        let page = async |uri: http::Uri| ([("cache-control", "max-age=60")], uri.to_string());
        let rewrite = tower::util::MapRequestLayer::new(move |mut request: Request| {
            *request.uri_mut() = to.parse().unwrap();
            request
        });
        Router::new().route("/page", get(page)).layer(layer.clone()).layer(rewrite)
    };
    for to in ["/en/page", "/fr/page"] {
        assert_eq!(send(&rewriting(to), "GET", "/page").0, to);
    }
}

#[test]
fn a_request_that_meets_one_layer_twice_does_not_wait_for_itself() {
    let layer = CacheLayer::new(1 << 20);
    let app = echo().layer(layer.clone()).layer(layer);
    assert_eq!([(); 2].map(|()| send(&app, "GET", "/page").1), [false, true]);
}

#[test]
fn a_key_function_holds_under_nesting_and_rewriting() {
    let layer = CacheLayer::builder(1 << 20).cache_key(sorted_without_tracking).build();
    let drop_tracking = tower::util::MapRequestLayer::new(|mut request: Request| {
        *request.uri_mut() = request.uri().to_string().replace("&utm_x", "").parse().unwrap();
        request
    });
    let cached = echo().layer(layer).layer(drop_tracking);
    let app = cached.clone().nest("/a", cached);
    for path in ["/page", "/a/page"] {
        let queries = ["a=1&b=2", "b=2&a=1", "b=2&a=1&utm_x", "a=2"];
        let hits = queries.map(|query| send(&app, "GET", &format!("{path}?{query}")).1);
        assert_eq!(hits, [false, true, true, false], "{path}");
    }
}
