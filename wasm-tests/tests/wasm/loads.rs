//! Loads on a single thread, which cannot be put to sleep.

use std::time::Duration;

use futures_lite::future;
use sharded_lfu::ShardedLfu;

use crate::support::{Task, paused, unused};

#[test]
fn a_blocking_loader_may_call_the_cache() {
    fn fibonacci(cache: &ShardedLfu<u64, u64>, n: u64) -> u64 {
        let sum = || if n < 2 { n } else { fibonacci(cache, n - 1) + fibonacci(cache, n - 2) };
        cache.get_or_insert_with(&n, sum)
    }

    let cache = ShardedLfu::new(100);
    assert_eq!((fibonacci(&cache, 50), cache.stats().loads), (12_586_269_025, 51));
}

#[test]
fn tasks_share_one_load() {
    let cache = ShardedLfu::new(10);
    let leader = Task::start(cache.get_or_insert_async(&1, paused(7)));
    let waiter = Task::start(cache.get_or_insert_async(&1, unused()));
    assert_eq!([leader.finish(), waiter.finish()], [7, 7]);
}

#[test]
fn a_waiter_takes_over_from_a_cancelled_load() {
    let cache = ShardedLfu::new(10);
    let leader = Task::start(cache.get_or_insert_async(&1, future::pending()));
    let waiter = Task::start(cache.get_or_insert_async(&1, async { 8 }));
    drop(leader);
    assert_eq!(waiter.finish(), 8);
}

#[test]
fn a_wait_with_a_limit_gives_up() {
    let cache = ShardedLfu::new(10);
    let leader = Task::start(cache.get_or_insert_async(&1, paused(7)));
    for limit in [Duration::ZERO, Duration::from_millis(5)] {
        assert!(cache.lookup(&1).try_get_or_guard_for(limit).is_err());
    }
    assert_eq!(leader.finish(), 7);
}
