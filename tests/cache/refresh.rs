//! One loading caller reloads an old value while the others are served.

use std::sync::Arc;

use futures_lite::future::block_on;
use sharded_lfu::ManualClock;
use sharded_lfu::RemovalCause::{Removed, Replaced};

use crate::support::*;

const OLD: usize = 1;
const NEW: usize = 2;

/// Key 1 holds `OLD`, which is just due for a refresh and expires in 90 seconds.
fn for_each_due_cache(test: impl Fn(&Weighted, &ManualClock, &Notices)) {
    for_each_setup(|setup| {
        let builder = setup.builder(10).refresh_after(secs(10)).time_to_live(secs(100));
        let (cache, clock, notices) = observed(builder);
        cache.insert(1, OLD);
        clock.advance(secs(10) - NANOSECOND);
        assert_eq!(served(&cache), OLD);
        clock.advance(NANOSECOND);
        test(&cache, &clock, &notices);
        cache.assert_invariants();
    });
}

/// What a loading caller gets without running its loader.
fn served(cache: &Weighted) -> usize {
    block_on(cache.get_or_insert_async(&1, unused()))
}

#[test]
fn the_first_loading_call_reloads_and_restarts_both_ages() {
    for_each_due_cache(|cache, clock, notices| {
        assert_eq!((cache.get(&1), cache.stats().loads), (Some(OLD), 0));
        assert_eq!(cache.get_or_insert_with(&1, || NEW), NEW);
        assert_eq!(
            (cache.time_left(&1), notices.take()),
            (Some(secs(100)), vec![(1, OLD, Replaced)])
        );
        clock.advance(secs(9));
        assert_eq!(served(cache), NEW);
    });
}

#[test]
fn a_reload_that_takes_longer_than_the_refresh_age_lands_and_is_the_only_one() {
    for_each_due_cache(|cache, clock, _| {
        let reload = Task::start(cache.get_or_insert_async(&1, paused(NEW)));
        for _ in 0..5 {
            clock.advance(secs(11));
            assert_eq!(served(cache), OLD);
        }
        assert_eq!((reload.finish(), served(cache), cache.stats().loads), (NEW, NEW, 1));
    });
}

#[test]
#[cfg_attr(target_family = "wasm", ignore = "needs threads")]
fn of_many_threads_one_reloads_and_the_others_do_not_wait() {
    for_each_due_cache(|cache, _, _| {
        let hits = cache.stats().hits;
        let reload = || {
            wait_until(|| cache.stats().hits >= hits + 4);
            NEW
        };
        let values = on_threads(4, |_| cache.get_or_insert_with(&1, reload));
        assert_eq!(sorted(values), [OLD, OLD, OLD, NEW]);
    });
}

#[test]
fn after_failed_reloads_the_present_value_serves_until_it_expires() {
    for_each_due_cache(|cache, clock, _| {
        for _ in 0..3 {
            assert_eq!(cache.try_get_or_insert_with(&1, || Err("down")), Ok(OLD));
            clock.advance(secs(30));
        }
        assert_eq!(cache.try_get_or_insert_with(&1, || Err("down")), Err(Arc::new("down")));
        assert_eq!(cache.stats().load_failures, 4);
    });
}

#[test]
fn a_cancelled_reload_leaves_the_value_and_the_next_caller_tries_again() {
    for_each_due_cache(|cache, _, _| {
        drop(Task::start(cache.get_or_insert_async(&1, paused(0))));
        assert_eq!(cache.peek(&1), Some(OLD));
        assert_eq!(cache.get_or_insert_with(&1, || NEW), NEW);
    });
}

#[test]
fn once_the_value_expires_callers_wait_for_the_reload_and_share_its_outcome() {
    for outcome in [Ok(NEW), Err("down")] {
        for_each_due_cache(|cache, clock, _| {
            let reload = Task::start(cache.try_get_or_insert_async(&1, paused(outcome)));
            clock.advance(secs(90));
            let waiter = Task::start(cache.try_get_or_insert_async(&1, unused()));
            assert_eq!(reload.finish(), outcome.map_err(Arc::new));
            assert_eq!(waiter.finish(), outcome.map_err(Arc::new));
            assert_eq!(cache.peek(&1), outcome.ok());
        });
    }
}

#[test]
fn a_write_beats_a_reload() {
    for written in [Some(7), None] {
        for_each_due_cache(|cache, _, _| {
            let reload = Task::start(cache.get_or_insert_async(&1, paused(NEW)));
            match written {
                Some(value) => cache.insert(1, value),
                None => cache.remove(&1),
            };
            assert_eq!((reload.finish(), cache.peek(&1)), (NEW, written));
        });
    }
}

#[test]
fn a_failed_reload_does_not_return_a_value_that_was_removed_meanwhile() {
    for_each_due_cache(|cache, _, _| {
        let reload = Task::start(cache.try_get_or_insert_async(&1, paused(Err("down"))));
        cache.remove(&1);
        assert_eq!(reload.finish(), Err(Arc::new("down")));
    });
}

#[test]
fn no_read_goes_back_after_a_retain_that_kept_the_key_beat_its_reload() {
    for_each_due_cache(|cache, _, _| {
        let reload = Task::start(cache.get_or_insert_async(&1, paused(NEW)));
        cache.retain(|_, _| true);
        assert_eq!((cache.peek(&1), reload.finish(), cache.peek(&1)), (Some(OLD), NEW, None));
    });
}

#[test]
fn a_reload_that_a_retain_beat_leaves_a_later_value_alone() {
    let writes: [fn(&Weighted); 2] =
        [|cache| _ = cache.insert(1, 7), |cache| _ = cache.get_or_insert_with(&1, || 7)];
    for write in writes {
        for_each_due_cache(|cache, _, _| {
            let reload = Task::start(cache.get_or_insert_async(&1, paused(NEW)));
            cache.retain(|_, _| true);
            write(cache);
            assert_eq!((reload.finish(), cache.peek(&1)), (NEW, Some(7)));
        });
    }
}

#[test]
fn a_guard_shows_the_value_that_it_refreshes_and_can_remove_it() {
    for_each_due_cache(|cache, _, notices| {
        let guard = cache.get_or_guard(&1).unwrap_err();
        assert_eq!((guard.current(), served(cache)), (Some(OLD), OLD));
        assert_eq!((guard.remove(), cache.get(&1)), (Some(OLD), None));
        assert_eq!(notices.take(), [(1, OLD, Removed)]);
    });
}

#[test]
fn a_guard_neither_shows_an_expired_value_nor_removes_a_newer_one() {
    for_each_due_cache(|cache, clock, _| {
        let guard = cache.get_or_guard(&1).unwrap_err();
        clock.advance(secs(90));
        assert_eq!(guard.current(), None);
        cache.insert(1, NEW);
        assert_eq!((guard.remove(), cache.get(&1)), (None, Some(NEW)));
    });
}
