//! Bodies that are slow, endless, broken or too large, with one reader or several.

use std::io;
use std::panic::{AssertUnwindSafe, catch_unwind};

use http_body_util::BodyExt;
use sharded_lfu::http::{CacheBody, CacheLayer};

use crate::rig::*;

/// The leader's body and a request that waits for it, in a cache of bodies of up to 4 bytes.
fn leader_and_waiter(answer: http::Response<OriginBody>) -> (Rig, CacheBody, Call) {
    let rig = Rig::with(CacheLayer::builder(1 << 20).max_body_size(4));
    let (leader, mut waiter) = (rig.start(get("/", &[])), rig.start(get("/", &[])));
    rig.answer(answer);
    let leader = leader.head().into_body();
    waiter.advance();
    (rig, leader, waiter)
}

#[track_caller]
fn assert_fetches_its_own(rig: &Rig, mut waiter: Call) {
    waiter.advance();
    rig.answer(ok(&[], "own"));
    assert_eq!(waiter.text().body(), "own");
}

#[test]
fn a_miss_streams_and_is_stored_at_its_end() {
    let (rig, (answer, feed)) = (Rig::new(), streamed(&[FRESH]));
    let mut body = rig.open(get("/", &[]), answer).into_body();
    for piece in ["one", "", "two"] {
        feed.send(piece);
        assert_eq!(read(&mut body), piece);
    }
    assert_eq!(rig.cache.stats().urls, 0);
    drop(feed);
    assert_eq!(read_all(body).finish().unwrap(), "");
    assert_eq!(rig.hit(get("/", &[])).body(), "onetwo");
}

#[test]
fn a_body_is_stored_at_its_declared_length_without_a_last_poll() {
    let (rig, (answer, feed)) = (Rig::new(), streamed(&[FRESH, "content-length: 4"]));
    let mut body = rig.open(get("/", &[]), answer).into_body();
    feed.send("body");
    assert_eq!(read(&mut body), "body");
    drop(body);
    assert_eq!(rig.hit(get("/", &[])).body(), "body");

    let (empty, _feed) = streamed(&[FRESH, "content-length: 0"]);
    drop(rig.open(get("/empty", &[]), empty));
    assert!(rig.has(get("/empty", &[])));
}

#[test]
fn a_body_of_the_wrong_length_is_relayed_and_not_stored() {
    for pieces in [&["bod"][..], &["bodyx"], &["body", "x"]] {
        let (rig, (answer, feed)) = (Rig::new(), streamed(&[FRESH, "content-length: 4"]));
        let mut body = rig.open(get("/", &[]), answer).into_body();
        for &piece in pieces {
            feed.send(piece);
            assert_eq!(read(&mut body), piece);
        }
        drop(feed);
        read_all(body).finish().unwrap();
        assert_eq!(rig.cache.stats().urls, 0, "{pieces:?}");
    }
}

#[test]
fn without_a_runtime_a_body_that_every_client_leaves_is_dropped() {
    let (answer, feed) = streamed(&[FRESH]);
    let (rig, mut leader, waiter) = leader_and_waiter(answer);
    feed.send("ab");
    read(&mut leader);
    drop((leader, waiter));
    assert!(feed.is_unread());
    assert_eq!(rig.cache.stats().bytes_in_flight, 0);
    assert_eq!(rig.miss(get("/", &[]), ok(&[FRESH], "new")).body(), "new");
}

#[test]
fn a_failure_halfway_is_the_leaders_alone_and_stores_nothing() {
    let (answer, feed) = streamed(&[FRESH]);
    let (rig, leader, waiter) = leader_and_waiter(answer);
    feed.send("ab");
    feed.fail();
    assert_fetches_its_own(&rig, waiter);
    assert!(read_all(leader).finish().unwrap_err().is::<io::Error>());
    assert_eq!((rig.cache.stats().urls, rig.cache.stats().origin_failures), (0, 1));
}

#[test]
fn a_panic_in_the_body_is_the_leaders_even_if_a_waiter_was_pulling() {
    let (answer, feed) = streamed(&[FRESH]);
    let explode = |_| -> http_body::Frame<bytes::Bytes> { panic!("a bug in the body") };
    let (rig, leader, waiter) =
        leader_and_waiter(answer.map(|body| body.map_frame(explode).boxed_unsync()));
    feed.send("ab");
    assert_fetches_its_own(&rig, waiter);
    assert!(catch_unwind(AssertUnwindSafe(|| read_all(leader).finish())).is_err());
}

#[test]
fn trailers_reach_the_leader_and_keep_the_response_out() {
    for lines in [&[FRESH][..], &[FRESH, "content-length: 2"]] {
        let (rig, (answer, feed)) = (Rig::new(), streamed(lines));
        let mut leader = rig.open(get("/", &[]), answer).into_body();
        feed.send("ab");
        read(&mut leader);
        feed.trailers(&["x-sum: 7"]);
        let collected = Task::new(leader.collect()).finish().unwrap();
        assert_eq!(collected.trailers().unwrap()["x-sum"], "7");
        assert_eq!(rig.cache.stats().urls, 0);
    }
}

