//! No client gets what was meant for another, or a worse answer because of another's request.

use std::time::Duration;

use axum::Router;
use axum::extract::OriginalUri;
use sharded_lfu::http::{CacheLayer, CacheLayerBuilder};

use crate::middleware::send;
use crate::rig::*;

const ADA: &str = "cookie: session=ada";
const ETAG: &str = "etag: \"1\"";
const RELOAD: &str = "cache-control: no-cache";

fn builder() -> CacheLayerBuilder {
    CacheLayer::builder(1 << 20)
}

#[test]
fn a_response_that_was_never_fresh_is_not_served_stale() {
    for lifetime in ["cache-control: max-age=0", "expires: 0", "cache-control: public, max-age=0"] {
        for asking in ["cache-control: max-stale", "cache-control: stale-if-error=99", "x-a: 1"] {
            let rig = Rig::with(builder().default_stale_if_error(Duration::MAX));
            rig.miss(get("/", &["x-user: ada"]), ok(&[lifetime, ETAG], "ada's"));
            let reply = rig.miss(get("/", &[asking]), response(503, &[], ""));
            assert_eq!(reply.status(), 503, "{lifetime} and {asking}");
        }
    }
}

#[test]
fn a_client_cannot_stretch_what_the_origin_allows_of_a_response_that_was_never_fresh() {
    let rig = Rig::new();
    rig.miss(get("/", &[]), ok(&["cache-control: max-age=0, stale-if-error=10"], "held"));
    assert!(!rig.has(get("/", &["cache-control: max-stale"])));
    rig.pass(10);
    let asking = get("/", &["cache-control: stale-if-error=99"]);
    assert_eq!(rig.miss(asking, response(503, &[], "")).status(), 503);
}

#[test]
fn one_users_page_is_not_validated_for_another() {
    for line in ["cache-control: max-age=0", "cache-control: no-cache, must-revalidate"] {
        let rig = Rig::new();
        rig.miss(get("/", &[ADA]), ok(&[line, ETAG], "ada's"));
        for (asking, sent) in [("cookie: session=bob", ""), ("x-a: 1", ""), (ADA, "\"1\"")] {
            let _call = rig.start(get("/", &[asking]));
            let [asked] = rig.asked();
            assert_eq!(field(asked.request.headers(), "if-none-match"), sent, "{asking}");
        }
    }
}

#[test]
fn a_lifetime_of_ours_shares_nothing_between_users_unless_the_page_is_public() {
    let hour = Duration::from_secs(3600);
    let modified = "last-modified: Sun, 06 Nov 1994 08:49:37 GMT";
    for builder in [builder().default_lifetime(hour), builder().heuristic_freshness(hour)] {
        let rig = Rig::with(builder);
        rig.miss(get("/", &[ADA]), ok(&[modified], "ada's"));
        assert!(rig.has(get("/", &[ADA])) && !rig.has(get("/", &[])));
        rig.miss(get("/logo", &[ADA]), ok(&[modified, "cache-control: public"], ""));
        assert!(rig.has(get("/logo", &[])));
    }
}

#[tokio::test]
async fn the_origin_sees_one_spelling_of_a_host() {
    let echo = async |OriginalUri(original), asking: axum::extract::Request| {
        let hosts = [original.authority(), asking.uri().authority()];
        let mut hosts = hosts.into_iter().flatten().map(|host| host.as_str());
        let is_canonical =
            hosts.all(|host| host == "a.test") && asking.headers()["host"] == "a.test";
        response(if is_canonical { 200 } else { 301 }, &[FRESH], "")
    };
    let spellings: [(&str, &[&str]); 6] = [
        ("/", &["host: A.test"]),
        ("/", &["host: a.test:80"]),
        ("/", &["host: a.test:080"]),
        ("http://A.test:80/", &[]),
        ("http://a.test/", &["host: a.TEST:"]),
        ("https://a.test:443/", &["host: a.test:443"]),
    ];
    for (uri, lines) in spellings {
        let app = Router::new().route("/", axum::routing::get(echo)).layer(builder().build());
        assert_eq!(send(&app, "GET", uri, lines).await.status(), 200, "{uri} {lines:?}");
    }
}

