//! `stale-if-error`, and the setting that stands in for it.

use std::time::Duration;

use sharded_lfu::http::CacheLayer;

use crate::rig::*;

const TOLERANT: &str = "cache-control: max-age=60, stale-if-error=600";

fn stale_in(rig: Rig, lines: &[&str]) -> Rig {
    rig.miss(get("/", &[]), ok(lines, "held"));
    rig.pass(61);
    rig
}

fn stale() -> Rig {
    stale_in(Rig::new(), &[TOLERANT])
}

fn status_in_outage(rig: &Rig, asking: &[&str]) -> u16 {
    rig.miss(get("/", asking), response(503, &[], "")).status().as_u16()
}

#[test]
fn the_held_page_stands_in_for_an_error() {
    for status in [408, 500, 502, 503, 504] {
        let rig = stale();
        let reply = rig.miss(get("/", &[]), response(status, &[FRESH], "down"));
        assert_eq!((reply.status().as_u16(), reply.body().as_str()), (200, "held"));
        assert_eq!(reply.headers()["age"], "61");
        let expected = format!("fwd=stale; fwd-status={status}; ttl=-1; detail=stale-if-error");
        assert_eq!(cache_status(&reply), expected);
        assert_eq!(rig.cache.stats().stale, 1);
    }
    for status in [403, 404, 429, 501] {
        assert_eq!(stale().miss(get("/", &[]), response(status, &[], "")).status(), status);
    }
}

#[test]
fn it_stands_in_for_a_failed_service_and_for_every_form_of_request() {
    for (asking, status, body) in [
        (get("/", &[]), 200, "held"),
        (request("HEAD", "/", &[]), 200, ""),
        (get("/", &["range: bytes=1-2"]), 206, "el"),
        (get("/", &["if-none-match: *"]), 304, ""),
    ] {
        let rig = stale();
        let call = rig.start(asking);
        drop(rig.asked::<1>());
        let reply = call.text();
        assert_eq!((reply.status().as_u16(), reply.body().as_str()), (status, body));
    }
}

#[test]
fn the_allowance_ends_even_during_a_pause() {
    let rig = stale();
    rig.pass(598);
    assert_eq!(status_in_outage(&rig, &[]), 200);
    rig.pass(1);
    assert_eq!(status_in_outage(&rig, &[]), 503);
}

#[test]
fn the_setting_speaks_only_for_responses_that_say_nothing() {
    assert_eq!(status_in_outage(&stale_in(Rig::new(), &[FRESH]), &[]), 503);
    for (directives, status) in [
        ("public", 200),
        ("stale-if-error=0", 503),
        ("must-revalidate", 503),
        ("proxy-revalidate", 503),
        ("s-maxage=60", 503),
        ("no-cache", 503),
        ("must-revalidate, stale-if-error=600", 503),
    ] {
        let builder = CacheLayer::builder(1 << 20).default_stale_if_error(Duration::MAX);
        let lines = [FRESH, "etag: \"1\"", &format!("cache-control: {directives}")];
        let rig = stale_in(Rig::with(builder), &lines);
        assert_eq!(status_in_outage(&rig, &[]), status, "{directives}");
    }
}

#[test]
fn a_client_may_refuse_the_held_page_or_ask_for_it() {
    for (directives, status) in [
        ("no-cache", 503),
        ("max-age=30", 503),
        ("stale-if-error=0", 503),
        ("no-cache, stale-if-error=5", 200),
    ] {
        let line = format!("cache-control: {directives}");
        assert_eq!(status_in_outage(&stale(), &[&line]), status, "{directives}");
    }
    assert_eq!(status_in_outage(&stale(), &["authorization: ada"]), 503);
}

#[test]
fn a_page_that_is_never_fresh_is_kept_for_an_outage_if_it_asks() {
    let rig = stale_in(Rig::new(), &["cache-control: max-age=0, stale-if-error=600"]);
    assert_eq!(status_in_outage(&rig, &[]), 200);
}

#[test]
fn waiters_get_the_held_page_and_do_not_stampede() {
    let rig = stale();
    let calls = [(); 20].map(|()| rig.start(get("/", &[])));
    rig.answer(response(503, &[], ""));
    assert!(calls.into_iter().all(|call| call.text().body() == "held"));
    rig.asked::<0>();
}

