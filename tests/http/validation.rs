//! Conditional requests, by the cache and by its clients.

use crate::rig::*;

const ETAG: &str = "etag: \"v,1\"";
const MODIFIED: &str = "last-modified: Sun, 06 Nov 1994 08:49:37 GMT";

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
fn a_304_for_another_version_renews_nothing() {
    let rig = stale();
    let reply = rig.miss(get("/", &[]), response(304, &[FRESH, "etag: \"v2\""], ""));
    assert_eq!(reply.headers()["etag"], "\"v,1\"");
    assert_eq!(rig.cache.stats().urls, 0);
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
