//! `Range` and `If-Range`.

use http::Response;
use http_body_util::BodyExt;
use sharded_lfu::http::CacheLayer;

use crate::rig::*;

const ETAG: &str = "etag: \"1\"";
const MODIFIED: &str = "last-modified: Sun, 06 Nov 1994 08:49:37 GMT";
const DIGITS: &str = "0123456789";
const FROM_START: &str = "range: bytes=0-";

fn holding(lines: &[&str]) -> Rig {
    let rig = Rig::new();
    rig.miss(get("/", &[]), ok(&[&[FRESH], lines].concat(), DIGITS));
    rig
}

fn summary(reply: &Response<String>) -> String {
    let range = field(reply.headers(), "content-range");
    format!("{} [{range}] {}", reply.status().as_u16(), reply.body())
}

#[test]
fn a_single_range_is_cut_from_the_store() {
    let rig = holding(&[]);
    for (range, expected) in [
        ("bytes=0-", "206 [bytes 0-9/10] 0123456789"),
        ("bytes=2-4", "206 [bytes 2-4/10] 234"),
        ("BYTES=9-9", "206 [bytes 9-9/10] 9"),
        ("bytes=7-99999999999999999999999", "206 [bytes 7-9/10] 789"),
        ("bytes=-3", "206 [bytes 7-9/10] 789"),
        ("bytes=-30", "206 [bytes 0-9/10] 0123456789"),
        ("bytes=10-", "416 [bytes */10] "),
        ("bytes=-0", "416 [bytes */10] "),
    ] {
        let reply = rig.hit(get("/", &[&format!("range: {range}")]));
        assert_eq!(summary(&reply), expected);
        assert_eq!(field(reply.headers(), "content-length"), reply.body().len().to_string());
        assert_eq!(reply.headers().contains_key("cache-control"), reply.status() == 206);
    }
}

#[test]
fn a_range_shares_the_stored_memory() {
    let rig = holding(&[]);
    let address = |lines| {
        let body = rig.call(get("/", lines)).head().into_body();
        Task::new(body.collect()).finish().unwrap().to_bytes().as_ptr().addr()
    };
    assert_eq!(address(&["range: bytes=3-5"]), address(&[]) + 3);
}

#[test]
fn other_ranges_are_left_to_the_origin() {
    let rig = holding(&[]);
    for range in ["bytes=0-1,3-4", "bytes=4-2", "bytes=-", "bytes=a-", "lines=0-1"] {
        assert!(!rig.has(get("/", &[&format!("range: {range}")])), "{range}");
    }
    assert!(!rig.has(request("HEAD", "/", &[FROM_START])));
    let is_cut = |lines| holding(lines).has(get("/", &["range: bytes=2-"]));
    assert!(!is_cut(&["accept-ranges: none"]) && !is_cut(&["content-encoding: gzip"]));
    assert!(is_cut(&["content-encoding: gzip", "accept-ranges: bytes"]));
}

#[test]
fn only_a_200_with_a_body_is_cut_and_conditions_come_first() {
    for (status, body) in [(404, "gone"), (200, "")] {
        let rig = Rig::new();
        rig.miss(get("/", &[]), response(status, &[FRESH], body));
        assert_eq!(summary(&rig.hit(get("/", &[FROM_START]))), format!("{status} [] {body}"));
    }
    assert_eq!(holding(&[ETAG]).hit(get("/", &[FROM_START, "if-none-match: \"1\""])).status(), 304);
}

