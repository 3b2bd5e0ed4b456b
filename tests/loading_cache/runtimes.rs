//! Tasks end with their cache, and a cache outlives its runtimes.

use std::cell::Cell;
use std::panic;
use std::sync::{Arc, OnceLock};

use futures_lite::future::{block_on, poll_once};
use sharded_lfu::{LoadError, LoadingCache, ManualClock};
use tokio::runtime::{Builder, Handle};
use tokio::task::yield_now;
use tokio::time::{Instant, sleep, timeout};

use crate::rig::*;

#[tokio::test(start_paused = true)]
async fn dropping_the_last_handle_ends_every_task_and_frees_the_cache() {
    let (source, held) = (Source::taking(TTL), Arc::new(()));
    let by_cache = Arc::clone(&held);
    let cache = timed().removal_listener(move |_, _, _| drop(by_cache.clone()));
    let rows = source.behind(cache).max_concurrent_loads(2).build();
    rows.cache().extend([(0, 0), (1, 0)]);
    sleep(AGE).await;
    assert!(poll_once(rows.get_many(&[0, 2, 1, 3])).await.is_none());
    let tasks = || Handle::current().metrics().num_alive_tasks();

    let last = rows.clone();
    drop(rows);
    settle().await;
    assert_eq!((tasks(), source.state().running), (4, 2));
    drop(last);
    settle().await;
    assert_eq!((tasks(), source.calls(), Arc::strong_count(&held)), (0, 2, 1));
}

#[test]
fn without_a_runtime_values_are_served_and_a_miss_is_an_error() {
    let clock = ManualClock::new();
    let rows = Source::default().behind(timed().clock(clock.clone())).build();
    rows.cache().insert(1, 10);
    clock.advance(AGE);
    assert_eq!((block_on(value(&rows, 1)), rows.stats().refresh_failures), (Some(10), 1));
    assert!(matches!(block_on(rows.get(&2)), Err(LoadError::NoRuntime)));
    assert_eq!(runtime().block_on(value(&rows, 2)), Some(2));
}

#[test]
fn a_waiter_takes_over_a_load_whose_runtime_shuts_down() {
    let source = Source::taking(secs(1));
    let (rows, first, second) = (source.builder().build(), runtime(), runtime());
    let calls = [&first, &second].map(|runtime| {
        let _entered = runtime.enter();
        let call = spawn_get(&rows, 7);
        runtime.block_on(settle());
        call
    });
    assert_eq!(source.calls(), 1);
    drop(first);
    let [_, waiter] = calls;
    assert_eq!((second.block_on(waiter).unwrap().unwrap(), source.calls()), (Some(7), 2));
}

#[test]
fn a_miss_on_a_runtime_that_has_shut_down_is_an_error() {
    let (rows, handle) = (Source::default().builder().build(), runtime().handle().clone());
    assert!(matches!(handle.block_on(rows.get(&7)), Err(LoadError::Aborted)));
    assert_eq!(runtime().block_on(value(&rows, 7)), Some(7));
}

#[test]
fn only_a_timeout_needs_the_runtimes_timers() {
    let runtime = Builder::new_current_thread().build().unwrap();
    let builder = || Source::default().builder().max_concurrent_loads(1);
    assert_eq!(runtime.block_on(value(&builder().build(), 7)), Some(7));
    let error = runtime.block_on(builder().load_timeout(secs(1)).build().get(&7)).unwrap_err();
    assert!(error.to_string().contains("timers are disabled"), "{error}");
}

/// Even a panic that is caught would be printed, and would end a program built with `panic = "abort"`.
#[test]
fn a_loader_that_waits_on_a_runtime_without_timers_causes_no_panic() {
    thread_local!(static HAS_PANICKED: Cell<bool> = const { Cell::new(false) });
    let report = panic::take_hook();
    panic::set_hook(Box::new(move |info| {
        HAS_PANICKED.set(true);
        report(info);
    }));
    let own = Arc::new(OnceLock::<Rows>::new());
    let for_loader = Arc::clone(&own);
    let builder = LoadingCache::builder(timed().build(), move |key| {
        let own = Arc::clone(&for_loader);
        async move { Ok(if key == 1 { own.get().unwrap().get(&2).await? } else { Some(key) }) }
    });
    let rows = own.get_or_init(|| builder.max_concurrent_loads(1).build());
    Builder::new_current_thread().build().unwrap().block_on(async {
        let (guard, call) = (rows.cache().get_or_guard(&2).unwrap_err(), spawn_get(rows, 1));
        yield_now().await;
        guard.insert(value(rows, 3).await.unwrap());
        assert_eq!(call.await.unwrap().unwrap(), Some(3));
    });
    assert!(!HAS_PANICKED.get());
}

