//! The capacity in bytes, and the limits on bodies and variants.

use sharded_lfu::http::CacheLayer;

use crate::rig::*;

#[test]
fn the_url_headers_varied_fields_and_body_all_weigh() {
    let weight = |[path, header, varied, body]: [&str; 4]| {
        let rig = Rig::new();
        let asking = get(&format!("/{path}"), &[&format!("x-a: {varied}")]);
        rig.miss(asking, ok(&[FRESH, "vary: x-a", &format!("x-b: {header}")], body));
        rig.cache.stats().bytes
    };
    let (empty, long) = (weight([""; 4]), "x".repeat(5000));
    assert!(empty > 500, "an empty response has its overhead");
    for part in 0..4 {
        let mut parts = [""; 4];
        parts[part] = &long;
        assert_eq!(weight(parts), empty + 5000, "part {part}");
    }
}

#[test]
fn the_capacity_holds_and_a_hot_response_outlasts_a_scan() {
    let (rig, body) = (Rig::with(CacheLayer::builder(100_000)), "x".repeat(2000));
    rig.miss(get("/hot", &[]), ok(&[FRESH], &body));
    for _ in 0..10 {
        rig.hit(get("/hot", &[]));
    }
    for number in 0..100 {
        rig.miss(get(&format!("/{number}"), &[]), ok(&[FRESH], &body));
        assert!(rig.cache.stats().bytes <= 100_000);
    }
    assert!(rig.cache.stats().bytes > 90_000);
    assert!(rig.has(get("/hot", &[])));
}

#[test]
fn a_body_is_stored_up_to_the_limit_declared_or_not() {
    for (body, fits) in [("12345", true), ("123456", false)] {
        let rig = Rig::with(CacheLayer::builder(1 << 20).max_body_size(5));
        assert_eq!(rig.miss(get("/declared", &[]), ok(&[FRESH], body)).body(), body);
        let (answer, feed) = streamed(&[FRESH]);
        feed.send(body);
        drop(feed);
        assert_eq!(rig.miss(get("/undeclared", &[]), answer).body(), body);
        assert_eq!(rig.cache.stats().urls, if fits { 2 } else { 0 });
    }
}

#[test]
fn a_cache_with_no_room_still_relays() {
    for builder in [
        CacheLayer::builder(0),
        CacheLayer::builder(10),
        CacheLayer::builder(1 << 20).max_variants(0),
    ] {
        let rig = Rig::with(builder);
        let reply = rig.miss(get("/", &[]), ok(&[FRESH], "body"));
        assert_eq!(reply.body(), "body");
        assert_eq!(cache_status(&reply), "fwd=uri-miss; fwd-status=200");
        assert_eq!(rig.cache.stats().bytes, 0);
    }
}

#[test]
fn the_oldest_variant_makes_way_for_the_count_or_the_capacity() {
    for builder in [CacheLayer::builder(1 << 20).max_variants(2), CacheLayer::builder(30_000)] {
        let (rig, lines) = (Rig::with(builder), ["x-a: 1", "x-a: 2", "x-a: 3"]);
        for line in lines {
            rig.miss(get("/", &[line]), ok(&[FRESH, "vary: x-a"], &"x".repeat(10_000)));
        }
        assert_eq!(lines.map(|line| rig.has(get("/", &[line]))), [false, true, true]);
    }
}

#[test]
fn a_hot_variant_outlasts_one_off_values_until_it_falls_out_of_use() {
    let rig = Rig::new();
    let fetch = |value: &str| {
        let lines = ["cache-control: max-age=99999", "vary: x-a", "etag: \"1\""];
        rig.miss(get("/", &[&format!("x-a: {value}")]), ok(&lines, ""));
    };
    fetch("hot");
    rig.hit(get("/", &["x-a: hot"]));
    rig.miss(get("/", &["x-a: hot", "cache-control: no-cache"]), response(304, &[], ""));
    (0..40).for_each(|number| fetch(&number.to_string()));
    assert!(rig.has(get("/", &["x-a: hot"])));
    rig.pass(3600);
    fetch("new");
    assert!(!rig.has(get("/", &["x-a: hot"])));
}

/// A cache of 1 MB that is full of small pages.
pub fn full() -> Rig {
    let rig = Rig::with(CacheLayer::builder(1_000_000));
    for number in 0..700 {
        rig.miss(get(&format!("/{number}"), &[]), ok(&[FRESH], &"x".repeat(1000)));
    }
    rig
}

#[test]
fn a_large_response_must_earn_its_room_and_keeps_it_when_revalidated() {
    let (rig, video) = (full(), "x".repeat(400_000));
    let pages = rig.cache.stats().urls;
    let fetch = || rig.miss(get("/video", &[]), ok(&[FRESH, "etag: \"1\""], &video));
    let declined = fetch();
    assert_eq!(*declined.body(), video);
    assert_eq!(cache_status(&declined), "fwd=uri-miss; fwd-status=200");
    assert_eq!(rig.cache.stats().urls, pages);
    assert!((1..10).any(|_| cache_status(&fetch()).ends_with("stored")));
    rig.pass(60);
    rig.miss(get("/video", &[]), response(304, &["x-new: 1"], ""));
    assert_eq!(rig.hit(get("/video", &["range: bytes=0-"])).status(), 206);
}

#[test]
fn a_declined_variant_leaves_the_others_and_gets_in_if_it_keeps_coming() {
    let (rig, large) = (full(), "x".repeat(400_000));
    let fetch = |line, body| rig.miss(get("/", &[line]), ok(&[FRESH, "vary: x-a"], body));
    fetch("x-a: small", "small");
    assert!(!cache_status(&fetch("x-a: large", &large)).ends_with("stored"));
    assert!(rig.has(get("/", &["x-a: small"])));
    assert!((1..10).any(|_| cache_status(&fetch("x-a: large", &large)).ends_with("stored")));
    assert!(rig.has(get("/", &["x-a: small"])));
}
