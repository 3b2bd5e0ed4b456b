//! Conditional requests, by the cache and by its clients.

use std::convert::Infallible;
use std::future::ready;

use bytes::Bytes;
use http::Request;
use http_body_util::{Empty, Full};
use sharded_lfu::http::CacheLayer;
use tower::{Layer, Service, service_fn};

use crate::rig::*;

const ETAG: &str = "etag: \"v,1\"";
const MODIFIED: &str = "last-modified: Sun, 06 Nov 1994 08:49:37 GMT";
const STRICT: &str = "cache-control: max-age=60, must-revalidate";

fn stale() -> Rig {
    let rig = Rig::new();
    let lines = [FRESH, ETAG, MODIFIED, "age: 30", "link: <a>", "x-kept: 1", "x-kept: 2"];
    rig.miss(get("/", &[]), ok(&lines, "old"));
    rig.pass(60);
    rig
}

#[test]
fn a_304_renews_the_response_and_updates_its_headers() {
    let rig = stale();
    let call = rig.start(get("/", &["if-none-match: \"other\""]));
    let [asked] = rig.asked();
    assert_eq!(field(asked.request.headers(), "if-none-match"), "\"v,1\"");
    assert_eq!(asked.request.headers()["if-modified-since"], "Sun, 06 Nov 1994 08:49:37 GMT");
    let update = ["cache-control: max-age=9", "link: <b>", "link: <c>", "x-new: 1"];
    asked.answer(response(304, &[&update[..], &["content-length: 0"]].concat(), ""));

    let (renewed, hit) = (call.text(), rig.hit(get("/", &[])));
    assert_eq!(cache_status(&renewed), "fwd=stale; fwd-status=304; stored");
    assert_eq!(cache_status(&hit), "hit; ttl=9");
    for reply in [renewed, hit] {
        assert_eq!((reply.status().as_u16(), reply.body().as_str()), (200, "old"));
        let fields = ["link", "x-kept", "x-new"].map(|name| field(reply.headers(), name));
        assert_eq!(fields, ["<b> | <c>", "1 | 2", "1"]);
        assert_ne!(field(reply.headers(), "content-length"), "0");
    }
    assert_eq!(rig.cache.stats().revalidated, 1);
}

#[test]
fn a_304_that_is_private_goes_to_its_client_alone() {
    for line in ["set-cookie: user=ada", "cache-control: private, max-age=60"] {
        let rig = stale();
        let own = rig.miss(get("/", &[]), response(304, &[line], ""));
        let (name, value) = line.split_once(": ").unwrap();
        assert_eq!((own.body().as_str(), field(own.headers(), name).as_str()), ("old", value));
        assert_eq!(rig.cache.stats().urls, 0);
    }
}

#[test]
fn a_304_for_another_version_is_followed_by_a_fresh_fetch() {
    for other in ["etag: \"v2\"", "last-modified: Sat, 05 Nov 1994 08:49:37 GMT"] {
        let rig = stale();
        let [mut leader, waiter] = [(); 2].map(|()| rig.start(get("/", &["x-own: 1"])));
        rig.answer(response(304, &[FRESH, other], ""));
        leader.advance();
        let [again] = rig.asked();
        assert_eq!(Vec::from_iter(again.request.headers().keys()), ["x-own"]);
        again.answer(ok(&[FRESH, other], "new"));
        assert_eq!([leader.text().body(), waiter.text().body()], ["new", "new"]);
        assert_eq!(rig.hit(get("/", &[])).body(), "new");
    }
}

