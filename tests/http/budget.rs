//! The one budget for bodies that are in memory but not in the store.

use sharded_lfu::http::{CacheBody, CacheLayer};

use crate::rig::*;

const CAPACITY: usize = 640_000;
const BUDGET: usize = 320_000;
const SIZE: usize = 70_000;

fn rig() -> Rig {
    Rig::with(CacheLayer::builder(CAPACITY).max_bytes_in_flight(BUDGET))
}

/// A download whose client has read all but its end.
fn paused_download(rig: &Rig, number: usize, lines: &[&str]) -> (CacheBody, Feed) {
    let (answer, feed) = streamed(lines);
    let mut body = rig.open(get(&format!("/{number}"), &[]), answer).into_body();
    for _ in 0..9 {
        feed.send(&"x".repeat(SIZE / 10));
        read(&mut body);
    }
    (body, feed)
}

#[test]
fn paused_downloads_share_one_budget_and_the_rest_stream_through() {
    for lines in [&[FRESH][..], &[FRESH, "content-length: 70000"]] {
        let (rig, mut downloads) = (rig(), Vec::new());
        let heap = allocation_counter::measure(|| {
            downloads.extend((0..200).map(|number| paused_download(&rig, number, lines)));
        });
        assert!((BUDGET / 2..=BUDGET).contains(&rig.cache.stats().bytes_in_flight));
        // Each download also has the test's own channel.
        assert!(heap.bytes_max < (BUDGET + 200 * 8000) as u64, "{heap:?}");

        rig.miss(get("/small", &[]), ok(&[FRESH], &"x".repeat(5000)));
        assert!(rig.has(get("/small", &[])), "large bodies leave room for small ones");
        for (body, feed) in downloads {
            feed.send("end");
            drop(feed);
            assert_eq!(read_all(body).finish().unwrap(), "end");
        }
        assert_eq!(rig.cache.stats().bytes_in_flight, 0);
    }
}

#[test]
fn removed_bodies_that_clients_still_read_are_counted() {
    let (rig, text, mut readers) = (rig(), "x".repeat(SIZE), Vec::new());
    let heap = allocation_counter::measure(|| {
        for _ in 0..200 {
            rig.miss(get("/", &[]), ok(&[FRESH], &text));
            if rig.cache.stats().urls == 1 {
                readers.push(rig.call(get("/", &[])).head().into_body());
            }
            rig.cache.purge_all();
        }
    });
    assert_eq!(rig.cache.stats().bytes_in_flight, readers.len() * SIZE);
    assert!(
        (CAPACITY as i64..=(CAPACITY + BUDGET) as i64).contains(&heap.bytes_current),
        "{heap:?}"
    );
    assert!(readers.into_iter().all(|body| read_all(body).finish().unwrap() == text));
    rig.miss(get("/", &[]), ok(&[FRESH], &text));
    assert_eq!((rig.cache.stats().urls, rig.cache.stats().bytes_in_flight), (1, 0));
}

#[test]
fn a_declined_body_is_counted_once_for_all_its_readers() {
    let rig = crate::limits::full();
    let calls = [(); 3].map(|()| rig.start(get("/", &[])));
    rig.answer(ok(&[FRESH], &"x".repeat(400_000)));
    let _unread = calls.map(Call::head);
    assert_eq!(rig.cache.stats().bytes_in_flight, 400_000);
}

#[test]
fn what_is_remembered_of_uncacheable_urls_is_bounded() {
    let (rig, cookie) = (rig(), format!("cookie: a={}", "x".repeat(4000)));
    let heap = allocation_counter::measure(|| {
        for number in 0..1000 {
            rig.miss(get(&format!("/{number}"), &[&cookie]), ok(&["vary: cookie"], ""));
        }
    });
    assert!(heap.bytes_current < 600_000, "{heap:?}");
}

#[test]
fn evictions_are_counted_by_response() {
    let rig = Rig::with(CacheLayer::builder(30_000).max_variants(2));
    for number in 0..40 {
        let asking = get(&format!("/{}", number / 4), &[&format!("x-a: {number}")]);
        rig.miss(asking, ok(&[FRESH, "vary: x-a"], &"x".repeat(1000)));
    }
    let stats = rig.cache.stats();
    assert!(stats.urls < 10);
    assert_eq!((stats.evictions as usize + 2 * stats.urls, stats.bytes_in_flight), (40, 0));
}

#[test]
fn downloads_that_stay_paused_give_their_memory_to_a_new_page() {
    let rig = rig();
    let downloads = Vec::from_iter((0..20).map(|number| paused_download(&rig, number, &[FRESH])));
    let page_is_stored = || {
        rig.miss(get("/page", &[]), ok(&[FRESH], &"x".repeat(2 * SIZE)));
        rig.has(get("/page", &[]))
    };
    rig.pass(9);
    assert!(!page_is_stored());
    rig.pass(1);
    assert!(page_is_stored());
    assert_eq!(rig.cache.stats().bytes_in_flight, 0);
    for (body, feed) in downloads {
        feed.send("end");
        drop(feed);
        assert_eq!(read_all(body).finish().unwrap(), "end");
    }
    assert_eq!(rig.cache.stats().urls, 1);
}
