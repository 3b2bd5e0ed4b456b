//! Unsafe methods and purging.

use http::Uri;
use sharded_lfu::http::CacheLayer;

use crate::rig::*;

const HOST: &str = "host: a.test";

/// Each way to invalidate `http://a.test/p`.
const INVALIDATIONS: [fn(&Rig); 6] = [
    |rig| drop(rig.miss(request("PUT", "/p", &[HOST]), response(204, &[], ""))),
    |rig| drop(rig.miss(request("POST", "/", &[HOST]), response(303, &["location: /p"], ""))),
    |rig| rig.cache.purge(&Uri::from_static("https://A.test:443/p")),
    |rig| rig.cache.purge(&Uri::from_static("/p")),
    |rig| rig.cache.purge_prefix(&Uri::from_static("http://a.test/")),
    |rig| rig.cache.purge_all(),
];

#[test]
fn every_variant_and_scheme_goes() {
    for invalidate in INVALIDATIONS {
        let rig = Rig::new();
        for asking in
            [get("/p", &[HOST]), get("/p", &[HOST, "x-a: 1"]), get("https://a.test/p", &[])]
        {
            rig.miss(asking, ok(&[FRESH, "vary: x-a"], ""));
        }
        invalidate(&rig);
        assert_eq!(rig.cache.stats().bytes, 0);
    }
}

#[test]
fn a_purge_leaves_other_urls() {
    let rig = Rig::new();
    let urls = ["http://a.test/p", "http://b.test/p", "http://a.test/p?q"];
    for url in urls {
        rig.miss(get(url, &[]), ok(&[FRESH], ""));
    }
    rig.cache.purge(&Uri::from_static("http://a.test/p"));
    assert_eq!(urls.map(|url| rig.has(get(url, &[]))), [false, true, true]);
    rig.cache.purge(&Uri::from_static("/p"));
    assert_eq!(urls.map(|url| rig.has(get(url, &[]))), [false, false, true]);
}

#[test]
fn only_an_unsafe_method_that_is_not_refused_invalidates() {
    for (method, status, stays) in [
        ("DELETE", 200, false),
        ("MOVE", 302, false),
        ("POST", 403, true),
        ("POST", 500, true),
        ("OPTIONS", 200, true),
    ] {
        let rig = Rig::new();
        rig.miss(get("/", &[]), ok(&[FRESH], ""));
        rig.miss(request(method, "/", &[]), response(status, &[], ""));
        assert_eq!(rig.has(get("/", &[])), stays, "{method} {status}");
    }
}

#[test]
fn a_write_whose_answer_is_lost_invalidates() {
    let rig = Rig::new();
    rig.miss(get("/", &[]), ok(&[FRESH], ""));
    drop(rig.start(request("POST", "/", &[])));
    assert!(!rig.has(get("/", &[])));
}

#[test]
fn locations_are_resolved_and_invalidate_only_their_own_origin() {
    for (reference, url, goes) in [
        ("/x?q#part", "https://a.test/x?q", true),
        ("x", "https://a.test/dir/x", true),
        ("./x/../../y/.", "https://a.test/y/", true),
        ("../../../x?a/../b", "https://a.test/x?a/../b", true),
        ("?q", "https://a.test/dir/form?q", true),
        ("x?at=1:2", "https://a.test/dir/x?at=1:2", true),
        ("//a.test/x", "https://a.test/x", true),
        ("HTTPS://A.test:443", "https://a.test/", true),
        ("https://b.test/x", "https://b.test/x", false),
        ("//b.test/x", "https://a.test/x", false),
        ("https://a.test:8443/x", "https://a.test:8443/x", false),
        ("http://a.test/x", "http://a.test/x", false),
        ("mailto:x", "https://a.test/", false),
    ] {
        for name in ["location", "content-location"] {
            let rig = Rig::new();
            rig.miss(get(url, &[]), ok(&[FRESH], ""));
            let created = response(201, &[&format!("{name}: {reference}")], "");
            rig.miss(request("POST", "https://a.test/dir/form?old", &[]), created);
            assert_eq!(rig.has(get(url, &[])), !goes, "{name}: {reference}");
        }
    }
}

#[test]
fn a_response_in_flight_is_neither_stored_nor_joined() {
    for invalidate in INVALIDATIONS {
        let rig = Rig::new();
        let early = rig.start(get("/p", &[HOST]));
        let [asked] = rig.asked();
        invalidate(&rig);
        let late = rig.start(get("/p", &[HOST]));
        asked.answer(ok(&[FRESH], "old"));
        assert_eq!(early.text().body(), "old");
        assert_eq!(rig.cache.stats().urls, 0);
        rig.answer(ok(&[FRESH], "new"));
        assert_eq!(late.text().body(), "new");
        assert_eq!(rig.hit(get("/p", &[HOST])).body(), "new");
    }
}

