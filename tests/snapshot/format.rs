//! The stored snapshots must load in every release. Never regenerate one: add a file for each new
//! version. They were encoded from the description in `docs/snapshots.md`, not by `save`.

use std::net::Ipv4Addr;
use std::time::Duration;

use serde::Deserialize;
use sharded_lfu::{ManualClock, ShardedLfu};

use crate::EXACT;

const SECOND: Duration = Duration::from_secs(1);

#[derive(Clone, Debug, PartialEq, Deserialize)]
struct Page {
    status: u16,
    body: String,
}

#[test]
fn version_1_loads_whole() {
    let clock = ManualClock::new();
    // Four seconds after it was saved.
    clock.advance(Duration::new(1_700_000_004, 500));
    let cache = ShardedLfu::<String, Page>::builder(10)
        .policy(EXACT)
        .refresh_after(999 * SECOND)
        .clock(clock.clone())
        .build();
    assert_eq!(cache.load(&include_bytes!("version-1.snapshot")[..]).unwrap(), 3);

    let page = |status, body: &str| Page { status, body: body.to_owned() };
    let expected = [
        ("/", page(200, "home"), 70_000),
        ("/é", page(404, ""), 3),
        ("/idle", page(200, "zzz"), 1),
    ];
    assert_eq!(cache.hottest(9), expected.map(|(key, page, count)| (key.to_owned(), page, count)));
    assert_eq!(
        ["/", "/é", "/idle"].map(|key| cache.time_left(key)),
        [None, Some(Duration::new(6, 250)), Some(26 * SECOND)]
    );
    assert_eq!(cache.get_or_insert_with("/idle", || page(200, "fresh")).body, "zzz");
    clock.advance(SECOND);
    assert_eq!(cache.get_or_insert_with("/idle", || page(200, "fresh")).body, "fresh");
}

#[test]
fn version_2_loads_whole() {
    #[derive(Clone, Debug, PartialEq, Deserialize)]
    #[serde(untagged)]
    enum Gateway {
        Address(Ipv4Addr),
        Name(String),
    }
    #[derive(Clone, Debug, PartialEq, Deserialize)]
    struct Marker;
    #[derive(Clone, Debug, PartialEq, Deserialize)]
    struct Host {
        gateway: Gateway,
        note: Option<Option<String>>,
        seen: Option<()>,
        marker: Marker,
    }
    let clock = ManualClock::new();
    // Four seconds after it was saved, so its third entry has idled out.
    clock.advance(Duration::new(1_700_000_004, 500));
    let cache = ShardedLfu::<Ipv4Addr, Host>::builder(10).policy(EXACT).clock(clock).build();
    assert_eq!(cache.load(&include_bytes!("version-2.snapshot")[..]).unwrap(), 2);

    let ip = |last| Ipv4Addr::new(10, 0, 0, last);
    let host = |gateway, note, seen| Host { gateway, note, seen, marker: Marker };
    let expected = [
        (ip(1), host(Gateway::Address(ip(9)), Some(None), Some(())), 70_000),
        (ip(2), host(Gateway::Name("none".into()), Some(Some("é".into())), None), 3),
    ];
    assert_eq!(cache.hottest(9), expected);
    assert_eq!([1, 2].map(|last| cache.time_left(&ip(last))), [None, Some(Duration::new(6, 250))]);
}
