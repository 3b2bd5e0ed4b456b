//! More is asked of the source than it can serve.

use std::cell::Cell;
use std::rc::Rc;
use std::sync::{Arc, Weak};
use std::time::Duration;

use allocation_counter::measure;
use futures_lite::future::poll_once;
use sharded_lfu::{LoadError, LoadingCache};
use tokio::task::{LocalSet, spawn_local, yield_now};
use tokio::time::{Instant, sleep, timeout};

use crate::rig::*;

/// How many callers a second get a value within a second, once the queue has had time to fill.
async fn answered_per_second(rows: &Rows, asked_per_second: u32) -> u32 {
    let (answered, mut keys) = (Rc::new(Cell::new(0)), 0..);
    for tick in 0..2_000 {
        if tick == 1_000 {
            answered.set(0);
        }
        for key in keys.by_ref().take(asked_per_second as usize / 100) {
            let (rows, answered) = (rows.clone(), Rc::clone(&answered));
            spawn_local(async move {
                let is_answered = matches!(timeout(secs(1), rows.get(&key)).await, Ok(Ok(_)));
                answered.set(answered.get() + u32::from(is_answered));
            });
        }
        sleep(millis(10)).await;
    }
    answered.get() / 10
}

#[tokio::test(start_paused = true)]
async fn an_overloaded_source_still_answers_as_many_callers_as_it_can() {
    for (asked, load_timeout) in [(600, secs(2)), (600, Duration::MAX), (1_500, secs(2))] {
        let source = Source::taking(millis(20));
        let rows = source.builder().max_concurrent_loads(10).load_timeout(load_timeout).build();
        let answered = LocalSet::new().run_until(answered_per_second(&rows, asked)).await;
        assert!(answered >= 490, "{answered} of {asked} a second");
        assert_eq!(source.state().most_running, 10);
    }
}

#[test]
fn callers_who_leave_a_hung_source_leave_nothing_behind() {
    let runtime = runtime();
    let rows =
        runtime.block_on(async { Source::taking(TTL).builder().max_concurrent_loads(4).build() });
    let ask_and_leave = async |keys: std::ops::Range<u32>| {
        for key in keys {
            assert!(poll_once(rows.get(&key)).await.is_none());
            yield_now().await;
        }
    };
    runtime.block_on(ask_and_leave(0..2_000));
    let held = measure(|| runtime.block_on(ask_and_leave(2_000..22_000))).bytes_current;
    assert!(held < 16 << 10, "{held} bytes");
    assert_eq!((rows.stats().tasks, rows.stats().dropped), (8, 22_000 - 8));
}

#[tokio::test(start_paused = true)]
async fn a_queued_load_whose_caller_has_left_takes_only_a_turn_that_is_idle() {
    let source = Source::taking(millis(100));
    let rows = source.builder().max_concurrent_loads(1).build();
    for key in [1, 2] {
        assert!(poll_once(rows.get(&key)).await.is_none());
    }
    assert_eq!(value(&rows, 3).await, Some(3));
    sleep(secs(1)).await;
    assert_eq!(source.state().calls, [[1], [3], [2]]);
}

#[tokio::test(start_paused = true)]
async fn refreshes_get_a_small_share_of_an_overloaded_source() {
    let source = Source::taking(millis(10));
    let rows = source.builder().max_concurrent_loads(1).build();
    let due = Vec::from_iter(1_000..2_000);
    rows.cache().extend(due.iter().map(|&key| (key, 0)));
    sleep(AGE).await;
    rows.get_many(&due).await.unwrap();
    get_together(&rows, 0..300).await;
    assert!((315..=325).contains(&source.calls()), "{} calls", source.calls());
}

#[tokio::test(start_paused = true)]
async fn refreshes_that_queue_for_a_hung_source_are_bounded() {
    let rows = Source::taking(Duration::MAX).builder().max_concurrent_loads(1).build();
    for key in 0..5_000 {
        rows.cache().insert(key, 0);
        sleep(AGE).await;
        assert_eq!(value(&rows, key).await, Some(0));
        rows.invalidate(&key);
    }
    assert!(rows.stats().tasks < 1_100, "{:?}", rows.stats());
}

