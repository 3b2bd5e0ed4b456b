//! One bad load does not keep its key, or any other, in trouble.

use std::future::pending;
use std::sync::Arc;
use std::time::Duration;

use sharded_lfu::{RemovalCause, ShardedLfu, SharedError};
use tokio::time::{Instant, sleep, timeout};

use crate::support::*;

#[tokio::test(start_paused = true)]
async fn callers_with_timeouts_load_a_key_soon_after_its_source_stops_hanging() {
    for gap in [10, 400].map(Duration::from_millis) {
        let cache = Arc::new(Weighted::new(10));
        let recovery = Instant::now() + secs(5);
        while !cache.contains_key(&1) {
            assert!(
                Instant::now() < recovery + secs(2),
                "the lead goes to callers who are leaving"
            );
            let cache = Arc::clone(&cache);
            let load = async move {
                if Instant::now() < recovery {
                    pending::<()>().await;
                }
                sleep(Duration::from_millis(700)).await;
                7
            };
            tokio::spawn(
                async move { timeout(secs(1), cache.get_or_insert_async(&1, load)).await },
            );
            sleep(gap).await;
        }
    }
}

#[test]
fn the_next_caller_takes_over_a_load_that_has_run_too_long_with_its_waiters() {
    for_each_setup(|setup| {
        let (cache, clock, _) = observed(setup.builder(10).take_over_loads_after(secs(5)));
        let hung = cache.get_or_guard(&1).unwrap_err();
        clock.advance(secs(5) - NANOSECOND);
        let waiter = Task::start(cache.get_or_insert_async(&1, unused()));
        clock.advance(NANOSECOND);
        assert_eq!((cache.get_or_insert_with(&1, || 7), waiter.finish()), (7, 7));
        assert_eq!((hung.insert(0), cache.peek(&1)), (false, Some(7)));
        cache.assert_invariants();
    });
}

#[test]
fn a_refresh_that_hangs_is_taken_over_too() {
    let builder = ShardedLfu::builder(10).refresh_after(secs(60)).take_over_loads_after(secs(5));
    let (cache, clock, _) = observed(builder);
    cache.insert(1, 0);
    clock.advance(secs(60));
    let _hung = cache.get_or_guard(&1).unwrap_err();
    assert_eq!(cache.get_or_insert_with(&1, || 7), 0);
    clock.advance(secs(5));
    assert_eq!(cache.get_or_insert_with(&1, || 7), 7);
}

#[test]
fn a_guard_that_fails_answers_all_its_waiters_and_is_counted() {
    let cache = Weighted::new(10);
    let guard = cache.get_or_guard(&1).unwrap_err();
    let wait = |_| Task::start(cache.lookup(&1).try_get_or_guard_async::<&str>());
    let waiters = Vec::from_iter((0..100).map(wait));
    let of_another_type = Task::start(cache.get_or_insert_async(&1, async { 7 }));
    let error = guard.fail("down");
    assert!(waiters.into_iter().all(|waiter| Arc::ptr_eq(&waiter.finish().unwrap_err(), &error)));
    assert_eq!((of_another_type.finish(), cache.stats().load_failures), (7, 1));
}

#[test]
fn reads_reclaim_an_entry_whose_load_hangs_and_it_is_reported_when_that_ends() {
    for_each_setup(|setup| {
        let (cache, clock, notices) = observed(setup.builder(10));
        fill(&cache, [1]);
        cache.insert_with_ttl(2, 1, secs(1));
        clock.advance(secs(60));
        let hung = cache.get_or_guard(&2).unwrap_err();
        // While the entry stayed, every hit would go looking for it.
        assert_eq!((cache.get(&1), cache.len(), notices.take()), (Some(1), 1, vec![]));
        drop(hung);
        assert_eq!(notices.take(), [(2, 1, RemovalCause::Expired)]);
        cache.assert_invariants();
    });
}

#[test]
fn a_connection_in_an_arc_is_closed_once_whatever_becomes_of_its_load() {
    struct Connection(&'static str, std::sync::mpsc::Sender<&'static str>);

    impl Drop for Connection {
        fn drop(&mut self) {
            self.1.send(self.0).unwrap();
        }
    }

    let (sender, closed) = std::sync::mpsc::channel();
    let open = |name| Arc::new(Connection(name, sender.clone()));
    let cache = ShardedLfu::builder(10).refresh_after(Duration::ZERO).build();
    cache.insert(1, open("first"));
    let same = cache.get_or_guard(&1).err().unwrap();
    let live = same.current().unwrap();
    assert!(same.insert(live) && closed.try_recv().is_err());

    let beaten = cache.get_or_guard(&1).err().unwrap();
    cache.remove(&1);
    beaten.insert(open("second"));
    assert_eq!(Vec::from_iter(closed.try_iter()), ["first", "second"]);
}

#[test]
fn a_shared_anyhow_error_keeps_its_causes_through_the_question_mark() {
    let read = || -> anyhow::Result<usize> {
        let load = || Err(anyhow::Error::new(std::fmt::Error).context("no user 7"));
        Ok(Weighted::new(10).try_get_or_insert_with(&7, load).map_err(SharedError::from)?)
    };
    let error = read().unwrap_err();
    assert_eq!(error.chain().nth(1).unwrap().to_string(), "no user 7");
    assert!(error.root_cause().is::<std::fmt::Error>());
}
