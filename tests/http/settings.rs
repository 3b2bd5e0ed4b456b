//! The key function, reloads, heuristic freshness and `CDN-Cache-Control`.

use std::time::Duration;

use http::Uri;
use sharded_lfu::http::{CacheLayer, CacheLayerBuilder};

use crate::rig::*;

fn builder() -> CacheLayerBuilder {
    CacheLayer::builder(1 << 20)
}

pub fn sorted_without_tracking(uri: &Uri) -> String {
    assert_eq!(uri.host(), None);
    let pairs = uri.query().unwrap_or("").split('&');
    let mut pairs = Vec::from_iter(pairs.filter(|pair| !pair.starts_with("utm_")));
    pairs.sort_unstable();
    format!("{}?{}", uri.path(), pairs.join("&"))
}

#[test]
fn urls_with_one_key_share_a_response_and_go_together() {
    let removals: [fn(&Rig); 4] = [
        |rig| rig.cache.purge(&Uri::from_static("/p?utm_x&b=2&a=1")),
        |rig| rig.cache.purge(&Uri::from_static("http://a.test/p?b=2&a=1")),
        |rig| drop(rig.miss(request("PUT", "http://a.test/p?b=2&a=1", &[]), ok(&[], ""))),
        |rig| {
            drop(rig.miss(request("PUT", "http://a.test/", &[]), ok(&["location: p?b=2&a=1"], "")));
        },
    ];
    for remove in removals {
        let rig = Rig::with(builder().cache_key(sorted_without_tracking));
        let call = rig.start(get("http://a.test/p?b=2&utm_source=x&a=1", &[]));
        let [asked] = rig.asked();
        assert_eq!(asked.request.uri().query(), Some("b=2&utm_source=x&a=1"));
        asked.answer(ok(&[FRESH], ""));
        call.text();
        assert!(rig.has(get("/p?a=1&b=2", &["host: a.test"])));
        assert!(!rig.has(get("http://a.test/p?a=2&b=1", &[])));
        assert!(!rig.has(get("http://b.test/p?a=1&b=2", &[])));
        remove(&rig);
        assert_eq!(rig.cache.stats().urls, 0);
    }
}

#[test]
fn no_key_reaches_into_another_host() {
    let rig = Rig::with(builder().cache_key(|uri| uri.path()[1..].to_owned()));
    rig.miss(get("http://a.test/.org/p", &[]), ok(&[FRESH], ""));
    assert!(!rig.has(get("http://a.test.org//p", &[])));
}

#[test]
fn ignored_reloads_are_hits_while_the_page_is_fresh() {
    for line in [
        "cache-control: no-cache",
        "cache-control: max-age=0",
        "cache-control: max-age=1",
        "cache-control: min-fresh=999",
        "cache-control: no-store",
        "pragma: no-cache",
    ] {
        let rig = Rig::with(builder().ignore_reloads(true));
        rig.miss(get("/", &[]), ok(&[FRESH], ""));
        rig.pass(59);
        assert!(rig.has(get("/", &[line])), "{line}");
        rig.pass(1);
        rig.miss(get("/", &[line]), ok(&[FRESH], ""));
        assert_eq!(rig.has(get("/", &[])), !line.ends_with("no-store"), "{line}");
    }
}

/// For how many seconds such a response is fresh.
fn lifetime(builder: CacheLayerBuilder, status: u16, lines: &[&str]) -> u64 {
    let rig = Rig::with(builder);
    rig.miss(get("/", &[]), response(status, lines, ""));
    let hit = rig.hit(get("/", &["cache-control: only-if-cached"]));
    cache_status(&hit).strip_prefix("hit; ttl=").map_or(0, |ttl| ttl.parse().unwrap())
}

#[test]
fn a_heuristic_lifetime_is_a_tenth_of_the_time_unchanged() {
    let date = "date: Fri, 01 Jan 2500 10:00:00 GMT";
    let an_hour_ago = "last-modified: Fri, 01 Jan 2500 09:00:00 GMT";
    let cases: [(u16, &[&str], u64); 8] = [
        (200, &[an_hour_ago], 360),
        (200, &["last-modified: Sun, 06 Nov 1994 08:49:37 GMT"], 1000),
        (200, &["last-modified: Fri, 01 Jan 2500 11:00:00 GMT"], 5),
        (200, &[], 5),
        (200, &[an_hour_ago, FRESH], 60),
        (200, &[an_hour_ago, "cache-control: no-cache"], 0),
        (403, &[an_hour_ago], 0),
        (403, &[an_hour_ago, "cache-control: public"], 360),
    ];
    for (status, lines, expected) in cases {
        let [max, default] = [1000, 5].map(Duration::from_secs);
        let builder = builder().heuristic_freshness(max).default_lifetime(default);
        assert_eq!(lifetime(builder, status, &[&[date], lines].concat()), expected, "{lines:?}");
    }
}

#[test]
fn a_valid_cdn_cache_control_overrides_all_but_privacy() {
    for (targeted, other, expected) in [
        ("max-age=5", FRESH, 5),
        ("max-age=600;a=b, other=(1 2), private=?0", "cache-control: no-store", 600),
        ("public", "expires: Fri, 01 Jan 2500 00:00:00 GMT", 0),
        ("max-age=600, no-store", FRESH, 0),
        ("max-age=600, private=\"x-a\"", FRESH, 0),
        ("max-age=-1", FRESH, 0),
        ("max-age=600", "cdn-cache-control: no-cache", 0),
        ("max-age=600", "cache-control: private", 0),
        ("max-age=600", "set-cookie: a=b", 0),
        ("max-age=600, &", FRESH, 60),
        ("max-age=\"600\"", FRESH, 60),
        ("", FRESH, 60),
    ] {
        let lines = [&format!("cdn-cache-control: {targeted}"), other];
        assert_eq!(lifetime(builder().cdn_cache_control(true), 200, &lines), expected, "{lines:?}");
    }
    assert_eq!(lifetime(builder(), 200, &["cdn-cache-control: max-age=5", FRESH]), 60);
}
