//! Bodies that are slow, endless, broken or too large, with one reader or several.

use std::io;
use std::panic::{AssertUnwindSafe, catch_unwind};

use http_body_util::BodyExt;
use sharded_lfu::http::{CacheBody, CacheLayer};

use crate::rig::*;

/// A leader and a waiter on one body, in a cache that stores bodies of up to 4 bytes.
fn two_readers(answer: http::Response<OriginBody>) -> (Rig, CacheBody, CacheBody) {
    let rig = Rig::with(CacheLayer::builder(1 << 20).max_body_size(4));
    let (leader, waiter) = (rig.start(get("/", &[])), rig.start(get("/", &[])));
    rig.answer(answer);
    let (leader, waiter) = (leader.head().into_body(), waiter.head().into_body());
    (rig, leader, waiter)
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
fn a_body_that_every_client_leaves_is_dropped_and_not_stored() {
    let (answer, feed) = streamed(&[FRESH]);
    let (rig, mut leader, waiter) = two_readers(answer);
    feed.send("ab");
    read(&mut leader);
    drop((leader, waiter));
    assert!(feed.is_unread());
    assert_eq!(rig.miss(get("/", &[]), ok(&[FRESH], "new")).body(), "new");
}

#[test]
fn a_failure_halfway_reaches_every_reader_and_stores_nothing() {
    let (answer, feed) = streamed(&[FRESH]);
    let (rig, leader, waiter) = two_readers(answer);
    feed.send("ab");
    feed.fail();
    assert!(read_all(waiter).finish().unwrap_err().to_string().contains("the disk is gone"));
    assert!(!rig.has(get("/", &[])));
    assert!(read_all(leader).finish().unwrap_err().is::<io::Error>());
}

#[test]
fn a_body_that_panics_fails_the_other_readers() {
    let (answer, feed) = streamed(&[FRESH]);
    let explode = |_| -> http_body::Frame<bytes::Bytes> { panic!("a bug in the body") };
    let (rig, leader, waiter) =
        two_readers(answer.map(|body| body.map_frame(explode).boxed_unsync()));
    let mut waiter = read_all(waiter);
    waiter.advance();
    feed.send("ab");
    assert!(catch_unwind(AssertUnwindSafe(|| read_all(leader).finish())).is_err());
    assert!(waiter.finish().unwrap_err().to_string().contains("panicked"));
    assert!(!rig.has(get("/", &[])));
}

#[test]
fn trailers_reach_every_reader_and_keep_the_response_out() {
    for lines in [&[FRESH][..], &[FRESH, "content-length: 2"]] {
        let (answer, feed) = streamed(lines);
        let (rig, mut leader, waiter) = two_readers(answer);
        feed.send("ab");
        read(&mut leader);
        feed.trailers(&["x-sum: 7"]);
        for body in [waiter, leader] {
            let collected = Task::new(body.collect()).finish().unwrap();
            assert_eq!(collected.trailers().unwrap()["x-sum"], "7");
        }
        assert_eq!(rig.cache.stats().urls, 0);
    }
}

#[test]
fn a_waiter_needs_nothing_from_a_leader_that_stalls_or_leaves() {
    for leaves in [false, true] {
        let (answer, feed) = streamed(&[FRESH]);
        let (rig, leader, waiter) = two_readers(answer);
        let (mut waiter, mut leader) = (read_all(waiter), read_all(leader));
        waiter.advance();
        // The leader is the last to have polled the origin.
        leader.advance();
        let leader = (!leaves).then_some(leader);
        feed.send("ab");
        drop(feed);
        assert_eq!(waiter.finish().unwrap(), "ab");
        assert_eq!(rig.hit(get("/", &[])).body(), "ab");
        assert!(leader.is_none_or(|leader| leader.finish().unwrap() == "ab"));
    }
}

#[test]
fn an_endless_body_streams_to_all_who_keep_up() {
    let (answer, feed) = streamed(&[FRESH]);
    let (rig, mut leader, mut waiter) = two_readers(answer);
    for number in 100..300 {
        feed.send(&number.to_string());
        assert_eq!(
            [read(&mut waiter), read(&mut leader)],
            [number.to_string(), number.to_string()]
        );
    }
    drop(leader);
    feed.send("alone");
    assert_eq!(read(&mut waiter), "alone");
    assert!(!rig.has(get("/", &[])));
    assert_eq!(rig.cache.stats().bytes, 0);
}

/// The waiter has read "abc", and the leader has left it further behind than the buffer reaches.
fn left_behind() -> (Rig, Task<Result<String, tower::BoxError>>) {
    let (answer, feed) = streamed(&[FRESH]);
    let (rig, leader, mut waiter) = two_readers(answer);
    feed.send("abc");
    assert_eq!(read(&mut waiter), "abc");
    ["def", "ghi", "jkl"].into_iter().for_each(|piece| feed.send(piece));
    drop(feed);
    assert_eq!(read_all(leader).finish().unwrap(), "abcdefghijkl");
    let mut rest = read_all(waiter);
    rest.advance();
    (rig, rest)
}

#[test]
fn a_waiter_left_behind_goes_on_with_its_own_request() {
    let ((rig, rest), (answer, feed)) = (left_behind(), streamed(&[FRESH]));
    ["a", "b", "cdefg", "hijkl"].into_iter().for_each(|piece| feed.send(piece));
    drop(feed);
    rig.answer(answer);
    assert_eq!(rest.finish().unwrap(), "defghijkl");
}

#[test]
fn two_different_bodies_are_never_spliced() {
    for (answer, cause) in [
        (ok(&[FRESH], "abXdefghijkl"), "other content"),
        (ok(&[FRESH], "ab"), "shorter"),
        (ok(&[FRESH, "etag: \"2\""], "abcdefghijkl"), "other headers"),
        (response(500, &[], "abcdefghijkl"), "other headers"),
    ] {
        let (rig, rest) = left_behind();
        rig.answer(answer);
        assert!(rest.finish().unwrap_err().to_string().contains(cause), "{cause}");
    }
}

#[test]
fn a_waiter_far_ahead_of_the_leader_goes_on_alone_and_the_buffer_stays_small() {
    let (answer, feed) = streamed(&[FRESH]);
    let (rig, mut leader, waiter) = two_readers(answer);
    ["abc", "def", "ghi", "jkl"].into_iter().for_each(|piece| feed.send(piece));
    drop(feed);
    let mut waiter = read_all(waiter);
    waiter.advance();
    rig.answer(ok(&[FRESH], "abcdefghijkl"));
    assert_eq!(waiter.finish().unwrap(), "abcdefghijkl");
    assert_eq!(read(&mut leader), "abcdef", "the limit and one frame");
    assert_eq!(read_all(leader).finish().unwrap(), "ghijkl");
}
