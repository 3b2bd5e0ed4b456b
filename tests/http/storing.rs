//! Which responses are stored, and what of them.

use std::time::Duration;

use sharded_lfu::http::CacheLayer;

use crate::rig::*;

fn is_stored(asking: &[&str], status: u16, lines: &[&str]) -> bool {
    let rig = Rig::new();
    rig.miss(get("/", asking), response(status, lines, ""));
    rig.cache.stats().urls == 1
}

#[test]
fn a_fresh_response_is_served_again() {
    let rig = Rig::new();
    let first = rig.miss(get("/", &[]), ok(&[FRESH, "cache-status: inner; hit"], "hello"));
    assert_eq!(first.body(), "hello");
    assert_eq!(cache_status(&first), "inner; hit | fwd=uri-miss; fwd-status=200; stored");
    rig.pass(10);
    let second = rig.hit(get("/", &[]));
    assert_eq!(second.body(), "hello");
    assert_eq!(cache_status(&second), "inner; hit | hit; ttl=50");
    assert_eq!(second.headers()["age"], "10");
    assert!(second.headers().contains_key("date"));
    rig.miss(request("OPTIONS", "/", &[]), ok(&[], ""));
    let stats = rig.cache.stats();
    assert_eq!((stats.hits, stats.misses, stats.bypassed, stats.urls), (1, 1, 1, 1));
}

#[test]
fn explicit_freshness_is_read_in_any_spelling() {
    for line in [
        "cache-control: MAX-AGE=60",
        "cache-control: max-age=\"60\"",
        "cache-control: ,, s-maxage=60 ,",
        "cache-control: max-age=99999999999999999999999999",
        r#"cache-control: note="a \" , private, no-store", max-age=60"#,
        "expires: Fri, 01 Jan 2500 00:00:00 GMT",
        "expires: FRI, 01 jan 2500 00:00:00 gMt",
        "expires: tuesday, 01-JAN-69 00:00:00 gmt",
        "expires: fri JAN  1 00:00:00 2500",
    ] {
        assert!(is_stored(&[], 200, &[line]), "{line}");
    }
}

#[test]
fn a_response_without_a_valid_lifetime_is_not_stored() {
    for line in [
        "cache-control: public",
        "cache-control: immutable",
        "last-modified: Sun, 06 Nov 1994 08:49:37 GMT",
        "cache-control: max-age",
        "cache-control: max-age=-1",
        "cache-control: max-age=+60",
        "cache-control: max-age=60, max-age=0",
        "cache-control: max-age=60, s-maxage=soon",
        "cache-control: note=\"max-age=60\"",
        "expires: 0",
        "expires: fri, 01 jan 2500 00:00:00 utc",
    ] {
        assert!(!is_stored(&[], 200, &[line]), "{line}");
    }
}

#[test]
fn one_line_is_enough_to_forbid_storing() {
    for line in [
        "cache-control: private",
        "cache-control: Private",
        "cache-control: private=\"x-user, x-mail\"",
        "cache-control: public; private",
        "cache-control: NO-STORE",
        "cache-control: note=\"open, private",
        "cache-control: note=é, private",
        "set-cookie: user=ada",
        "vary: *",
        "vary: accept, *",
        "vary: not a name",
        "trailer: server-timing",
        "content-length: many",
        "transfer-encoding: gzip, chunked",
    ] {
        assert!(!is_stored(&[], 200, &["cache-control: public, max-age=60", line]), "{line}");
    }
    assert!(!is_stored(&["cache-control: no-store"], 200, &[FRESH]));
}

#[test]
fn only_whole_and_final_responses_are_stored() {
    for status in [200, 204, 299, 301, 302, 404, 503] {
        assert!(is_stored(&[], status, &[FRESH]), "{status}");
    }
    for status in [101, 206, 304, 412, 429] {
        assert!(!is_stored(&[], status, &[FRESH]), "{status}");
    }
    assert!(!is_stored(&[], 299, &[FRESH, "cache-control: must-understand"]));
}

