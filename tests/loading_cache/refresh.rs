//! Refreshes in the background.

use std::io;
use std::sync::mpsc;

use futures_lite::future::poll_once;
use sharded_lfu::{LoadError, ManualClock, ShardedLfu};
use tokio::time::sleep;

use crate::rig::*;

/// Key 7 holds 0, and is due for a refresh that will find 7.
async fn make_due(rows: &Rows) {
    rows.cache().insert(7, 0);
    sleep(AGE).await;
}

#[tokio::test(start_paused = true)]
async fn nobody_waits_for_a_slow_refresh_and_it_lands() {
    let source = Source::taking(millis(300));
    let rows = source.builder().build();
    make_due(&rows).await;
    for _ in 0..100 {
        assert_eq!(poll_once(rows.get(&7)).await.unwrap().unwrap(), Some(0));
        sleep(millis(2)).await;
    }
    sleep(millis(101)).await;
    assert_eq!((rows.cache().peek(&7), source.calls(), rows.stats().refreshes), (Some(7), 1, 1));
}

#[tokio::test(start_paused = true)]
async fn a_source_that_is_down_gets_few_refreshes_and_is_used_again_once_it_is_back() {
    let source = Source::default();
    let rows = source.builder().build();
    make_due(&rows).await;
    source.state().is_down = true;
    for _ in 0..10_000 {
        assert_eq!(value(&rows, 7).await, Some(0));
        sleep(millis(1)).await;
    }
    assert!((2..=10).contains(&source.calls()), "{} calls", source.calls());
    source.state().is_down = false;
    sleep(secs(30)).await;
    value(&rows, 7).await;
    settle().await;
    assert_eq!(value(&rows, 7).await, Some(7));
}

#[tokio::test(start_paused = true)]
async fn refreshes_of_keys_written_together_spread_out() {
    let (source, clock) = (Source::default(), ManualClock::new());
    let rows = source.behind(ShardedLfu::builder(1_000).refresh_after(AGE).clock(clock.clone()));
    let (rows, keys) = (rows.build(), Vec::from_iter(0..1_000));
    rows.cache().extend(keys.iter().map(|&key| (key, 0)));
    for _ in 0..AGE.as_secs() {
        let before = source.calls();
        clock.advance(secs(1));
        rows.get_many(&keys).await.unwrap();
        settle().await;
        assert!(source.calls() - before < 150);
    }
    assert_eq!(source.calls(), 1_000);
}

#[tokio::test(start_paused = true)]
async fn a_refresh_that_finds_no_row_removes_the_entry() {
    let source = Source::default();
    let rows = source.builder().build();
    make_due(&rows).await;
    source.set(7, None);
    assert_eq!(value(&rows, 7).await, Some(0));
    settle().await;
    assert!(rows.cache().is_empty());
    assert_eq!(value(&rows, 7).await, None);
}

#[tokio::test(start_paused = true)]
async fn a_write_beats_a_refresh_whatever_that_finds() {
    for (row, written) in [(Some(7), Some(70)), (None, Some(70)), (Some(7), None)] {
        let source = Source::taking(millis(100));
        let rows = source.builder().remember_absence(TTL).build();
        make_due(&rows).await;
        source.set(7, row);
        value(&rows, 7).await;
        settle().await;
        match written {
            Some(value) => rows.cache().insert(7, value),
            None => rows.cache().remove(&7),
        };
        sleep(millis(100)).await;
        assert_eq!((rows.cache().peek(&7), rows.stats().tasks), (written, 0));
    }
}

#[tokio::test(start_paused = true)]
async fn callers_wait_for_the_refresh_once_the_value_has_expired() {
    let source = Source::taking(TTL);
    let rows = source.builder().build();
    make_due(&rows).await;
    assert_eq!(value(&rows, 7).await, Some(0));
    sleep(TTL - AGE).await;
    assert_eq!((value(&rows, 7).await, source.calls()), (Some(7), 1));
}

