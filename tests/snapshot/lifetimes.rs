use std::time::Duration;

use sharded_lfu::{Builder, ManualClock, ShardedLfu};

use crate::saved;

const SECOND: Duration = Duration::from_secs(1);

fn on(clock: &ManualClock) -> Builder<u8, u8> {
    ShardedLfu::builder(10).clock(clock.clone())
}

#[test]
fn time_on_disk_counts_against_lifetimes() {
    let clock = ManualClock::new();
    let before = on(&clock).build();
    before.insert_with_ttl(0, 0, SECOND);
    clock.advance(100 * SECOND);
    before.insert_with_ttl(2, 0, 2 * SECOND);
    before.insert_with_ttl(10, 0, 10 * SECOND);
    before.insert_with_ttl(98, 0, Duration::MAX);
    before.insert(99, 0);
    let snapshot = saved(&before);
    clock.advance(4 * SECOND);

    let after = on(&clock).build();
    assert_eq!(after.load(&snapshot[..]).unwrap(), 3);
    assert!(!after.contains_key(&2));
    assert_eq!(after.time_left(&10), Some(6 * SECOND));
    assert_eq!(after.time_left(&99), None);
    clock.advance(6 * SECOND);
    assert_eq!(after.purge_expired(), 1);
    assert!(after.contains_key(&98) && after.contains_key(&99));
    after.assert_invariants();
}

#[test]
fn idle_and_refresh_times_carry_over() {
    let clock = ManualClock::new();
    let build = || {
        on(&clock)
            .time_to_live(12 * SECOND)
            .time_to_idle(8 * SECOND)
            .refresh_after(7 * SECOND)
            .build()
    };
    let before = build();
    before.insert(1, 1);
    clock.advance(3 * SECOND);
    let snapshot = saved(&before);
    clock.advance(3 * SECOND);

    let after = build();
    after.load(&snapshot[..]).unwrap();
    assert_eq!(after.time_left(&1), Some(2 * SECOND));
    assert_eq!(after.get_or_insert_with(&1, || 2), 1);
    assert_eq!(after.time_left(&1), Some(6 * SECOND), "a use cannot pass the time to live");
    clock.advance(SECOND);
    assert_eq!(after.get_or_insert_with(&1, || 2), 2);
}

#[test]
fn the_new_time_to_live_applies_to_entries_that_had_none() {
    let clock = ManualClock::new();
    let before = on(&clock).build();
    before.insert(1, 0);
    before.insert_with_ttl(2, 0, 60 * SECOND);
    let snapshot = saved(&before);
    clock.advance(SECOND);

    let after = on(&clock).time_to_live(5 * SECOND).build();
    after.load(&snapshot[..]).unwrap();
    assert_eq!([after.time_left(&1), after.time_left(&2)], [Some(4 * SECOND), Some(59 * SECOND)]);
}

#[test]
fn a_clock_that_went_back_extends_nothing() {
    let clock = ManualClock::new();
    clock.advance(1000 * SECOND);
    let before = on(&clock).build();
    before.insert_with_ttl(1, 0, 5 * SECOND);

    let after = on(&ManualClock::new()).build();
    after.load(&saved(&before)[..]).unwrap();
    assert_eq!(after.time_left(&1), Some(5 * SECOND));
}
