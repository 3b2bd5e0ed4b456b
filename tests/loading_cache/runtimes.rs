//! Tasks end with their cache, and a cache outlives its runtimes.

use std::sync::Arc;

use futures_lite::future::{block_on, poll_once};
use sharded_lfu::{LoadError, ManualClock};
use tokio::runtime::{Builder, Handle, Runtime};
use tokio::time::sleep;

use crate::rig::*;

fn runtime() -> Runtime {
    Builder::new_current_thread().enable_time().start_paused(true).build().unwrap()
}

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
