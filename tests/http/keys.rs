//! Which requests share a response.

use axum::body::Body;
use http::Version;
use sharded_lfu::http::CacheLayer;

use crate::rig::*;

#[test]
fn hosts_ports_schemes_paths_and_queries_do_not_cross_over() {
    let targets: [(&str, &[&str]); 11] = [
        ("/p", &[]),
        ("/p", &["host: a.test"]),
        ("/p", &["host: b.test"]),
        ("/p", &["host: a.test:443"]),
        ("/p", &["host: [::1]:81"]),
        ("/P", &["host: a.test"]),
        ("/p?", &["host: a.test"]),
        ("/p?q=1", &["host: a.test"]),
        ("/p?q=2", &["host: a.test"]),
        ("https://a.test/p", &[]),
        ("http://a.test/p", &["host: b.test"]),
    ];
    let rig = Rig::new();
    for (number, (uri, lines)) in targets.iter().enumerate() {
        rig.miss(get(uri, lines), ok(&[FRESH], &number.to_string()));
    }
    for (number, (uri, lines)) in targets.iter().enumerate() {
        assert_eq!(*rig.hit(get(uri, lines)).body(), number.to_string());
    }
}

#[test]
fn spellings_of_one_url_share_a_response() {
    let rig = Rig::new();
    rig.miss(get("/", &["host: a.test"]), ok(&[FRESH], ""));
    assert!(rig.has(get("/", &["host: A.Test:80"])));
    assert!(rig.has(get("/", &["host: a.test:"])));
    assert!(rig.has(get("http://A.test", &["host: a.test:80"])));
    rig.miss(get("https://a.test:443/", &[]), ok(&[FRESH], ""));
    assert!(rig.has(get("https://a.test/", &[])));
}

#[test]
fn a_key_function_sees_an_empty_path_as_the_root() {
    let rig = Rig::with(CacheLayer::builder(1 << 20).cache_key(|uri| uri.path().to_owned()));
    rig.miss(get("/", &["host: a.test"]), ok(&[FRESH], ""));
    for uri in ["http://a.test", "http://a.test#top", "http://a.test?q"] {
        assert!(rig.has(get(uri, &[])), "{uri}");
    }
}

#[test]
fn a_malformed_host_is_never_cached() {
    let rig = Rig::new();
    let hosts: [&[&str]; 5] = [
        &["host: a.test/dir"],
        &["host: user@a.test"],
        &["host: a.test:port"],
        &["host: a.test:65616"],
        &["host: a.test", "host: b.test"],
    ];
    for lines in hosts {
        rig.miss(get("/p", lines), ok(&[FRESH], ""));
        assert_eq!(rig.cache.stats().urls, 0, "{lines:?}");
    }
}

#[test]
fn head_is_answered_from_get_and_never_the_reverse() {
    let rig = Rig::new();
    rig.miss(request("HEAD", "/", &[]), ok(&[FRESH, "content-length: 4"], ""));
    rig.miss(get("/", &[]), ok(&[FRESH], "body"));
    let head = rig.hit(request("HEAD", "/", &[]));
    assert_eq!((head.body().as_str(), field(head.headers(), "content-length").as_str()), ("", "4"));
    assert_eq!(rig.hit(get("/", &[])).body(), "body");
}

#[test]
fn other_methods_are_neither_stored_nor_answered() {
    for method in ["POST", "PUT", "OPTIONS", "PROPFIND"] {
        let rig = Rig::new();
        rig.miss(request(method, "/", &[]), ok(&[FRESH], ""));
        rig.miss(get("/", &[]), ok(&[FRESH], ""));
        assert!(!rig.has(request(method, "/", &[])), "{method}");
    }
}