#[test]
fn a_redirect_serves_only_the_spelling_that_drew_it() {
    for odd in ["/p?utm", "http://a.test/p"] {
        let rig = Rig::with(builder().cache_key(|uri| uri.path().to_owned()));
        rig.miss(get("/p", &["host: a.test"]), ok(&[FRESH], "page"));
        rig.miss(get(odd, &["host: a.test", RELOAD]), response(301, &[FRESH, "location: /p"], ""));
        assert_eq!(rig.hit(get("/p", &["host: a.test"])).body(), "page");
        assert_eq!(rig.hit(get(odd, &["host: a.test"])).status(), 301);
    }
}

#[test]
fn forwarding_headers_keep_responses_apart_but_client_addresses_do_not() {
    for (line, is_shared) in [
        ("x-forwarded-host: evil.test", false),
        ("x-forwarded-proto: http", false),
        ("x-original-url: /admin", false),
        ("x-http-method-override: HEAD", false),
        ("forwarded: for=192.0.2.1;host=evil.test", false),
        ("forwarded: for=\"_a host=evil.test\"", false),
        ("forwarded: For=192.0.2.1;by=_proxy, for=192.0.2.2", true),
        ("x-forwarded-for: 192.0.2.1", true),
    ] {
        let rig = Rig::new();
        rig.miss(get("/", &[line]), ok(&[FRESH], ""));
        assert!(rig.has(get("/", &[line])));
        assert_eq!(rig.has(get("/", &[])), is_shared, "{line}");
    }
}

#[test]
fn an_odd_spelling_of_a_varied_field_neither_serves_nor_replaces_the_usual_one() {
    let cases: [(&str, &[&str]); 4] = [
        ("accept-language: de", &["accept-language: DE"]),
        ("accept-language: de", &["accept-language: de;q=1.0"]),
        ("accept-encoding: gzip, br", &["accept-encoding: br, gzip"]),
        ("x-a: 1, 2", &["x-a: 1", "x-a: 2"]),
    ];
    for (usual, odd) in cases {
        let (rig, vary) = (Rig::new(), format!("vary: {}", usual.split(':').next().unwrap()));
        let reload = || rig.miss(get("/", &[odd, &[RELOAD]].concat()), ok(&[FRESH, &vary], "odd"));
        reload();
        rig.miss(get("/", &[usual]), ok(&[FRESH, &vary], "usual"));
        reload();
        assert_eq!(rig.hit(get("/", &[usual])).body(), "usual");
    }
}

#[test]
fn an_error_with_a_lifetime_does_not_replace_a_page() {
    for status in [400, 401, 403, 405, 406, 422, 500, 501, 503] {
        let rig = Rig::with(builder().max_variants(1));
        rig.miss(get("/", &[]), ok(&[FRESH], "page"));
        assert_eq!(rig.miss(get("/", &[RELOAD]), response(status, &[FRESH], "")).status(), status);
        assert_eq!(rig.hit(get("/", &[])).body(), "page", "{status}");
        rig.pass(60);
        rig.miss(get("/", &[]), response(status, &[FRESH], ""));
        assert_eq!(rig.hit(get("/", &["cache-control: max-stale"])).body(), "page", "{status}");
    }
}

#[test]
fn an_error_that_one_request_may_have_drawn_serves_no_other() {
    for status in [400, 401, 403, 405, 406, 413, 414, 422, 451, 500, 501, 502, 503, 504] {
        for line in ["accept: nonsense", "x-key: wrong", "if-none-match: nonsense"] {
            let rig = Rig::new();
            rig.miss(get("/", &["accept: */*", line]), response(status, &[FRESH], ""));
            assert!(!rig.has(get("/", &["accept: */*"])), "{status} {line}");
        }
    }
}

#[test]
fn a_signed_in_clients_own_answer_does_not_evict_the_shared_page() {
    let answers: [(u16, &[&str]); 5] = [
        (200, &["cache-control: private"]),
        (200, &[FRESH, "vary: cookie"]),
        (200, &["cache-control: max-age=0", ETAG]),
        (302, &["location: /home"]),
        (304, &["set-cookie: seen=1"]),
    ];
    for (status, lines) in answers {
        let rig = Rig::new();
        rig.miss(get("/", &[]), ok(&[FRESH, ETAG], "page"));
        rig.miss(get("/", &[ADA, RELOAD]), response(status, lines, ""));
        rig.miss(get("/", &["x-key: bob", RELOAD]), ok(&["cache-control: private"], ""));
        assert_eq!(rig.hit(get("/", &[])).body(), "page", "{lines:?}");
    }
}