#[test]
fn one_request_at_a_time_tries_the_origin_after_ever_longer_pauses() {
    let rig = stale();
    status_in_outage(&rig, &[]);
    for pause in [1, 2, 4, 8, 16, 30, 30] {
        rig.pass(pause - 1);
        assert_eq!(rig.hit(get("/", &[])).body(), "held");
        rig.pass(1);
        let attempt = rig.start(get("/", &[]));
        assert_eq!(rig.hit(get("/", &[])).body(), "held");
        rig.answer(response(503, &[], ""));
        assert_eq!(attempt.text().body(), "held");
    }
    rig.pass(30);
    assert_eq!(rig.miss(get("/", &[]), ok(&[TOLERANT], "new")).body(), "new");
    assert_eq!(rig.hit(get("/", &[])).body(), "new");
}

#[test]
fn any_proper_answer_ends_the_outage() {
    let probes = [(request("HEAD", "/", &[]), 200), (get("/", &["range: bytes=1-"]), 206)];
    for (asking, status) in probes {
        let rig = stale();
        status_in_outage(&rig, &[]);
        rig.pass(1);
        rig.miss(asking, response(status, &[], ""));
        assert_eq!(rig.miss(get("/", &[]), ok(&[], "new")).body(), "new");
    }
}

#[test]
fn a_purged_page_does_not_stand_in() {
    let rig = stale();
    let call = rig.start(get("/", &[]));
    rig.cache.purge_all();
    rig.answer(response(503, &[], ""));
    assert_eq!(call.text().status(), 503);
}

#[cfg(feature = "tokio")]
#[tokio::test(start_paused = true)]
async fn waiters_get_the_held_page_when_the_origin_hangs() {
    let rig = stale();
    let [_leader, waiter] = [(); 2].map(|()| rig.start(get("/", &[])));
    let _hung = rig.asked::<1>();
    rig.run_for(10).await;
    assert_eq!(waiter.text().body(), "held");
}

#[test]
fn a_body_that_breaks_off_is_an_outage() {
    for end in [Feed::fail, drop] {
        let (rig, (answer, feed)) = (stale(), streamed(&[FRESH, "content-length: 4"]));
        let calls = [(); 20].map(|()| rig.start(get("/", &[])));
        feed.send("ne");
        end(feed);
        rig.answer(answer);
        assert!(calls.into_iter().all(|call| call.text().body() == "held"));
        assert_eq!(rig.hit(get("/", &[])).body(), "held");
        assert_eq!(rig.cache.stats().origin_failures, 1);
    }
}

#[cfg(feature = "tokio")]
#[tokio::test(start_paused = true)]
async fn a_body_that_stalls_is_an_outage_and_one_that_is_only_slow_is_not() {
    for is_stalled in [true, false] {
        let (rig, (answer, feed)) = (stale(), streamed(&[FRESH]));
        let mut call = rig.start(get("/", &[]));
        rig.answer(answer);
        feed.send("n");
        call.advance();
        rig.run_for(if is_stalled { 10 } else { 6 }).await;
        if !is_stalled {
            feed.send("ew");
        }
        let body = call.head().into_body();
        drop(feed);
        assert_eq!(read_all(body).finish().unwrap(), if is_stalled { "held" } else { "new" });
    }
}

#[test]
fn a_500_that_one_client_draws_is_no_outage_until_another_draws_it_too() {
    let rig = stale();
    rig.miss(get("/", &["x-a: nonsense"]), response(500, &[], ""));
    assert!(rig.has(get("/", &["x-a: nonsense"])));
    assert_eq!(rig.miss(get("/", &[]), response(500, &[], "")).body(), "held");
    assert!(rig.has(get("/", &["x-b: 1"])));
}

#[test]
fn waiters_get_the_held_page_even_if_the_leader_refuses_it() {
    let rig = stale();
    let (reload, waiter) = (rig.start(get("/", &["pragma: no-cache"])), rig.start(get("/", &[])));
    rig.answer(response(503, &[FRESH], ""));
    assert_eq!(reload.text().status(), 503);
    assert_eq!(waiter.text().body(), "held");
}
