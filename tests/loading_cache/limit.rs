//! The most loads at once.

use sharded_lfu::LoadError;
use tokio::task::JoinHandle;
use tokio::time::{Instant, sleep};

use crate::rig::*;

#[tokio::test(start_paused = true)]
async fn no_more_loaders_run_at_once_than_the_limit() {
    let source = Source::taking(millis(100));
    let (rows, start) = (source.builder().max_concurrent_loads(4).build(), Instant::now());
    assert!(get_together(&rows, 0..20).await.iter().all(Result::is_ok));
    assert_eq!((source.state().most_running, start.elapsed()), (4, millis(500)));
}

#[tokio::test(start_paused = true)]
async fn under_overload_the_queue_times_out_and_started_loads_finish() {
    let source = Source::taking(millis(400));
    let rows = source.builder().max_concurrent_loads(1).load_timeout(secs(1)).build();
    let answers = get_together(&rows, 0..100).await;
    assert!(answers[..3].iter().all(Result::is_ok));
    assert!(answers[3..].iter().all(|answer| matches!(answer, Err(LoadError::TimedOut))));
    assert_eq!((source.calls(), rows.stats().tasks), (3, 0));
}

/// One load at a time, and keys 0 to 99 queued for a refresh of a second each.
async fn with_queued_refreshes(source: &Source) -> Rows {
    source.state().delay = secs(1);
    let (rows, keys) = (source.builder().max_concurrent_loads(1).build(), Vec::from_iter(0..100));
    rows.cache().extend(keys.iter().map(|&key| (key, 0)));
    sleep(TTL - secs(10)).await;
    rows.get_many(&keys).await.unwrap();
    settle().await;
    rows
}

#[tokio::test(start_paused = true)]
async fn a_miss_goes_before_queued_refreshes_which_all_land() {
    let source = Source::default();
    let (rows, start) = (with_queued_refreshes(&source).await, Instant::now());
    assert_eq!((rows.stats().tasks, value(&rows, 500).await), (100, Some(500)));
    assert!(start.elapsed() <= secs(3));
    sleep(secs(100)).await;
    assert!((0..100).all(|key| rows.cache().peek(&key) == Some(key)));
    assert_eq!((source.calls(), rows.stats().refresh_failures), (101, 0));
    assert_eq!(source.state().most_running, 1);
}

#[tokio::test(start_paused = true)]
async fn a_queued_refresh_moves_up_once_a_caller_waits_for_it() {
    let rows = with_queued_refreshes(&Source::default()).await;
    sleep(secs(10)).await;
    let start = Instant::now();
    assert_eq!(value(&rows, 99).await, Some(99));
    assert!((secs(1)..=secs(3)).contains(&start.elapsed()));
}

#[tokio::test(start_paused = true)]
async fn the_largest_settings_work() {
    let rows = Source::taking(secs(1))
        .builder()
        .max_concurrent_loads(usize::MAX)
        .load_timeout(std::time::Duration::MAX)
        .remember_absence(std::time::Duration::MAX);
    assert_eq!(value(&rows.build(), 7).await, Some(7));
}

#[test]
#[should_panic = "`max_concurrent_loads` must be at least 1"]
fn a_limit_of_zero_is_refused() {
    _ = Source::default().builder().max_concurrent_loads(0);
}

/// Begins 20 loads of key 0, of which each but the last is beaten by an invalidation.
async fn invalidate_and_ask_often(rows: &Rows) -> Vec<JoinHandle<Answer>> {
    let mut calls = Vec::new();
    for _ in 0..20 {
        rows.invalidate(&0);
        calls.push(spawn_get(rows, 0));
        settle().await;
    }
    calls
}

#[tokio::test(start_paused = true)]
async fn a_hung_key_that_is_invalidated_leaves_turns_to_the_others() {
    let source = Source::taking(TTL);
    let rows = source.builder().max_concurrent_loads(8).load_timeout(secs(2)).build();
    invalidate_and_ask_often(&rows).await;
    assert_eq!(source.state().running, 2);
    source.state().delay = millis(10);
    let start = Instant::now();
    assert_eq!((value(&rows, 1).await, start.elapsed()), (Some(1), millis(10)));
}

#[tokio::test(start_paused = true)]
async fn the_callers_of_a_key_share_its_queued_load_however_often_it_is_invalidated() {
    let source = Source::taking(millis(100));
    let rows = source.builder().max_concurrent_loads(8).load_timeout(secs(2)).build();
    let calls = invalidate_and_ask_often(&rows).await;
    source.set(0, Some(7));
    let mut answers = Vec::new();
    for call in calls {
        answers.push(call.await.unwrap().unwrap().unwrap());
    }
    assert_eq!((&answers[..2], &answers[2..]), (&[0; 2][..], &[7; 18][..]));
    assert_eq!((source.calls(), rows.cache().peek(&0)), (3, Some(7)));
}

#[tokio::test(start_paused = true)]
async fn a_loader_that_is_ready_at_once_meets_a_timeout_of_zero() {
    let rows = Source::default().builder().load_timeout(secs(0)).build();
    assert_eq!(value(&rows, 7).await, Some(7));
}
