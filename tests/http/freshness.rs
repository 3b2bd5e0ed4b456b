//! How long a response is used, and what a request may ask of it.

use std::time::Duration;

use sharded_lfu::http::CacheLayer;

use crate::rig::*;

/// Whether a response with these lines answers such a request after so many seconds.
fn serves(lines: &[&str], seconds: u64, asking: &[&str]) -> bool {
    let rig = Rig::new();
    rig.miss(get("/", &[]), ok(lines, ""));
    rig.pass(seconds);
    rig.has(get("/", asking))
}

#[test]
fn a_response_is_fresh_for_exactly_its_lifetime() {
    let date = "date: Fri, 01 Jan 2500 00:00:00 GMT";
    let expires = "expires: Fri, 01 Jan 2500 00:00:30 GMT";
    let cases: [(&[&str], u64); 7] = [
        (&[FRESH], 60),
        (&[FRESH, "cache-control: s-maxage=5, proxy-revalidate"], 5),
        (&[date, expires], 30),
        (&[date, expires, FRESH], 60),
        (&[FRESH, "age: 45"], 15),
        (&[FRESH, "age: 45, 2", "age: 3"], 15),
        (&[FRESH, "age: old", "date: today"], 60),
    ];
    for (lines, lifetime) in cases {
        assert!(serves(lines, lifetime - 1, &[]) && !serves(lines, lifetime, &[]), "{lines:?}");
    }
}

#[test]
fn an_old_date_or_a_huge_age_makes_a_response_stale() {
    assert!(!serves(&[FRESH, "date: Sun, 06 Nov 1994 08:49:37 GMT"], 0, &[]));
    assert!(!serves(&[FRESH, "age: 99999999999999999999999"], 0, &[]));
}

#[test]
fn time_in_transit_counts_and_the_date_stays() {
    let rig = Rig::new();
    let call = rig.start(get("/", &[]));
    rig.pass(7);
    rig.answer(ok(&[FRESH, "age: 10", "date: Fri, 01 Jan 2500 00:00:00 GMT"], ""));
    call.text();
    rig.pass(3);
    let hit = rig.hit(get("/", &[]));
    assert_eq!(field(hit.headers(), "age"), "20");
    assert_eq!(hit.headers()["date"], "Fri, 01 Jan 2500 00:00:00 GMT");
}

#[test]
fn a_request_may_ask_for_more_or_less_freshness() {
    for (directive, seconds, expected) in [
        ("no-cache", 0, false),
        ("No-Cache", 0, false),
        ("max-age=0", 0, false),
        ("max-age=10", 10, true),
        ("max-age=10", 11, false),
        ("max-age=100", 60, false),
        ("min-fresh=20", 40, true),
        ("min-fresh=20", 41, false),
        ("max-stale=10", 70, true),
        ("max-stale=10", 71, false),
        ("max-stale=lots", 61, false),
        ("max-stale", 9999, true),
        ("max-stale, max-age=65", 66, false),
    ] {
        let line = format!("cache-control: {directive}");
        assert_eq!(serves(&[FRESH], seconds, &[&line]), expected, "{directive} at {seconds}");
    }
}

#[test]
fn pragma_counts_only_without_cache_control() {
    assert!(!serves(&[FRESH], 0, &["pragma: no-cache"]));
    assert!(serves(&[FRESH], 0, &["pragma: no-cache", "cache-control: max-age=5"]));
}

#[test]
fn the_origin_can_forbid_stale_use() {
    for directive in ["must-revalidate", "proxy-revalidate", "s-maxage=60", "no-cache"] {
        let lines = [FRESH, "etag: \"1\"", &format!("cache-control: {directive}")];
        assert!(!serves(&lines, 61, &["cache-control: max-stale"]), "{directive}");
    }
}

#[test]
fn no_cache_with_field_names_is_validated_every_time() {
    assert!(!serves(&[FRESH, "etag: \"1\"", "cache-control: no-cache=\"x-a, x-b\""], 0, &[]));
}

#[test]
fn only_if_cached_never_reaches_the_origin() {
    let rig = Rig::new();
    let status = || rig.hit(get("/", &["cache-control: only-if-cached"])).status();
    assert_eq!(status(), 504);
    rig.miss(get("/", &[]), ok(&[FRESH], ""));
    assert_eq!(status(), 200);
    rig.pass(60);
    assert_eq!(status(), 504);
}

#[test]
fn the_caches_own_504_has_no_cache_status() {
    let refusal = Rig::new().hit(get("/", &["cache-control: only-if-cached"]));
    assert!(!refusal.headers().contains_key("cache-status"));
}

#[test]
fn an_endless_lifetime_is_reported_in_fifteen_digits() {
    let rig = Rig::with(CacheLayer::builder(1 << 20).default_lifetime(Duration::MAX));
    rig.miss(get("/", &[]), ok(&[], ""));
    assert_eq!(cache_status(&rig.hit(get("/", &[]))), "hit; ttl=999999999999999");
}