#[test]
fn a_body_in_flight_is_not_stored() {
    for invalidate in INVALIDATIONS {
        let rig = Rig::new();
        let (answer, feed) = streamed(&[FRESH]);
        let body = rig.open(get("/p", &[HOST]), answer).into_body();
        invalidate(&rig);
        assert!(!rig.has(get("/p", &[HOST])));
        feed.send("old");
        drop(feed);
        assert_eq!(read_all(body).finish().unwrap(), "old");
        assert_eq!(rig.cache.stats().urls, 0);
    }
}

#[test]
fn a_validation_in_flight_does_not_restore_the_response() {
    for invalidate in INVALIDATIONS {
        let rig = Rig::new();
        rig.miss(get("/p", &[HOST]), ok(&[FRESH, "etag: \"1\""], "old"));
        rig.pass(60);
        let call = rig.start(get("/p", &[HOST]));
        let [asked] = rig.asked();
        invalidate(&rig);
        asked.answer(response(304, &[], ""));
        assert_eq!(call.text().body(), "old");
        assert_eq!(rig.cache.stats().urls, 0);
    }
}

#[test]
fn a_prefix_covers_paths_on_one_host_or_on_all() {
    let by_path = CacheLayer::builder(1 << 20).cache_key(|uri| format!("key of {}", uri.path()));
    for rig in [Rig::new(), Rig::with(by_path)] {
        let urls = ["http://a.test/blog/1?q", "http://b.test/blog/", "http://a.test/blogroll"];
        urls.iter().for_each(|url| drop(rig.miss(get(url, &[]), ok(&[FRESH], ""))));
        rig.cache.purge_prefix(&Uri::from_static("https://A.test/blog/"));
        assert_eq!(urls.map(|url| rig.has(get(url, &[]))), [false, true, true]);
        rig.cache.purge_prefix(&Uri::from_static("/blog/"));
        assert_eq!(urls.map(|url| rig.has(get(url, &[]))), [false, false, true]);
    }
}

#[test]
fn a_tag_covers_exactly_the_responses_that_list_it() {
    let cases = [
        ("surrogate-key: a  news\tb", true),
        ("surrogate-key: a, news, b", true),
        ("cache-tag: a,news , b", true),
        ("surrogate-key: newsletter News", false),
        ("cache-tag: old news", false),
        ("x-tag: news", false),
    ];
    let (rig, variant) = (Rig::new(), |line| get("/", &[&format!("x-a: {line}")]));
    for (line, _) in cases {
        rig.miss(variant(line), ok(&[FRESH, "vary: x-a", line], "body"));
    }
    rig.cache.purge_tag("");
    rig.cache.purge_tag("news");
    for (line, goes) in cases {
        assert_eq!(rig.has(variant(line)), !goes, "{line}");
    }
    assert_eq!(rig.cache.stats().bytes_in_flight, 0);
}

#[test]
fn a_tag_beats_a_response_in_flight_only_if_that_has_it() {
    let cases = [(0, "news", true), (0, "x", false), (1000, "x", false), (2000, "news", true)];
    for (other_purges, tag, is_beaten) in cases {
        for has_headers in [false, true] {
            let (rig, (answer, feed)) = (Rig::new(), streamed(&[FRESH, "cache-tag: news"]));
            let [leader, early] = [(); 2].map(|()| rig.start(get("/", &[])));
            let [asked] = rig.asked();
            let purge_and_ask = || {
                (0..other_purges).for_each(|number| rig.cache.purge_tag(&format!("{number}")));
                rig.cache.purge_tag(tag);
                [(); 3].map(|()| rig.start(get("/", &[])))
            };
            let late = (!has_headers).then(purge_and_ask);
            asked.answer(answer);
            let _unread = leader.head();
            let mut late = late.unwrap_or_else(purge_and_ask);
            late.iter_mut().for_each(Call::advance);
            feed.send("old");
            drop(feed);
            assert_eq!(early.text().body(), "old");
            assert_eq!(rig.cache.stats().urls, usize::from(!is_beaten));
            if is_beaten {
                rig.answer(ok(&[FRESH], "new"));
            }
            let expected = if is_beaten { "new" } else { "old" };
            assert!(late.into_iter().all(|call| call.text().body() == expected));
        }
    }
}