#[test]
fn a_waiter_needs_nothing_from_a_leader_that_stalls_or_leaves() {
    for leaves in [false, true] {
        let (answer, feed) = streamed(&[FRESH]);
        let (rig, leader, waiter) = leader_and_waiter(answer);
        let mut leader = read_all(leader);
        // The leader is the last to have polled the origin.
        leader.advance();
        let leader = (!leaves).then_some(leader);
        feed.send("ab");
        drop(feed);
        assert_eq!(waiter.text().body(), "ab");
        assert_eq!(rig.hit(get("/", &[])).body(), "ab");
        assert!(leader.is_none_or(|leader| leader.finish().unwrap() == "ab"));
    }
}

#[test]
fn a_body_that_outgrows_the_limit_stays_the_leaders_and_each_waiter_gets_its_own() {
    let (answer, feed) = streamed(&[FRESH]);
    let (rig, leader, waiter) = leader_and_waiter(answer);
    ["abc", "def", "ghi", "jkl"].into_iter().for_each(|piece| feed.send(piece));
    drop(feed);
    assert_fetches_its_own(&rig, waiter);
    assert_eq!(rig.cache.stats().bytes_in_flight, 3);
    assert_eq!(read_all(leader).finish().unwrap(), "abcdefghijkl");
    assert_eq!(rig.cache.stats().bytes_in_flight, 0);
}

/// A waiter that has read "ab" of a slow body of 4 bytes.
pub fn follower() -> (Rig, CacheBody, CacheBody, Feed) {
    let (answer, feed) = streamed(&[FRESH, "content-length: 4"]);
    let (rig, leader, mut waiter) = leader_and_waiter(answer);
    feed.send("a");
    waiter.advance();
    rig.pass(2);
    feed.send("b");
    let mut follower = waiter.head().into_body();
    assert_eq!(read(&mut follower), "ab");
    (rig, leader, follower, feed)
}

#[test]
fn a_waiter_reads_a_slow_body_of_known_length_as_it_arrives() {
    let (rig, leader, mut follower, feed) = follower();
    drop(leader);
    feed.send("c");
    assert_eq!(read(&mut follower), "c");
    feed.send("d");
    assert_eq!(read_all(follower).finish().unwrap(), "d");
    assert_eq!(rig.hit(get("/", &[])).body(), "abcd");
}

#[test]
fn a_slow_body_that_breaks_never_looks_whole_to_a_waiter() {
    for end in [Feed::fail, drop] {
        let (_rig, _leader, follower, feed) = follower();
        end(feed);
        assert!(read_all(follower).finish().unwrap_err().to_string().contains("broke off"));
    }
}

#[cfg(feature = "tokio")]
#[tokio::test(start_paused = true)]
async fn nobody_waits_again_for_a_stream_that_has_outlasted_a_wait() {
    let (answer, feed) = streamed(&[FRESH]);
    let (rig, _leader, mut waiter) = leader_and_waiter(answer);
    rig.run_for(9).await;
    feed.send("a");
    waiter.advance();
    rig.run_for(1).await;
    waiter.advance();
    let _next = rig.start(get("/", &[]));
    rig.asked::<2>();
    assert_eq!(rig.cache.stats().origin_failures, 0);
}

#[test]
fn a_client_that_reads_slowly_does_not_keep_others_from_sharing() {
    let (rig, (answer, feed)) = (Rig::new(), streamed(&[FRESH]));
    let mut slow = rig.open(get("/", &[]), answer).into_body();
    for _ in 0..5 {
        rig.pass(5);
        feed.send("a");
        read(&mut slow);
    }
    drop(feed);
    assert_eq!(rig.hit(get("/", &[])).body(), "aaaaa");
}

#[test]
fn tasks_that_pull_one_body_do_not_keep_waking_each_other() {
    let (answer, feed) = streamed(&[FRESH]);
    let (_rig, leader, mut waiter) = leader_and_waiter(answer);
    let mut leader = read_all(leader);
    leader.advance();
    feed.send("ab");
    for _ in 0..5 {
        leader.advance();
        waiter.advance();
    }
    assert!(!leader.is_woken() && !waiter.is_woken());
}

#[test]
fn a_waiter_is_not_given_a_body_that_the_origin_gave_up_on_while_the_leader_paused() {
    let (rig, (answer, feed)) = (Rig::new(), streamed(&[FRESH, "content-length: 4"]));
    let _paused = rig.open(get("/", &[]), answer);
    rig.pass(5);
    feed.send("ab");
    let waiter = rig.start(get("/", &[]));
    feed.fail();
    assert_fetches_its_own(&rig, waiter);
}