#[test]
fn partitions_share_nothing_and_a_purge_covers_them_all() {
    let by_tenant = builder().partition_by(|request| request.headers.get("x-tenant").cloned());
    let (rig, url) = (Rig::with(by_tenant), "http://a.test/p");
    let tenants = Vec::from_iter((0..40).map(|number| format!("x-tenant: {number}")));
    let calls = Vec::from_iter(tenants.iter().map(|tenant| rig.start(get(url, &[tenant]))));
    for ((asked, call), tenant) in rig.asked::<40>().into_iter().zip(calls).zip(&tenants) {
        asked.answer(ok(&[FRESH], tenant));
        call.text();
    }
    assert!(tenants.iter().all(|tenant| rig.hit(get(url, &[tenant])).body() == tenant));
    assert!(!rig.has(get(url, &[])));
    rig.miss(request("PUT", url, &[&tenants[0]]), ok(&[], ""));
    rig.miss(request("POST", "http://a.test/", &[&tenants[1]]), ok(&["location: /p"], ""));
    assert_eq!([0, 1, 2].map(|n| rig.has(get(url, &[&tenants[n]]))), [false, false, true]);
    rig.cache.purge(&url.parse().unwrap());
    assert_eq!(rig.cache.stats().urls, 0);
}

#[test]
fn a_bypassed_request_neither_gets_nor_stores_a_response_but_still_invalidates() {
    let rig = Rig::with(builder().bypass_if(|request| request.headers.contains_key("cookie")));
    rig.miss(get("/", &[]), ok(&[FRESH], "page"));
    let own = rig.miss(get("/", &[ADA]), ok(&[FRESH], "ada's"));
    assert_eq!(cache_status(&own), "fwd=bypass; fwd-status=200");
    assert_eq!(rig.hit(get("/", &[])).body(), "page");
    rig.miss(request("POST", "/", &[ADA]), ok(&[], ""));
    assert!(!rig.has(get("/", &[])));
}

#[test]
fn a_lifetime_of_ours_does_not_spread_an_error_that_one_request_drew() {
    for status in [405, 414, 501] {
        let rig = Rig::with(builder().default_lifetime(Duration::from_secs(60)));
        rig.miss(get("/", &["user-agent: odd"]), response(status, &[], ""));
        assert!(rig.has(get("/", &["user-agent: odd"])));
        assert!(!rig.has(get("/", &["user-agent: usual"])), "{status}");
    }
}

#[test]
fn a_second_partition_or_bypass_rule_adds_to_the_first() {
    let rig = Rig::with(
        builder()
            .partition_by(|request| request.headers.get("x-tenant").cloned())
            .partition_by(|request| request.headers.get("x-device").cloned())
            .bypass_if(|request| request.headers.contains_key("cookie"))
            .bypass_if(|request| request.headers.contains_key("x-preview")),
    );
    let partitions: [&[&str]; 6] = [
        &["x-tenant: a", "x-device: bc"],
        &["x-tenant: b", "x-device: bc"],
        &["x-tenant: ab", "x-device: c"],
        &["x-tenant: abc"],
        &["x-tenant:"],
        &[],
    ];
    for lines in partitions {
        rig.miss(get("/", lines), ok(&[FRESH], ""));
        assert!(rig.has(get("/", lines)));
    }
    assert!(!rig.has(get("/", &[ADA])) && !rig.has(get("/", &["x-preview: 1"])));
}

#[test]
fn a_404_that_one_reload_draws_does_not_take_the_place_of_a_fresh_page() {
    for status in [404, 410] {
        let rig = Rig::new();
        rig.miss(get("/", &[]), ok(&[FRESH], "page"));
        rig.miss(get("/", &[ADA, RELOAD]), response(status, &[FRESH], ""));
        assert_eq!(rig.miss(get("/", &[]), ok(&[FRESH], "page")).body(), "page");
        rig.miss(get("/", &[RELOAD]), response(status, &[FRESH], ""));
        assert_eq!(rig.hit(get("/", &[])).status(), status);
    }
}
