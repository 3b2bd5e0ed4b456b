//! A leader that is cancelled or panics hands over, and leaves nothing behind.

use std::future::pending;
use std::panic::{self, AssertUnwindSafe};
use std::pin::pin;
use std::sync::Arc;
use std::task::{Context, Wake, Waker};

use sharded_lfu::ShardedLfu;

use crate::support::*;

#[test]
fn one_of_500_waiters_takes_over_each_of_300_times_that_the_leader_is_dropped() {
    let cache: Weighted = ShardedLfu::new(10);
    let start = |number| {
        let loader =
            async move { if number < 300 { pending().await } else { paused(number).await } };
        Task::start(cache.get_or_insert_async(&1, loader))
    };
    let mut tasks = Vec::from_iter((0..=500).map(start));
    for round in 1..=300 {
        // The first to be polled takes over, so the leader is always at the front.
        tasks.remove(0);
        for task in tasks.iter_mut().filter(|task| task.is_woken()) {
            assert!(task.poll().is_pending());
        }
        assert_eq!(cache.stats().loads, 1 + round);
    }
    assert!(tasks.into_iter().all(|task| task.finish() == 300));
}

#[test]
fn a_woken_waiter_that_is_dropped_strands_no_other() {
    for_each_setup(|setup| {
        let cache: Weighted = setup.cache(10);
        let [leader, first, second] =
            [1, 2, 3].map(|value| Task::start(cache.get_or_insert_async(&1, paused(value))));
        drop(leader);
        drop(first);
        assert_eq!((second.finish(), cache.peek(&1)), (3, Some(3)));
    });
}

#[test]
fn a_dropped_waiter_does_not_disturb_the_load_and_the_latest_waker_is_woken() {
    let cache: Weighted = ShardedLfu::new(10);
    let leader = Task::start(cache.get_or_insert_async(&1, paused(7)));
    let [dropped, mut moved] =
        [(); 2].map(|()| Task::start(cache.get_or_insert_async(&1, unused())));
    drop(dropped);
    assert!(!moved.is_woken() && moved.poll().is_pending());
    assert_eq!((leader.finish(), moved.finish()), (7, 7));
}

#[test]
fn a_future_that_is_never_polled_starts_no_load() {
    let cache: Weighted = ShardedLfu::new(10);
    let _unpolled = cache.get_or_insert_async(&1, unused());
    assert_eq!((cache.get_or_insert_with(&1, || 7), cache.stats().loads), (7, 1));
}

#[test]
fn only_the_leader_sees_its_loader_panic() {
    for_each_setup(|setup| {
        let cache: Weighted = setup.cache(10);
        let first_panics = || {
            if cache.stats().loads == 1 {
                wait_until(|| cache.stats().misses == 4);
                panic!("the loader failed");
            }
            7
        };
        let outcomes = on_threads(4, |_| {
            panic::catch_unwind(|| cache.get_or_insert_with(&1, first_panics)).ok()
        });
        assert_eq!(sorted(outcomes), [None, Some(7), Some(7), Some(7)]);
        assert_eq!((cache.stats().loads, cache.stats().load_failures), (2, 1));
    });
}

#[test]
fn an_async_leader_that_panics_hands_over_even_if_its_executor_keeps_the_future() {
    let cache: Weighted = ShardedLfu::new(10);
    let loader = async { paused(None).await.expect("the loader failed") };
    let mut leader = Task::start(cache.get_or_insert_async(&1, loader));
    let waiter = Task::start(cache.get_or_insert_async(&1, paused(7)));
    assert!(panic::catch_unwind(AssertUnwindSafe(|| leader.poll())).is_err());
    assert_eq!(waiter.finish(), 7);
}

#[test]
fn a_listener_that_panics_as_a_load_lands_costs_the_waiters_nothing() {
    let cache =
        ShardedLfu::builder(1).removal_listener(|_, _, _| panic!("the listener failed")).build();
    cache.insert(0, 0);
    let leader = Task::start(cache.get_or_insert_async(&1, paused(7)));
    let waiter = Task::start(cache.get_or_insert_async(&1, unused()));
    assert!(panic::catch_unwind(AssertUnwindSafe(|| leader.finish())).is_err());
    assert_eq!((waiter.finish(), cache.peek(&1)), (7, Some(7)));
}

#[test]
fn a_waker_that_panics_strands_no_other_waiter() {
    struct Broken;

    impl Wake for Broken {
        fn wake(self: Arc<Self>) {
            panic!("the executor failed");
        }
    }

    let cache: Weighted = ShardedLfu::new(10);
    let leader = Task::start(cache.get_or_insert_async(&1, paused(7)));
    let (waker, first) = (Waker::from(Arc::new(Broken)), cache.get_or_insert_async(&1, unused()));
    let mut first = pin!(first);
    assert!(first.as_mut().poll(&mut Context::from_waker(&waker)).is_pending());
    let second = Task::start(cache.get_or_insert_async(&1, unused()));
    _ = panic::catch_unwind(AssertUnwindSafe(|| leader.finish()));
    assert_eq!(second.finish(), 7);
}
