//! A load that the caller runs, through a guard.

use std::io;
use std::sync::Arc;

use futures_lite::future::block_on;
use sharded_lfu::RemovalCause::Rejected;
use sharded_lfu::{LoadGuard, ShardedLfu};

use crate::support::*;

#[test]
fn guards_and_loaders_share_one_load() {
    for_each_setup(|setup| {
        let cache: Weighted = setup.cache(10);
        let guard = cache.get_or_guard(&1).unwrap_err();
        let by_guard = Task::start(cache.get_or_guard_async(&1));
        let by_loader = Task::start(cache.get_or_insert_async(&1, unused()));
        assert_eq!((guard.current(), guard.insert(7)), (None, true));
        assert_eq!((by_guard.finish().ok(), by_loader.finish()), (Some(7), 7));

        let leader = Task::start(cache.get_or_insert_async(&2, paused(8)));
        let by_guard = Task::start(cache.get_or_guard_async(&2));
        assert_eq!((leader.finish(), by_guard.finish().ok()), (8, Some(8)));
        let stats = cache.stats();
        assert_eq!((stats.loads, stats.misses, stats.hits), (2, 5, 0));
    });
}

#[test]
fn a_guard_that_ends_without_a_value_hands_over_to_one_waiter() {
    for removes in [false, true] {
        let cache: Weighted = ShardedLfu::new(10);
        let guard = cache.get_or_guard(&1).unwrap_err();
        let [first, mut second] = [(); 2].map(|()| Task::start(cache.get_or_guard_async(&1)));
        if removes {
            assert_eq!(guard.remove(), None);
        } else {
            drop(guard);
        }
        let guard = first.finish().unwrap_err();
        assert!(second.poll().is_pending());
        assert!(guard.insert(7));
        assert_eq!(second.finish().ok(), Some(7));
    }
}

#[test]
fn a_failed_loader_hands_over_to_a_guard() {
    let cache: Weighted = ShardedLfu::new(10);
    let leader = Task::start(cache.try_get_or_insert_async(&1, paused(Err("down"))));
    let waiter = Task::start(cache.get_or_guard_async(&1));
    assert!(leader.finish().is_err() && waiter.finish().unwrap_err().insert(7));
}

#[test]
fn insert_says_whether_the_value_was_stored_and_waiters_get_it_either_way() {
    for_each_setup(|setup| {
        let (cache, _, notices) = observed(setup.builder(10).weigher(|_, weight| *weight));
        let [beaten, heavy] = [1, 2].map(|key| cache.get_or_guard(&key).unwrap_err());
        let waiters = [&1, &2].map(|key| Task::start(cache.get_or_insert_async(key, unused())));
        cache.remove(&1);
        assert_eq!((beaten.insert(5), heavy.insert(11), cache.len()), (false, false, 0));
        assert_eq!(waiters.map(Task::finish), [5, 11]);
        assert_eq!(notices.take(), [(2, 11, Rejected)]);
    });
}

#[test]
fn a_guard_stores_with_its_own_ttl_on_any_cache() {
    let (cache, clock, _) = observed(ShardedLfu::builder(10));
    assert!(cache.get_or_guard(&1).unwrap_err().insert_with_ttl(7, secs(5)));
    assert_eq!(cache.time_left(&1), Some(secs(5)));
    clock.advance(secs(5));
    assert_eq!(cache.get(&1), None);
}

#[tokio::test(flavor = "multi_thread", worker_threads = 2)]
async fn a_spawned_task_holds_a_guard_across_an_await_and_returns_its_own_error() {
    async fn load(cache: Arc<Weighted>, source: io::Result<usize>) -> io::Result<usize> {
        match cache.get_or_guard_async(&1).await {
            Ok(value) => Ok(value),
            Err(guard) => {
                let value = paused(source).await?;
                guard.insert(value);
                Ok(value)
            }
        }
    }

    let cache = Arc::new(ShardedLfu::new(10));
    let run = |source| tokio::spawn(load(Arc::clone(&cache), source));
    let error = run(Err(io::ErrorKind::TimedOut.into())).await.unwrap().unwrap_err();
    assert_eq!(error.kind(), io::ErrorKind::TimedOut);
    assert_eq!(run(Ok(7)).await.unwrap().unwrap(), 7);
    assert_eq!(run(Ok(8)).await.unwrap().unwrap(), 7);
}

#[test]
fn a_loading_future_is_little_larger_than_its_loader() {
    async fn large<T>(output: T) -> T {
        let buffer = [0_u8; 4_096];
        paused(()).await;
        std::hint::black_box(&buffer);
        output
    }

    let cache: Weighted = ShardedLfu::new(10);
    let (plain, fallible) = (
        cache.get_or_insert_async(&1, large(7)),
        cache.try_get_or_insert_async(&2, large(Ok::<_, ()>(8))),
    );
    let sizes = [size_of_val(&plain), size_of_val(&fallible)];
    assert!(sizes.iter().all(|&size| size < 4_096 + 1_024), "{sizes:?}");
    assert_eq!((block_on(plain), block_on(fallible)), (7, Ok(8)));
}