#[tokio::test(start_paused = true)]
async fn many_healthy_keys_do_not_time_out_behind_each_other() {
    let source = Source::taking(millis(100));
    let rows = source.builder().max_concurrent_loads(32).load_timeout(secs(2)).build();
    assert_eq!(rows.get_many(&Vec::from_iter(0..1_000)).await.unwrap().len(), 1_000);

    let (keys, start) = (Vec::from_iter(1_000..6_000), Instant::now());
    let (each, (single, waited)) = tokio::join!(biased; rows.get_each(&keys), async { (rows.get(&9_000).await, start.elapsed()) });
    assert!(each.into_iter().map(Result::unwrap).eq(keys.into_iter().map(Some)));
    assert_eq!((single.unwrap(), waited), (Some(9_000), millis(200)));
}

#[tokio::test(start_paused = true)]
async fn a_call_for_many_keys_ends_within_its_bound() {
    let source = Source::taking(millis(100));
    let rows = source.builder().max_concurrent_loads(2).load_timeout(secs(2)).build();
    let start = Instant::now();
    assert!(matches!(rows.get_many(&Vec::from_iter(0..1_000)).await, Err(LoadError::TimedOut)));
    assert_eq!(start.elapsed(), secs(4));

    source.state().delay = TTL;
    let start = Instant::now();
    assert!(rows.get_each(&Vec::from_iter(1_000..2_000)).await.iter().all(Result::is_err));
    assert!(start.elapsed() <= secs(4));
}

#[tokio::test(start_paused = true)]
async fn the_queued_keys_of_a_call_that_fails_early_still_land() {
    let source = Source::taking(millis(100));
    source.state().bad_key = Some(0);
    let rows = source.builder().max_concurrent_loads(1).build();
    rows.get_many(&Vec::from_iter(0..20)).await.unwrap_err();
    sleep(secs(2)).await;
    assert_eq!(rows.cache().len(), 19);
}

/// The loader of a key below a million needs 20 others, which take 50 ms each.
fn fanning_out(limit: usize, timeout: Duration) -> Arc<Rows> {
    Arc::new_cyclic(|rows: &Weak<Rows>| {
        let rows = rows.clone();
        let loader = move |key| {
            let rows = Rows::clone(&rows.upgrade().unwrap());
            async move {
                if key < 1_000_000 {
                    rows.get_many(&Vec::from_iter((0..20).map(|it| 1_000_000 + 20 * key + it)))
                        .await?;
                } else {
                    sleep(millis(50)).await;
                }
                Ok(Some(key))
            }
        };
        LoadingCache::builder(timed().build(), loader)
            .max_concurrent_loads(limit)
            .load_timeout(timeout)
            .build()
    })
}

#[tokio::test(start_paused = true)]
async fn the_oldest_loader_has_its_nested_loads_finished_first_when_time_is_short() {
    let (rows, start) = (fanning_out(4, millis(900)), Instant::now());
    let [first, ..] = [0, 1, 2, 3].map(|key| spawn_get(&rows, key));
    assert_eq!(first.await.unwrap().unwrap(), Some(0));
    // If the loaders took turns, each would need a second.
    assert!(start.elapsed() <= millis(400), "{:?}", start.elapsed());
}

#[tokio::test(start_paused = true)]
async fn loaders_that_need_many_keys_are_answered_in_overload() {
    let answered =
        LocalSet::new().run_until(answered_per_second(&fanning_out(40, Duration::MAX), 100)).await;
    assert!(answered >= 36, "{answered} of a possible 40 a second");
}

#[tokio::test(start_paused = true)]
async fn a_cache_behind_another_learns_that_callers_give_up() {
    let back = Source::taking(millis(20)).builder().max_concurrent_loads(10).build();
    let front = LoadingCache::new(timed().build(), move |key: u32| {
        let back = back.clone();
        async move { Ok(back.get(&key).await?) }
    });
    let answered = LocalSet::new().run_until(answered_per_second(&front, 600)).await;
    assert!(answered >= 490, "{answered} of a possible 500 a second");
}

#[tokio::test(start_paused = true)]
async fn a_call_that_is_dropped_at_once_still_warms_the_cache() {
    let rows = Source::taking(millis(10)).builder().max_concurrent_loads(4).build();
    assert!(poll_once(rows.get_many(&Vec::from_iter(0..100))).await.is_none());
    sleep(secs(1)).await;
    assert_eq!(rows.cache().len(), 100);
}

#[tokio::test(start_paused = true)]
async fn keys_that_fail_do_not_use_up_the_time_of_those_behind_them() {
    let source = Source::taking(millis(100));
    source.state().is_down = true;
    let rows = source.builder().max_concurrent_loads(1).load_timeout(secs(1)).build();
    let answers = rows.get_each(&Vec::from_iter(0..50)).await;
    assert!(answers.iter().all(|answer| matches!(answer, Err(LoadError::Failed(_)))));
}