#[tokio::test(start_paused = true)]
async fn each_kind_of_failed_refresh_is_counted_and_logged_while_the_value_serves() {
    let (source, (sender, log)) = (Source::default(), mpsc::channel());
    let hook = move |&key: &u32, error: &LoadError<io::Error>| {
        sender.send(format!("{key}: {error}")).unwrap();
    };
    let rows = source.builder().load_timeout(secs(1)).on_refresh_error(hook).build();
    let faults: [fn(&mut State); 3] =
        [|state| state.is_down = true, |state| state.panics = true, |state| state.delay = TTL];
    make_due(&rows).await;
    for fault in faults {
        fault(&mut source.state());
        assert_eq!(value(&rows, 7).await, Some(0));
        sleep(AGE).await;
    }
    // A miss has a caller to tell.
    rows.get(&8).await.unwrap_err();
    assert_eq!(
        Vec::from_iter(log.try_iter()),
        ["7: connection refused", "7: the loader panicked: a bad row", "7: the load timed out"]
    );
    let stats = rows.stats();
    assert_eq!((stats.refreshes, stats.refresh_failures, stats.panics), (3, 3, 1));
    assert_eq!((stats.timeouts, rows.cache().stats().load_failures), (2, 4));
}

#[tokio::test(start_paused = true)]
async fn a_hook_that_panics_stops_no_later_refresh() {
    let source = Source::default();
    let rows = source.builder().on_refresh_error(|_, _| panic!("no log")).build();
    make_due(&rows).await;
    for is_down in [true, false] {
        source.state().is_down = is_down;
        assert_eq!(value(&rows, 7).await, Some(0));
        sleep(secs(5)).await;
    }
    assert_eq!(rows.cache().peek(&7), Some(7));
}

#[tokio::test(start_paused = true)]
async fn a_value_that_retain_keeps_stays_through_its_refresh() {
    for row in [Some(7), None] {
        let source = Source::taking(millis(100));
        let rows = source.builder().build();
        make_due(&rows).await;
        source.set(7, row);
        value(&rows, 7).await;
        rows.cache().retain(|_, _| true);
        sleep(secs(2)).await;
        assert_eq!(value(&rows, 7).await, Some(0));
        sleep(secs(1)).await;
        assert_eq!(rows.cache().peek(&7), row);
    }
}

#[tokio::test(start_paused = true)]
async fn each_value_can_set_its_own_refresh_age() {
    let source = Source::default();
    let cache = timed().refresh_after_with(|_, &life| (life > 0).then(|| secs(life.into())));
    let rows = source.behind(cache).build();
    rows.cache().extend([(1, 8), (2, 0), (3, 400)]);
    let mut refreshed = Vec::new();
    for pause in [5, 3, 52, 230, 110] {
        sleep(secs(pause)).await;
        for key in (1..=3).filter(|&key| rows.cache().peek(&key) != Some(key)) {
            value(&rows, key).await;
        }
        settle().await;
        refreshed.push(source.calls());
    }
    assert_eq!(refreshed, [0, 1, 2, 2, 3]);
}

#[tokio::test(start_paused = true)]
async fn a_refresh_on_demand_replaces_the_value_unless_it_fails() {
    let source = Source::taking(millis(100));
    let rows = source.builder().remember_errors(TTL).remember_absence(TTL).build();
    rows.cache().insert(7, 0);
    source.state().is_down = true;
    rows.refresh(&7).await.unwrap_err();
    source.state().is_down = false;
    let (new, meanwhile) = tokio::join!(biased; rows.refresh(&7), value(&rows, 7));
    assert_eq!((new.unwrap(), meanwhile), (Some(7), Some(0)));
    for row in [None, Some(70)] {
        source.set(7, row);
        assert_eq!((rows.refresh(&7).await.unwrap(), value(&rows, 7).await), (row, row));
    }
    assert_eq!(source.calls(), 4);
}

#[tokio::test(start_paused = true)]
async fn refreshes_on_demand_share_a_load_that_began_after_them() {
    let source = Source::taking(millis(100));
    let rows = source.builder().build();
    spawn_get(&rows, 7);
    settle().await;
    source.set(7, Some(70));
    let (one, other) = tokio::join!(rows.refresh(&7), rows.refresh(&7));
    assert_eq!((one.unwrap(), other.unwrap()), (Some(70), Some(70)));
    assert_eq!((source.calls(), source.state().most_running), (2, 1));
}
