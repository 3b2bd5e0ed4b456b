//! Simultaneous misses.

use sharded_lfu::http::CacheLayer;
use tower::ServiceExt;
use tower::limit::ConcurrencyLimit;

use crate::rig::*;

fn crowd<const N: usize>(rig: &Rig) -> [Call; N] {
    std::array::from_fn(|_| rig.start(get("/", &[])))
}

#[test]
fn simultaneous_misses_share_one_response() {
    let rig = Rig::new();
    let [leader, waiters @ ..] = crowd::<50>(&rig);
    rig.answer(ok(&[FRESH], "body"));
    leader.text();
    for waiter in waiters {
        let reply = waiter.text();
        assert_eq!(reply.body(), "body");
        assert_eq!(cache_status(&reply), "fwd=uri-miss; collapsed");
    }
    let stats = rig.cache.stats();
    assert_eq!((stats.misses, stats.coalesced, stats.hits), (1, 49, 0));
}

#[test]
fn simultaneous_validations_share_one_304() {
    let rig = Rig::new();
    rig.miss(get("/", &[]), ok(&[FRESH, "etag: \"1\""], "body"));
    rig.pass(60);
    let [leader, waiter] = crowd(&rig);
    let knowing = rig.start(get("/", &["if-none-match: \"1\""]));
    rig.answer(response(304, &[], ""));
    assert_eq!([leader.text().body(), waiter.text().body()], ["body", "body"]);
    assert_eq!(knowing.text().status(), 304);
}

#[test]
fn a_late_request_joins_a_body_from_its_start() {
    let (rig, (answer, feed)) = (Rig::new(), streamed(&[FRESH]));
    let mut leader = rig.open(get("/", &[]), answer).into_body();
    feed.send("one");
    read(&mut leader);
    feed.send("two");
    drop(feed);
    assert_eq!(rig.hit(get("/", &[])).body(), "onetwo");
}

#[test]
fn after_an_unshareable_response_the_waiters_all_go_at_once() {
    let cases: [(&[&str], u16, &[&str]); 7] = [
        (&[], 200, &[FRESH, "set-cookie: user=ada"]),
        (&[], 200, &[FRESH, "cache-control: private"]),
        (&[], 200, &[FRESH, "vary: *"]),
        (&[], 200, &[FRESH, "cache-control: no-cache", "etag: \"1\""]),
        (&[], 200, &[]),
        (&[], 500, &[]),
        (&["authorization: someone"], 200, &[FRESH]),
    ];
    for (asking, status, lines) in cases {
        let rig = Rig::new();
        let [leader, mut waiters @ ..] = [(); 4].map(|()| rig.start(get("/", asking)));
        rig.answer(response(status, lines, "ada's"));
        let _unread = leader.head();
        waiters.iter_mut().for_each(Call::advance);
        for (asked, waiter) in rig.asked::<3>().into_iter().zip(waiters) {
            asked.answer(response(status, lines, "own"));
            assert_eq!(waiter.text().body(), "own", "{lines:?}");
        }
    }
}

#[test]
fn nobody_waits_for_an_unshareable_url_until_it_changes() {
    let rig = Rig::new();
    rig.miss(get("/", &[]), ok(&[], ""));
    drop(crowd::<3>(&rig));
    rig.asked::<3>();
    rig.miss(get("/", &[]), ok(&[FRESH], ""));
    rig.pass(60);
    let _calls = crowd::<3>(&rig);
    rig.asked::<1>();
}

#[test]
fn waiters_for_other_variants_regroup_in_parallel() {
    let rig = Rig::new();
    let start = |language| rig.start(get("/", &[&format!("x-language: {language}")]));
    let [leader, mut waiters @ ..] = ["en", "fr", "de", "fr", "de"].map(start);
    rig.answer(ok(&[FRESH, "vary: x-language"], "en"));
    let _unread = leader.head();
    waiters.iter_mut().for_each(Call::advance);
    for asked in rig.asked::<2>() {
        let language = field(asked.request.headers(), "x-language");
        asked.answer(ok(&[FRESH, "vary: x-language"], &language));
    }
    assert_eq!(waiters.map(|waiter| waiter.text().into_body()), ["fr", "de", "fr", "de"]);
}