#[test]
fn must_understand_overrides_no_store_for_a_known_status() {
    let line = "cache-control: max-age=60, no-store, must-understand";
    assert_eq!([200, 404, 299].map(|status| is_stored(&[], status, &[line])), [true, true, false]);
    for other in ["cache-control: private", "cache-control: note=\"open", "set-cookie: a=b"] {
        assert!(!is_stored(&[], 200, &[line, other]), "{other}");
    }
}

#[test]
fn credentials_need_a_response_that_is_marked_as_shared() {
    let ada = ["authorization: Bearer ada"];
    assert!(!is_stored(&ada, 200, &[FRESH]));
    for mark in ["public", "s-maxage=60", "must-revalidate"] {
        let rig = Rig::new();
        rig.miss(get("/", &ada), ok(&[FRESH, &format!("cache-control: {mark}")], "for all"));
        assert!(rig.has(get("/", &[])) && rig.has(get("/", &ada)), "{mark}");
    }
}

#[test]
fn the_anonymous_page_is_not_served_to_a_user_nor_displaced_by_theirs() {
    let rig = Rig::new();
    rig.miss(get("/", &[]), ok(&[FRESH], "sign in"));
    for user in ["ada", "bob"] {
        let own = rig.miss(get("/", &[&format!("authorization: {user}")]), ok(&[FRESH], user));
        assert_eq!(own.body(), user);
    }
    assert_eq!(rig.hit(get("/", &[])).body(), "sign in");
}

#[test]
fn repeated_lines_survive_and_hop_by_hop_fields_do_not() {
    let rig = Rig::new();
    let lines = [FRESH, "link: <a>", "link: <b>", "connection: X-Hop", "x-hop: 1", "keep-alive: 5"];
    rig.miss(get("/", &[]), ok(&lines, ""));
    let hit = rig.hit(get("/", &[]));
    assert_eq!(field(hit.headers(), "link"), "<a> | <b>");
    for name in ["connection", "x-hop", "keep-alive"] {
        assert!(!hit.headers().contains_key(name), "{name}");
    }
}

#[test]
fn extensions_reach_only_the_client_that_they_were_made_for() {
    let rig = Rig::new();
    let mut answer = ok(&[FRESH], "");
    answer.extensions_mut().insert("ada's session");
    assert_eq!(rig.miss(get("/", &[]), answer).extensions().get(), Some(&"ada's session"));
    assert!(rig.hit(get("/", &[])).extensions().is_empty());
}

#[test]
fn a_default_lifetime_applies_only_where_none_is_stated() {
    let rig = Rig::with(CacheLayer::builder(1 << 20).default_lifetime(Duration::from_secs(5)));
    rig.miss(get("/silent", &[]), ok(&[], ""));
    rig.miss(get("/expired", &[]), ok(&["expires: 0"], ""));
    rig.miss(get("/error", &[]), response(500, &[], ""));
    assert_eq!(rig.cache.stats().urls, 1);
    assert_eq!(cache_status(&rig.hit(get("/silent", &[]))), "hit; ttl=5");
}

#[test]
fn requests_that_only_the_origin_can_answer_pass_by() {
    let rig = Rig::new();
    rig.miss(get("/", &[]), ok(&[FRESH], "stored"));
    for line in [
        "range: bytes=0-1,3-4",
        "if-match: \"a\"",
        "if-unmodified-since: Sun, 06 Nov 1994 08:49:37 GMT",
        "upgrade: websocket",
        "content-length: 3",
        "transfer-encoding: chunked",
        "cache-control: no-store",
    ] {
        let passed = rig.miss(get("/", &[line]), ok(&[FRESH], "own"));
        assert_eq!(cache_status(&passed), "fwd=bypass; fwd-status=200", "{line}");
    }
    assert_eq!(rig.hit(get("/", &["content-length: 0"])).body(), "stored");
}