#[test]
fn every_line_of_every_varied_field_separates_requests() {
    let variants: [&[&str]; 6] =
        [&[], &["x-a:"], &["x-a: 1"], &["x-b: 1"], &["x-a: 1", "x-a: 2"], &["x-a: 1", "x-a: 3"]];
    let rig = Rig::new();
    for (number, lines) in variants.iter().enumerate() {
        rig.miss(get("/", lines), ok(&[FRESH, "vary: X-A", "vary: x-b"], &number.to_string()));
    }
    for (number, lines) in variants.iter().enumerate() {
        let hit = rig.hit(get("/", &[lines, &["x-other: 1"][..]].concat()));
        assert_eq!(*hit.body(), number.to_string());
        assert_eq!(field(hit.headers(), "vary"), "X-A | x-b");
    }
    let other = rig.miss(get("/", &["x-b: 2"]), ok(&[], ""));
    assert_eq!(cache_status(&other), "fwd=vary-miss; fwd-status=200");
}

#[test]
fn a_get_with_an_unannounced_body_is_neither_stored_nor_answered() {
    let with = |version, body| {
        let mut request = get("/", &[]).map(|_| body);
        *request.version_mut() = version;
        request
    };
    let of_unknown_size = || Body::new(streamed(&[]).0.into_body());
    let rig = Rig::new();
    for is_stored in [false, true] {
        rig.miss(with(Version::HTTP_11, Body::from("query")), ok(&[FRESH], "own"));
        rig.miss(with(Version::HTTP_2, of_unknown_size()), ok(&[FRESH], "own"));
        if !is_stored {
            rig.miss(get("/", &[]), ok(&[FRESH], "shared"));
        }
    }
    assert_eq!(rig.hit(with(Version::HTTP_2, Body::empty())).body(), "shared");
    assert_eq!(rig.hit(with(Version::HTTP_11, of_unknown_size())).body(), "shared");
}

#[test]
fn a_field_that_the_origin_may_never_see_does_not_key_a_response() {
    let asking =
        |connection| get("/", &["host: a.test", "x-language: fr", "keep-alive: 5", connection]);
    let rig = Rig::new();
    for connection in ["connection: close, X-Language", "connection: host"] {
        rig.miss(asking(connection), ok(&[FRESH, "vary: x-language"], "the default page"));
        assert_eq!(rig.cache.stats().urls, 0, "{connection}");
    }
    rig.miss(asking("connection: Keep-Alive, x-absent"), ok(&[FRESH], ""));
    assert_eq!(rig.cache.stats().urls, 1);
}

#[test]
fn spellings_of_a_varied_value_share_a_response() {
    let cases: [(&str, &[&str], bool); 15] = [
        ("accept-encoding: gzip, br", &["accept-encoding: br,gzip"], true),
        ("accept-encoding: gzip, br", &["accept-encoding: GZIP ,, Br"], true),
        ("accept-encoding: gzip, br", &["accept-encoding: gzip; Q=1.0, br;q=1"], true),
        ("accept-encoding: gzip, br", &["accept-encoding: br", "accept-encoding: gzip"], true),
        ("accept-encoding: gzip;q=0.5", &["accept-encoding: gzip;q=0.500"], true),
        ("accept-encoding: gzip;q=0.5", &["accept-encoding: gzip;q=0.05"], false),
        ("accept-encoding: gzip", &["accept-encoding: gzip;q=0"], false),
        ("accept-encoding: gzip", &["accept-encoding: gzip;q=2"], false),
        ("accept-encoding: gzip, gzip;q=0", &["accept-encoding: gzip;q=0, gzip"], false),
        ("accept-encoding:", &[], false),
        ("accept-language: en-GB, de", &["accept-language: EN-gb,de"], true),
        ("accept-language: en, de", &["accept-language: de, en"], false),
        ("cookie: a=1; b=2", &["cookie: a=1", "cookie: b=2"], true),
        ("x-a: 1, 2", &["x-a: 1", "x-a: 2"], true),
        ("x-a: Ada, b", &["x-a: ada,b"], false),
    ];
    for (first, second, is_shared) in cases {
        let (rig, name) = (Rig::new(), first.split(':').next().unwrap());
        rig.miss(get("/", &[first]), ok(&[FRESH, &format!("vary: {name}")], ""));
        assert_eq!(rig.has(get("/", second)), is_shared, "{first} and {second:?}");
    }
}