#[test]
fn a_waiter_does_not_join_a_body_of_another_variant() {
    let (rig, (answer, _feed)) = (Rig::new(), streamed(&[FRESH, "vary: cookie"]));
    let [ada, mut bob] = ["cookie: ada", "cookie: bob"].map(|line| rig.start(get("/", &[line])));
    rig.answer(answer);
    let _unread = ada.head();
    bob.advance();
    rig.answer(ok(&[FRESH, "vary: cookie"], "bob's"));
    assert_eq!(bob.text().body(), "bob's");
}

#[test]
fn one_waiter_takes_over_each_time_the_leader_is_cancelled() {
    let rig = Rig::new();
    let mut calls = Vec::from(crowd::<20>(&rig));
    for _ in 0..15 {
        drop(calls.remove(0));
        drop(rig.asked::<1>());
        calls.iter_mut().for_each(Call::advance);
    }
    rig.answer(ok(&[FRESH], "body"));
    assert!(calls.into_iter().all(|call| call.text().body() == "body"));
}

#[test]
fn the_leaders_error_is_its_own() {
    let rig = Rig::new();
    let [leader, mut waiters @ ..] = crowd::<3>(&rig);
    drop(rig.asked::<1>());
    assert!(leader.finish().is_err());
    waiters.iter_mut().for_each(Call::advance);
    rig.asked::<2>();
}

#[test]
fn a_stalled_request_stops_collecting_waiters() {
    let rig = Rig::new();
    let _stalled = (rig.start(get("/", &[])), rig.asked::<1>());
    rig.pass(10);
    let [leader, waiter] = crowd(&rig);
    rig.answer(ok(&[FRESH], "body"));
    assert_eq!([leader.text().body(), waiter.text().body()], ["body", "body"]);
}

#[test]
fn a_reload_does_not_wait_and_nobody_waits_for_a_conditional_miss() {
    let rig = Rig::new();
    let lines: [&[&str]; 4] = [&["if-none-match: \"1\""], &[], &[], &["cache-control: no-cache"]];
    let _calls = lines.map(|lines| rig.start(get("/", lines)));
    rig.asked::<3>();
}

#[test]
fn hits_and_waiters_hold_no_permit_of_a_concurrency_limit() {
    let limit = |origin| ConcurrencyLimit::new(origin, 1).boxed_clone();
    let rig = Rig::wrapping(CacheLayer::builder(1 << 20), limit);
    rig.miss(get("/hit", &[]), ok(&[FRESH], "hit"));

    let holder = rig.start(get("/other", &[]));
    let [mut leader, waiters @ ..] = crowd::<4>(&rig);
    assert_eq!(rig.hit(get("/hit", &[])).body(), "hit");
    rig.answer(ok(&[], ""));
    holder.text();
    leader.advance();
    rig.answer(ok(&[], "private"));
    leader.text();
    for mut waiter in waiters {
        waiter.advance();
        rig.answer(ok(&[], "own"));
        assert_eq!(waiter.text().body(), "own");
    }
}

#[test]
fn an_answer_about_one_request_neither_evicts_nor_stops_coalescing() {
    for status in [400, 406, 408, 413, 416, 421, 429, 431, 504] {
        let rig = Rig::new();
        rig.miss(get("/", &[]), ok(&[FRESH], ""));
        rig.miss(get("/", &["cache-control: no-cache"]), response(status, &[], ""));
        assert!(rig.has(get("/", &[])), "{status}");
        rig.pass(60);
        let _calls = crowd::<3>(&rig);
        rig.asked::<1>();
    }
}