#[test]
fn if_range_takes_a_strong_match() {
    let date = "Sun, 06 Nov 1994 08:49:37 GMT";
    let same_second = "date: Fri, 01 Jan 2500 00:00:00 GMT";
    let cases: [(&[&str], &str, u16); 8] = [
        (&[ETAG], "\"1\"", 206),
        (&[ETAG], "\"2\"", 200),
        (&[ETAG], "W/\"1\"", 200),
        (&["etag: W/\"1\""], "W/\"1\"", 200),
        (&[ETAG], date, 200),
        (&[MODIFIED], date, 206),
        (&[MODIFIED], "Sun, 06 Nov 1994 08:49:38 GMT", 200),
        (&[same_second, &same_second.replace("date", "last-modified")], &same_second[6..], 200),
    ];
    for (lines, validator, status) in cases {
        let asking = get("/", &["range: bytes=2-", &format!("if-range: {validator}")]);
        assert_eq!(holding(lines).hit(asking).status(), status, "{lines:?} {validator}");
    }
}

#[test]
fn a_cold_range_from_the_start_streams_fills_and_coalesces() {
    let (rig, (answer, feed)) = (Rig::new(), streamed(&[FRESH, "content-length: 10"]));
    let [leader, waiter] = [(); 2].map(|()| rig.start(get("/", &[FROM_START])));
    let [asked] = rig.asked();
    assert!(!asked.request.headers().contains_key("range"));
    asked.answer(answer);
    let mut leader = leader.head();
    assert_eq!(leader.status(), 206);
    feed.send("01234");
    assert_eq!(read(leader.body_mut()), "01234");
    assert!(!rig.has(get("/", &["range: bytes=8-"])), "a seek does not wait for the download");
    feed.send("56789");
    drop(feed);
    assert_eq!(summary(&waiter.text()), "206 [bytes 0-9/10] 0123456789");
    assert_eq!(summary(&rig.hit(get("/", &[]))), "200 [] 0123456789");
}

#[test]
fn a_body_that_is_too_large_is_asked_for_as_the_client_did_from_then_on() {
    let rig = Rig::with(CacheLayer::builder(1 << 20).max_body_size(9));
    let first = rig.miss(get("/", &[FROM_START]), ok(&[FRESH], DIGITS));
    assert_eq!(summary(&first), "206 [bytes 0-9/10] 0123456789");
    let _second = rig.start(get("/", &[FROM_START]));
    let [asked] = rig.asked();
    assert_eq!(asked.request.headers()["range"], "bytes=0-");
    assert_eq!(rig.cache.stats().urls, 0);
}

#[test]
fn a_cold_part_is_forwarded_and_neither_stored_nor_waited_for() {
    let rig = Rig::new();
    let part = rig.start(get("/", &["range: bytes=2-4"]));
    let _whole = [(); 2].map(|()| rig.start(get("/", &[])));
    let [asked, _leader] = rig.asked();
    assert_eq!(asked.request.headers()["range"], "bytes=2-4");
    asked.answer(response(206, &[FRESH, "content-range: bytes 2-4/10"], "234"));
    assert_eq!(summary(&part.text()), "206 [bytes 2-4/10] 234");
    assert_eq!(rig.cache.stats().urls, 0);
}

#[test]
fn a_range_of_a_stale_body_is_cut_only_if_the_body_still_holds() {
    let (rig, asking) = (holding(&[ETAG]), || get("/", &["range: bytes=2-4"]));
    rig.pass(60);
    assert_eq!(summary(&rig.miss(asking(), response(304, &[], ""))), "206 [bytes 2-4/10] 234");
    rig.pass(60);
    let changed = response(206, &["etag: \"2\"", "content-range: bytes 2-4/5"], "cde");
    assert_eq!(summary(&rig.miss(asking(), changed)), "206 [bytes 2-4/5] cde");
    assert_eq!(rig.cache.stats().urls, 0);
}

#[test]
fn a_range_from_the_start_runs_a_single_use_handler_once() {
    for line in ["accept-ranges: none", "content-encoding: gzip"] {
        let answer = ok(&["cache-control: no-store", line], DIGITS);
        assert_eq!(summary(&Rig::new().miss(get("/", &[FROM_START]), answer)), "200 [] 0123456789");
    }
    let answer = ok(&[FRESH, "accept-ranges: none"], DIGITS);
    assert_eq!(summary(&Rig::new().miss(get("/", &[FROM_START]), answer)), "200 [] 0123456789");
}