/// The status of a reload whose 304 names another version, and how many URLs are then stored.
fn after_a_304_for_another_version<B>(line: &'static str, body: fn() -> B) -> (u16, usize)
where
    B: http_body::Body + Send + 'static,
{
    let origin = service_fn(move |asking: Request<B>| {
        ready(Ok::<_, Infallible>(match asking.headers().get("if-none-match") {
            Some(_) => response(304, &["etag: \"v2\""], ""),
            None => ok(&[line, ETAG], "body"),
        }))
    });
    let layer = CacheLayer::new(1 << 20);
    let [_, status] = [(); 2].map(|()| {
        let reload = get("/", &["cache-control: no-cache"]).map(|_| body());
        Task::new(layer.layer(origin).call(reload)).finish().unwrap().status()
    });
    (status.as_u16(), layer.handle().stats().urls)
}

#[test]
fn requests_with_the_usual_body_types_are_repeated() {
    assert_eq!(after_a_304_for_another_version(STRICT, String::new), (200, 1));
    assert_eq!(after_a_304_for_another_version(STRICT, Empty::<Bytes>::new), (200, 1));
    assert_eq!(after_a_304_for_another_version(STRICT, Full::<Bytes>::default), (200, 1));
}

#[test]
fn a_request_that_cannot_be_repeated_never_gets_a_version_that_must_be_revalidated() {
    let unknown_type = || Box::pin(String::new());
    assert_eq!(after_a_304_for_another_version(FRESH, unknown_type), (200, 0));
    assert_eq!(after_a_304_for_another_version(STRICT, unknown_type), (502, 0));
}

#[test]
fn a_304_opens_the_body_to_no_new_client_and_no_new_use() {
    let rig = Rig::new();
    let lines = [FRESH, "etag: W/\"1\"", "vary: x-a", "content-encoding: gzip"];
    rig.miss(get("/", &["x-a: 1"]), ok(&lines, "body"));
    rig.pass(60);
    let update =
        ["cache-control: public, max-age=9", "vary: x-b", "etag: \"1\"", "accept-ranges: bytes"];
    rig.miss(get("/", &["x-a: 1"]), response(304, &update, ""));
    let hit = rig.hit(get("/", &["x-a: 1"]));
    assert_eq!(["vary", "etag"].map(|name| field(hit.headers(), name)), ["x-a | x-b", "W/\"1\""]);
    for line in ["x-a: 2", "x-b: 1", "authorization: ada", "range: bytes=1-"] {
        assert!(!rig.has(get("/", &["x-a: 1", line])), "{line}");
    }
}

#[test]
fn no_cache_with_a_validator_is_stored_and_revalidated_each_time() {
    let rig = Rig::new();
    rig.miss(get("/", &[]), ok(&["cache-control: no-cache", ETAG], "body"));
    for _ in 0..2 {
        assert_eq!(rig.miss(get("/", &[]), response(304, &[], "")).body(), "body");
    }
    rig.miss(get("/bare", &[]), ok(&["cache-control: no-cache"], ""));
    rig.miss(get("/error", &[]), response(500, &["cache-control: no-cache", ETAG], ""));
    assert_eq!(rig.cache.stats().urls, 1);
}

/// Starts a returning visitor's request. Tells whether the origin sees its condition.
fn visit(rig: &Rig, condition: &str) -> (Call, Asked, bool) {
    let call = rig.start(get("/", &[condition]));
    let [asked] = rig.asked();
    let is_conditional = !asked.request.headers().is_empty();
    (call, asked, is_conditional)
}

#[test]
fn returning_visitors_warm_a_cold_cache() {
    let since = "if-modified-since: Sun, 06 Nov 1994 08:49:37 GMT";
    for condition in ["if-none-match: \"v,1\"", since] {
        let rig = Rig::new();
        rig.miss(get("/", &[condition]), response(304, &[], ""));
        let (mut second, asked, is_conditional) = visit(&rig, condition);
        assert!(!is_conditional);
        let third = rig.start(get("/", &[condition]));
        let (answer, feed) = streamed(&[FRESH, ETAG, MODIFIED]);
        asked.answer(answer);
        feed.send("bo");
        second.advance();
        feed.send("dy");
        drop(feed);
        for reply in [second.text(), third.text()] {
            assert_eq!(reply.status(), 304);
            assert_eq!(reply.headers()["content-length"], "4");
        }
        assert_eq!(rig.hit(get("/", &[])).body(), "body");
    }
}

#[test]
fn a_page_that_cannot_be_stored_keeps_its_cheap_304s() {
    let (rig, condition) = (Rig::new(), "if-none-match: \"v,1\"");
    let visit_all = |not_modified: &[&str]| {
        [(); 4].map(|()| {
            let (call, asked, is_conditional) = visit(&rig, condition);
            let whole = ok(&[ETAG, "cache-control: private"], "body");
            asked.answer(if is_conditional { response(304, not_modified, "") } else { whole });
            assert_eq!(call.text().status(), 304);
            is_conditional
        })
    };
    assert_eq!(visit_all(&["cache-control: private"]), [true; 4]);
    assert_eq!(visit_all(&[]), [true, false, true, true]);
    rig.pass(120);
    assert_eq!(visit_all(&[]), [true, false, true, true]);
}

#[test]
fn a_304_can_change_what_the_response_varies_on() {
    let rig = stale();
    rig.miss(get("/", &["accept: a"]), response(304, &["vary: accept"], ""));
    assert!(rig.has(get("/", &["accept: a"])));
    assert!(!rig.has(get("/", &["accept: b", "cache-control: max-stale"])));
}

#[test]
fn a_new_version_replaces_the_old_and_an_outage_does_not() {
    let rig = stale();
    let stale_body = || rig.hit(get("/", &["cache-control: max-stale"])).into_body();
    assert_eq!(rig.miss(get("/", &[]), response(503, &[], "down")).status(), 503);
    assert_eq!(stale_body(), "old");
    rig.miss(get("/", &[]), ok(&[FRESH], "new"));
    assert_eq!(stale_body(), "new");
    rig.miss(get("/", &["cache-control: no-cache"]), response(404, &[], ""));
    assert!(!rig.has(get("/", &[])));
}

#[test]
fn a_hit_answers_the_clients_conditions() {
    let rig = Rig::new();
    rig.miss(get("/", &[]), ok(&[FRESH, ETAG, MODIFIED, "content-type: text/plain"], "body"));
    let since = "if-modified-since: Sun, 06 Nov 1994 08:49:37 GMT";
    let cases: [(&[&str], u16); 9] = [
        (&["if-none-match: \"v,1\""], 304),
        (&["if-none-match: \"a\\\", W/\"v,1\""], 304),
        (&["if-none-match: \"a\"", "if-none-match: \"v,1\""], 304),
        (&["if-none-match: *"], 304),
        (&[since], 304),
        (&["if-none-match: \"a,*,b\""], 200),
        (&["if-none-match: \"a\"", since], 200),
        (&["if-modified-since: Sun, 06 Nov 1994 08:49:36 GMT"], 200),
        (&["if-modified-since: yesterday"], 200),
    ];
    for (lines, status) in cases {
        let reply = rig.hit(get("/", lines));
        assert_eq!(reply.status(), status, "{lines:?}");
        assert_eq!(reply.body().is_empty(), status == 304);
        assert_eq!(reply.headers().contains_key("content-type"), status == 200);
        assert!(reply.headers().contains_key("etag"));
    }
}

#[test]
fn a_stored_error_ignores_conditions() {
    let rig = Rig::new();
    rig.miss(get("/", &[]), response(404, &[FRESH, ETAG], ""));
    assert_eq!(rig.hit(get("/", &["if-none-match: *"])).status(), 404);
}

#[test]
fn a_miss_forwards_the_clients_conditions_and_does_not_store_the_304() {
    let rig = Rig::new();
    let call = rig.start(get("/", &["if-none-match: \"v,1\""]));
    let [asked] = rig.asked();
    assert_eq!(asked.request.headers()["if-none-match"], "\"v,1\"");
    asked.answer(response(304, &[FRESH, ETAG], ""));
    assert_eq!(call.text().status(), 304);
    rig.miss(get("/", &["if-none-match: \"v0\""]), ok(&[FRESH, ETAG], "whole"));
    assert_eq!(rig.hit(get("/", &[])).body(), "whole");
}

#[test]
fn the_clients_conditions_are_answered_after_validation() {
    let same = stale().miss(get("/", &["if-none-match: \"v,1\""]), response(304, &[], ""));
    assert_eq!(same.status(), 304);
    let rig = stale();
    let ahead = rig.miss(get("/", &["if-none-match: \"v2\""]), ok(&[FRESH, "etag: \"v2\""], "new"));
    assert_eq!(ahead.status(), 304);
    assert_eq!(rig.hit(get("/", &[])).body(), "new");
}

#[test]
fn a_slow_304_does_not_bring_back_a_replaced_version() {
    let rig = stale();
    let slow = rig.start(get("/", &[]));
    let [asked] = rig.asked();
    rig.miss(get("/", &["cache-control: no-cache"]), ok(&[FRESH], "new"));
    asked.answer(response(304, &[], ""));
    assert_eq!(slow.text().body(), "old");
    assert_eq!(rig.hit(get("/", &[])).body(), "new");
}

#[test]
fn the_date_stands_in_for_a_missing_last_modified() {
    let rig = Rig::new();
    rig.miss(get("/", &[]), ok(&[FRESH, "date: Fri, 01 Jan 2500 00:00:01 GMT"], "body"));
    let statuses = [0, 1, 2].map(|second| {
        let since = format!("if-modified-since: Fri, 01 Jan 2500 00:00:0{second} GMT");
        rig.hit(get("/", &[&since])).status()
    });
    assert_eq!(statuses, [200, 304, 304]);
}

#[test]
fn a_forwarded_head_confirms_or_outdates_the_stored_response() {
    let cases: [(u16, &[&str], bool, usize); 7] = [
        (200, &[FRESH, ETAG, "content-length: 3"], true, 1),
        (200, &[FRESH], false, 1),
        (200, &[FRESH, "etag: \"v2\""], false, 0),
        (200, &[FRESH, ETAG, "content-length: 4"], false, 0),
        (304, &["etag: \"v2\""], false, 0),
        (404, &[], false, 0),
        (400, &[], false, 1),
    ];
    for (status, lines, is_fresh, urls) in cases {
        let rig = stale();
        rig.miss(request("HEAD", "/", &[]), response(status, lines, ""));
        assert_eq!((rig.has(get("/", &[])), rig.cache.stats().urls), (is_fresh, urls), "{lines:?}");
    }
}

#[test]
fn a_miss_because_of_authorization_is_put_down_to_the_request() {
    let rig = Rig::new();
    rig.miss(get("/", &[]), ok(&[FRESH], ""));
    let own = rig.miss(get("/", &["authorization: ada"]), ok(&[], ""));
    assert_eq!(cache_status(&own), "fwd=request; fwd-status=200");
}