#[test]
fn without_a_timer_the_next_request_ends_an_overdue_wait() {
    let rig = Rig::new();
    let [_long_poll, mut waiter] = crowd(&rig);
    let _held = rig.asked::<1>();
    rig.pass(10);
    let _next = (rig.start(get("/", &[])), rig.asked::<1>());
    waiter.advance();
    rig.answer(ok(&[], "own"));
    assert_eq!(waiter.text().body(), "own");
}

#[cfg(feature = "tokio")]
#[tokio::test(start_paused = true)]
async fn a_long_poll_holds_others_for_max_wait_and_no_longer() {
    use std::time::Duration;

    let patient = CacheLayer::builder(1 << 20).max_wait(Duration::from_secs(30));
    for (builder, max_wait) in [(CacheLayer::builder(1 << 20), 10), (patient, 30)] {
        let rig = Rig::with(builder);
        let [_long_poll, mut waiters @ ..] = crowd::<3>(&rig);
        let _held = rig.asked::<1>();
        rig.run_for(max_wait - 1).await;
        waiters.iter_mut().for_each(Call::advance);
        rig.asked::<0>();
        rig.run_for(1).await;
        waiters.iter_mut().for_each(Call::advance);
        rig.asked::<2>();
    }
}

#[test]
fn a_runtime_without_timers_still_coalesces() {
    let runtime = tokio::runtime::Builder::new_current_thread().build().unwrap();
    let (rig, _inside) = (Rig::new(), runtime.enter());
    let calls = crowd::<3>(&rig);
    rig.answer(ok(&[FRESH], "body"));
    assert!(calls.into_iter().all(|call| call.text().body() == "body"));
}

#[test]
fn a_crowd_behind_a_client_whose_answer_is_its_own_costs_one_call() {
    let firsts: [(&str, u16, &[&str]); 5] = [
        ("cookie: session=ada", 200, &["cache-control: private", "vary: cookie"]),
        ("cookie: session=ada", 200, &["cache-control: private"]),
        ("x-key: wrong", 403, &[FRESH]),
        ("x-key: wrong", 400, &[]),
        ("x-key: wrong", 500, &[]),
    ];
    for (line, status, lines) in firsts {
        for is_simultaneous in [false, true] {
            let rig = Rig::new();
            let first = rig.start(get("/", &[line]));
            let early = is_simultaneous.then(|| crowd::<100>(&rig));
            rig.answer(response(status, lines, ""));
            first.text();
            let mut calls = early.unwrap_or_else(|| crowd(&rig));
            calls.iter_mut().for_each(Call::advance);
            rig.answer(ok(&[FRESH, "vary: cookie"], "page"));
            assert!(calls.into_iter().all(|call| call.text().body() == "page"));
        }
    }
}

#[test]
fn many_signed_in_clients_in_flight_do_not_keep_a_crowd_from_sharing() {
    let rig = Rig::new();
    let user = |number| get("/", &[&format!("cookie: session={number}")]);
    rig.miss(user(0), ok(&["cache-control: private", "vary: cookie"], ""));
    let _users = (Vec::from_iter((1..=300).map(|n| rig.start(user(n)))), rig.asked::<300>());
    let _calls = crowd::<100>(&rig);
    rig.asked::<1>();
}

#[test]
fn a_crowd_shares_a_response_that_is_not_stored() {
    let large = "x".repeat(400_000);
    let no_variants = CacheLayer::builder(1 << 20).max_variants(0);
    for rig in [crate::limits::full(), Rig::with(CacheLayer::builder(0)), Rig::with(no_variants)] {
        let (urls, calls) = (rig.cache.stats().urls, crowd::<100>(&rig));
        rig.answer(ok(&[FRESH], &large));
        assert!(calls.into_iter().all(|call| *call.text().body() == large));
        assert_eq!(rig.cache.stats().urls, urls);
    }
}