#[test]
fn a_caller_takes_over_a_load_and_its_turn_from_a_runtime_that_has_gone_idle() {
    for limit in [1, usize::MAX] {
        let (source, clock) = (Source::taking(millis(100)), ManualClock::new());
        let builder = source.behind(timed().clock(clock.clone())).max_concurrent_loads(limit);
        let (rows, idle, busy) = (builder.load_timeout(secs(2)).build(), runtime(), runtime());
        rows.cache().insert(7, 0);
        clock.advance(AGE);
        idle.block_on(async { tokio::join!(value(&rows, 7), settle()) });
        clock.advance(TTL);
        busy.block_on(async {
            let start = Instant::now();
            assert_eq!(value(&rows, 7).await, Some(7));
            assert!(start.elapsed() < secs(3));
        });
    }
}

#[test]
fn a_refresh_that_its_runtime_drops_is_a_failure_which_a_chosen_runtime_avoids() {
    for is_chosen in [false, true] {
        let (clock, chosen, (sender, errors)) =
            (ManualClock::new(), runtime(), std::sync::mpsc::channel());
        let mut builder = Source::taking(millis(100)).behind(timed().clock(clock.clone()));
        if is_chosen {
            builder = builder.runtime(chosen.handle().clone());
        }
        let rows =
            builder.on_refresh_error(move |_, error| sender.send(error.clone()).unwrap()).build();
        rows.cache().insert(7, 0);
        clock.advance(AGE);
        assert_eq!(runtime().block_on(value(&rows, 7)), Some(0));
        chosen.block_on(async { sleep(secs(1)).await });
        let expected = if is_chosen { (Some(7), 0) } else { (Some(0), 1) };
        assert_eq!((rows.cache().peek(&7), rows.stats().refresh_failures), expected);
        assert_eq!(matches!(errors.try_recv(), Ok(LoadError::Aborted)), !is_chosen);
    }
}

#[test]
fn with_a_chosen_runtime_a_caller_needs_none() {
    let chosen = Builder::new_multi_thread().worker_threads(1).enable_time().build().unwrap();
    let builder = Source::default().builder().runtime(chosen.handle().clone());
    let rows = builder.load_timeout(TTL).build();
    assert_eq!(block_on(value(&rows, 7)), Some(7));
    drop(chosen);
    assert!(matches!(block_on(rows.get(&8)), Err(LoadError::Aborted)));
}

#[test]
fn a_call_ends_although_the_chosen_runtime_never_runs() {
    let idle = runtime();
    let builder = Source::default().builder().runtime(idle.handle().clone());
    let rows = builder.load_timeout(secs(1)).build();
    runtime().block_on(async {
        let start = Instant::now();
        assert!(matches!(rows.get(&7).await, Err(LoadError::TimedOut)));
        assert_eq!(start.elapsed(), secs(2));
    });
}

#[test]
fn refreshes_that_are_queued_on_an_idle_runtime_get_no_turns_once_they_have_expired() {
    let (clock, idle, keys) = (ManualClock::new(), runtime(), Vec::from_iter(0..60));
    let builder = Source::taking(millis(1)).behind(timed().clock(clock.clone()));
    let rows = builder.max_concurrent_loads(2).load_timeout(secs(1)).build();
    rows.cache().extend(keys.iter().map(|&key| (key, 0)));
    clock.advance(AGE);
    idle.block_on(rows.get_many(&keys)).unwrap();
    runtime().block_on(async {
        sleep(secs(60)).await;
        for key in 100..140 {
            assert_eq!(value(&rows, key).await, Some(key));
        }
    });
}

#[test]
fn a_loading_method_takes_over_a_load_from_a_runtime_that_has_gone_idle() {
    let (rows, idle) =
        (Source::taking(millis(100)).builder().load_timeout(secs(1)).build(), runtime());
    assert!(idle.block_on(poll_once(rows.get(&7))).is_none());
    let lead = async { timeout(secs(2), rows.cache().get_or_insert_async(&7, async { 8 })).await };
    assert_eq!(runtime().block_on(lead), Ok(8));
}
