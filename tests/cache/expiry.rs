//! When a value expires, and that nothing returns it afterwards.

use std::time::Duration;

use sharded_lfu::{Clock, Compute, ManualClock, ShardedLfu};

use crate::support::*;

/// Each says whether it met the value under key 1, in a cache that holds nothing else.
const LOOKS: [fn(Weighted) -> bool; 18] = [
    |cache| cache.get(&1).is_some(),
    |cache| cache.read(&1, |_| ()).is_some(),
    |cache| cache.peek(&1).is_some(),
    |cache| cache.contains_key(&1),
    |cache| cache.frequency(&1).is_some(),
    |cache| cache.time_left(&1).is_some(),
    |cache| cache.insert(1, 0).is_some(),
    |cache| cache.try_insert(1, 0).is_err(),
    |cache| cache.remove(&1).is_some(),
    |cache| cache.compute(1, |_| Compute::Remove).is_some(),
    |cache| cache.get_or_insert_with(&1, || 0) != 0,
    |cache| cache.peek_lfu().is_some(),
    |cache| cache.pop_lfu().is_some(),
    |cache| cache.hottest(1).len() == 1,
    |cache| cache.iter().count() == 1,
    |cache| cache.into_iter().len() == 1,
    |cache| {
        cache.compute(1, |old| Compute::Put(old.map_or(0, |_| 1)));
        cache.peek(&1) == Some(1)
    },
    |cache| {
        let mut was_shown = false;
        cache.retain(|_, _| std::mem::replace(&mut was_shown, true));
        was_shown
    },
];

#[test]
fn every_method_sees_a_value_until_its_deadline_and_none_does_from_then_on() {
    for_each_setup(|setup| {
        for (number, look) in LOOKS.into_iter().enumerate() {
            for (age, is_live) in [(secs(10) - NANOSECOND, true), (secs(10), false)] {
                for (builder, own_ttl) in [
                    (setup.builder(5).time_to_live(secs(10)), None),
                    (setup.builder(5).time_to_idle(secs(10)), None),
                    (setup.builder(5).expire_after(|_, _| Some(secs(10))), None),
                    (setup.builder(5), Some(secs(10))),
                ] {
                    let (cache, clock, _) = observed(builder);
                    match own_ttl {
                        Some(ttl) => cache.insert_with_ttl(1, 7, ttl),
                        None => cache.insert(1, 7),
                    };
                    clock.advance(age);
                    assert_eq!(look(cache), is_live, "look {number} at {age:?}");
                }
            }
        }
    });
}

#[test]
fn a_write_restarts_the_time_to_live_and_a_read_does_not() {
    for_each_setup(|setup| {
        let (cache, clock, _) = observed(setup.builder(5).time_to_live(secs(10)));
        fill(&cache, [1, 2]);
        clock.advance(secs(6));
        cache.get(&1);
        cache.insert(2, 1);
        assert_eq!((cache.time_left(&1), cache.time_left(&2)), (Some(secs(4)), Some(secs(10))));
    });
}

#[test]
fn only_a_use_restarts_the_time_to_idle_and_never_past_the_time_to_live() {
    for_each_setup(|setup| {
        let builder = setup.builder(5).time_to_idle(secs(10)).time_to_live(secs(25));
        let (cache, clock, _) = observed(builder);
        cache.insert(1, 1);
        clock.advance(secs(9));
        assert!(cache.peek(&1).is_some() && cache.try_insert(1, 2).is_err());
        assert_eq!((cache.iter().count(), cache.time_left(&1)), (1, Some(secs(1))));
        cache.get(&1);
        assert_eq!(cache.time_left(&1), Some(secs(10)));
        clock.advance(secs(9));
        assert_eq!((cache.purge_expired(), cache.get_or_insert_with(&1, || 2)), (0, 1));
        assert_eq!(cache.time_left(&1), Some(secs(7)));
    });
}

#[test]
fn the_most_specific_time_to_live_wins_whether_longer_or_shorter() {
    let builder = ShardedLfu::builder(5)
        .time_to_live(secs(10))
        .expire_after(|_, &seconds: &usize| (seconds > 0).then(|| secs(seconds as u64)));
    let (cache, _, _) = observed(builder);
    cache.insert(0, 0);
    cache.insert(1, 3);
    cache.get_or_insert_with(&2, || 30);
    cache.insert_with_ttl(3, 30, secs(1));
    cache.insert_with_ttl(4, 3, secs(99));
    assert_eq!(
        [0, 1, 2, 3, 4].map(|key| cache.time_left(&key).unwrap().as_secs()),
        [10, 3, 30, 1, 99]
    );
}

#[test]
fn a_deadline_passes_to_no_later_value_of_its_key_or_in_its_place() {
    for_each_setup(|setup| {
        let (cache, clock, _) = observed(setup.builder(50));
        (0..50).for_each(|key| _ = cache.insert_with_ttl(key, 1, secs(1)));
        fill(&cache, 0..25);
        (25..40).for_each(|key| _ = cache.remove(&key));
        fill(&cache, 100..200);
        let lasting = sorted(cache.iter().filter(|(key, _)| !(40..50).contains(key)));
        clock.advance(secs(1_000));
        assert_eq!(sorted(&cache), lasting);
        assert!(lasting.iter().all(|(key, _)| cache.time_left(key).is_none()));
    });
}

#[test]
fn a_key_that_expired_starts_its_count_afresh() {
    for_each_setup(|setup| {
        let (cache, clock, _) = observed(setup.builder(5).time_to_live(secs(1)));
        request(&cache, [1; 10]);
        clock.advance(secs(1));
        cache.insert(1, 1);
        assert_eq!(cache.frequency(&1), Some(1));
    });
}