#[test]
fn a_crowd_shares_a_response_that_took_longer_than_its_lifetime() {
    let rig = Rig::new();
    let calls = crowd::<3>(&rig);
    rig.pass(2);
    rig.answer(ok(&["cache-control: max-age=1"], "page"));
    assert!(calls.into_iter().all(|call| call.text().body() == "page"));
    assert!(!rig.has(get("/", &[])));
}

#[test]
fn a_crowd_of_returning_visitors_costs_at_most_two_calls() {
    let rig = Rig::new();
    let [first, mut rest @ ..] = [(); 50].map(|()| rig.start(get("/", &["if-none-match: \"1\""])));
    rig.answer(response(304, &[], ""));
    first.text();
    rest.iter_mut().for_each(Call::advance);
    rig.answer(ok(&[FRESH, "etag: \"1\""], "page"));
    assert!(rest.into_iter().all(|call| call.text().status() == 304));
}

#[test]
fn a_head_shares_the_response_to_a_get() {
    let rig = Rig::new();
    let (leader, head) = (rig.start(get("/", &[])), rig.start(request("HEAD", "/", &[])));
    rig.answer(ok(&[FRESH], "page"));
    assert_eq!([leader.text().body(), head.text().body()], ["page", ""]);
}

#[cfg(feature = "tokio")]
#[tokio::test(start_paused = true)]
async fn a_body_that_stalls_holds_waiters_for_max_wait() {
    for lines in [&[FRESH][..], &[FRESH, "content-length: 4"]] {
        let (rig, (answer, feed)) = (Rig::new(), streamed(lines));
        let [leader, mut waiter] = crowd(&rig);
        rig.answer(answer);
        feed.send("ha");
        let _unread = leader.head();
        waiter.advance();
        rig.run_for(10).await;
        waiter.advance();
        rig.answer(ok(&[FRESH], "page"));
        assert_eq!(waiter.text().body(), "page");
    }
    let (rig, _leader, follower, _feed) = crate::bodies::follower();
    let mut rest = read_all(follower);
    rest.advance();
    rig.run_for(10).await;
    assert!(rest.finish().unwrap_err().to_string().contains("stalled"));
}

#[test]
fn a_crowd_whose_body_breaks_off_costs_one_more_call() {
    let (rig, (answer, feed)) = (Rig::new(), streamed(&[FRESH]));
    let [leader, mut waiters @ ..] = crowd::<20>(&rig);
    rig.answer(answer);
    feed.fail();
    assert!(read_all(leader.head().into_body()).finish().is_err());
    waiters.iter_mut().for_each(Call::advance);
    rig.answer(ok(&[FRESH], "page"));
    assert!(waiters.into_iter().all(|call| call.text().body() == "page"));
}

#[test]
fn a_crowd_of_heads_costs_one_call_and_no_get_waits_for_it() {
    for (lines, body) in [(&[FRESH, "content-length: 4"][..], ""), (&[FRESH], "page")] {
        let rig = Rig::new();
        let [leader, waiters @ ..] = [(); 20].map(|()| rig.start(request("HEAD", "/", &[])));
        let [asked] = rig.asked();
        let _get = (rig.start(get("/", &[])), rig.asked::<1>());
        asked.answer(ok(lines, body));
        leader.text();
        for reply in waiters.map(Call::text) {
            assert_eq!(field(reply.headers(), "content-length"), "4");
            assert_eq!(reply.body(), "");
        }
    }
}

#[test]
fn heads_share_no_private_answer_and_do_not_keep_gets_from_sharing() {
    let rig = Rig::new();
    let [leader, mut waiters @ ..] = [(); 4].map(|()| rig.start(request("HEAD", "/", &[])));
    rig.answer(ok(&[FRESH, "set-cookie: user=ada"], ""));
    leader.text();
    waiters.iter_mut().for_each(Call::advance);
    let _held = rig.asked::<3>();
    let _gets = crowd::<3>(&rig);
    rig.asked::<1>();
}