fn exclusive_guard(cache: &Weighted) -> impl Future<Output = LoadGuard<'_, usize, usize>> {
    cache.lookup(&1).guard_async()
}

#[test]
fn exclusive_guards_take_turns_and_each_sees_what_the_last_one_stored() {
    for_each_setup(|setup| {
        let cache: Weighted = setup.cache(10);
        let guard = block_on(exclusive_guard(&cache));
        let [second, mut third] = [(); 2].map(|()| Task::start(exclusive_guard(&cache)));
        assert_eq!((guard.current(), guard.insert(1)), (None, true));
        let guard = second.finish();
        assert!(third.poll().is_pending());
        assert_eq!((guard.current(), guard.insert(2)), (Some(1), true));
        assert_eq!(third.finish().current(), Some(2));
        cache.assert_invariants();
    });
}

#[test]
fn an_exclusive_guard_waits_for_a_load_and_makes_only_misses_wait() {
    let cache: Weighted = ShardedLfu::new(10);
    let loader = Task::start(cache.get_or_insert_async(&1, paused(7)));
    let waiter = Task::start(exclusive_guard(&cache));
    assert_eq!(loader.finish(), 7);
    let guard = waiter.finish();
    assert_eq!(block_on(cache.get_or_insert_async(&1, unused())), 7);
    assert_eq!(guard.remove(), Some(7));

    let guard = block_on(exclusive_guard(&cache));
    let miss = Task::start(cache.get_or_insert_async(&1, unused()));
    assert_eq!((guard.insert(8), miss.finish()), (true, 8));
}

#[test]
fn an_exclusive_guard_that_is_beaten_stores_nothing_and_still_keeps_the_next_one_out() {
    let beats: [fn(&Weighted); 3] =
        [|it| _ = it.insert(1, 5), |it| _ = it.remove(&1), Weighted::clear];
    for beat in beats {
        let cache: Weighted = ShardedLfu::new(10);
        let guard = block_on(exclusive_guard(&cache));
        let mut early = Task::start(exclusive_guard(&cache));
        beat(&cache);
        let (mut late, written) = (Task::start(exclusive_guard(&cache)), cache.peek(&1));
        assert!(early.poll().is_pending() && late.poll().is_pending());
        assert!(!guard.insert(6));
        assert_eq!(early.finish().current(), written);
        assert_eq!(late.finish().current(), written);
        cache.assert_invariants();
    }
}

#[test]
fn an_exclusive_guard_passes_on_however_its_holder_or_a_waiter_ends() {
    type End = fn(LoadGuard<'_, usize, usize>);
    let endings: [End; 4] =
        [|it| drop(it), |it| _ = it.fail("down"), |it| _ = it.remove(), |it| _ = it.insert(2)];
    for end in endings {
        let cache: Weighted = ShardedLfu::from_iter([(1, 1)]);
        let guard = block_on(exclusive_guard(&cache));
        let [cancelled, last] = [(); 2].map(|()| Task::start(exclusive_guard(&cache)));
        end(guard);
        drop(cancelled);
        assert!(last.finish().insert(3));
        cache.assert_invariants();
    }
}

#[tokio::test(flavor = "multi_thread", worker_threads = 2)]
async fn tasks_that_count_under_exclusive_guards_lose_no_increment() {
    async fn count(cache: Arc<Weighted>) {
        for _ in 0..50 {
            let guard = exclusive_guard(&cache).await;
            let next = paused(guard.current().unwrap_or(0) + 1).await;
            assert!(guard.insert(next));
        }
    }

    let cache = Arc::new(ShardedLfu::new(10));
    for task in [(); 8].map(|()| tokio::spawn(count(Arc::clone(&cache)))) {
        task.await.unwrap();
    }
    assert_eq!(cache.get(&1), Some(400));
}

#[test]
fn exclusive_guards_go_in_order_of_arrival_and_a_turn_wakes_one_waiter() {
    let cache: Weighted = ShardedLfu::new(10);
    let arrive = || Task::start(cache.lookup(&1).guard_async());
    let mut guard = futures_lite::future::block_on(cache.lookup(&1).guard_async());
    let mut line = std::collections::VecDeque::from_iter((0..20).map(|_| arrive()));
    for turn in 0..100 {
        assert!(guard.insert(turn));
        assert_eq!(line.iter().filter(|waiter| waiter.is_woken()).count(), 1);
        // The key has no guard at this moment, and yet a newcomer has to wait.
        line.push_back(arrive());
        guard = line.pop_front().unwrap().finish();
        assert_eq!(guard.current(), Some(turn));
    }
    // Those who give up, at the front or further back, hold up nobody.
    drop((guard, line.pop_front(), line.remove(5)));
    line.into_iter().for_each(|waiter| drop(waiter.finish()));
    cache.assert_invariants();
}