#[test]
fn a_time_to_live_of_zero_removes_the_old_value_and_evicts_nothing() {
    for_each_setup(|setup| {
        let (cache, _, _) = observed(setup.builder(2));
        fill(&cache, [1, 2]);
        assert_eq!(cache.insert_with_ttl(3, 1, Duration::ZERO), None);
        assert_eq!(cache.insert_with_ttl(1, 5, Duration::ZERO), Some(1));
        assert_eq!(sorted(&cache), [(2, 1)]);
    });
}

#[test]
fn the_longest_durations_are_valid_at_any_time() {
    const MAX: Duration = Duration::MAX;
    for_each_setup(|setup| {
        let builder = setup.builder(5).time_to_live(MAX).time_to_idle(MAX).refresh_after(MAX);
        let (cache, clock, _) = observed(builder);
        for (key, leap) in [NANOSECOND, secs(1 << 35), MAX / 2].into_iter().enumerate() {
            cache.insert(key, 1);
            cache.insert_with_ttl(4, 1, NANOSECOND);
            clock.advance(leap);
            assert_eq!((cache.purge_expired(), cache.get_or_insert_with(&0, || 2)), (1, 1));
            assert!(cache.time_left(&key).is_none_or(|left| left > MAX / 4));
            cache.assert_invariants();
        }
        clock.advance(MAX);
        fill(&cache, 0..10);
        cache.purge_expired();
        cache.assert_invariants();
    });
}

#[test]
fn a_paused_iterator_yields_nothing_that_has_expired_meanwhile() {
    for_each_setup(|setup| {
        let (cache, clock, _) = observed(setup.builder(100).time_to_live(secs(1)));
        fill(&cache, 0..100);
        let mut entries = cache.iter();
        assert!(entries.next().is_some());
        clock.advance(secs(1));
        assert_eq!(entries.next(), None);
    });
}

#[test]
fn a_paused_iterator_yields_every_key_that_was_kept_alive_meanwhile() {
    for_each_setup(|setup| {
        let (cache, clock, _) = observed(setup.builder(100).time_to_idle(secs(10)));
        fill(&cache, 0..100);
        let seen = cache.iter().inspect(|_| {
            clock.advance(secs(6));
            assert_eq!(request(&cache, 0..100), 100);
        });
        assert_eq!(seen.count(), 100);
    });
}

#[test]
fn the_default_clock_runs() {
    let cache = ShardedLfu::new(5);
    cache.insert_with_ttl("brief", 1, NANOSECOND);
    cache.insert_with_ttl("lasting", 2, secs(86_400));
    wait_until(|| !cache.contains_key("brief"));
    assert!(cache.time_left("lasting").is_some_and(|left| left < secs(86_400)));
}

#[test]
fn clones_of_a_manual_clock_share_one_time() {
    let clock = ManualClock::new();
    let clone = clock.clone();
    clock.advance(secs(1));
    clone.advance(secs(2));
    assert_eq!((clock.now(), clone.now()), (secs(3), secs(3)));
}

#[test]
fn a_cache_without_expiry_never_reads_its_clock() {
    struct Unread;

    impl Clock for Unread {
        fn now(&self) -> Duration {
            panic!("the clock was read")
        }
    }

    for look in LOOKS {
        let cache = ShardedLfu::builder(1).clock(Unread).build();
        fill(&cache, [0, 1]);
        assert_eq!(cache.purge_expired(), 0);
        look(cache);
    }
}

#[test]
#[cfg_attr(target_family = "wasm", ignore = "needs std's `Instant`")]
fn on_the_default_clock_a_value_expires_neither_late_nor_early() {
    use std::time::{Duration, Instant};

    // Past the point at which hits stop trusting the coarse clock.
    const TTL: Duration = Duration::from_millis(300);
    let cache = sharded_lfu::ShardedLfu::builder(10).time_to_live(TTL).build();
    let mut reader = cache.reader();
    let earliest = Instant::now() + TTL;
    cache.insert(1, 1);
    let latest = Instant::now() + TTL;
    loop {
        let (began, by_reader, by_get) = (Instant::now(), reader.get(&1), cache.get(&1));
        assert!(by_reader.or(by_get).is_none() || began < latest, "an expired value was returned");
        if by_reader.is_none() {
            break assert!(Instant::now() >= earliest, "a value expired early");
        }
    }
}

#[test]
fn a_deadline_that_is_centuries_off_can_be_brought_forward() {
    let (cache, clock, _) = observed(ShardedLfu::builder(10));
    cache.insert_with_ttl(1, 1, secs(1 << 50));
    cache.insert_with_ttl(1, 2, secs(1 << 40));
    clock.advance(secs(1 << 40));
    assert_eq!(cache.purge_expired(), 1);
}

/// The default clock may count a long lifetime from its last tick, but never a short one.
#[test]
#[cfg(not(target_family = "wasm"))]
fn a_short_lifetime_is_counted_from_the_precise_time_and_a_long_one_never_ends_late() {
    let (short, long) = (Duration::from_secs(9), Duration::from_secs(3_600));
    for key in 0..200 {
        let cache = ShardedLfu::builder(10).time_to_live(long).build();
        cache.insert(key, 0);
        assert!(cache.time_left(&key).is_some_and(|left| left <= long));
        let start = std::time::Instant::now();
        cache.insert_with_ttl(key, 1, short);
        assert!(cache.time_left(&key).unwrap() + start.elapsed() >= short);
    }
}

#[test]
fn on_the_default_clock_the_first_value_with_a_lifetime_of_zero_evicts_nothing() {
    let cache = ShardedLfu::new(1);
    cache.insert(1, 1);
    cache.insert_with_ttl(2, 2, Duration::ZERO);
    assert_eq!((cache.get(&1), cache.stats().evictions), (Some(1), 0));
}
