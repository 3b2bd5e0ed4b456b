//! The controls for a source that is down: old values and remembered errors.

use sharded_lfu::{LoadError, ShardedLfu, TokioClock};
use tokio::time::{Instant, sleep};

use crate::rig::*;

const TOO_OLD: std::time::Duration = secs(120);

#[tokio::test(start_paused = true)]
async fn callers_wait_for_the_reload_of_a_value_that_is_too_old() {
    let without_refresh = || ShardedLfu::builder(10).clock(TokioClock::new());
    for cache in [timed, without_refresh] {
        let source = Source::taking(millis(100));
        let rows = source.behind(cache()).wait_if_older_than(TOO_OLD).build();
        rows.cache().extend([(7, 0), (8, 0), (9, 0)]);
        source.set(9, None);
        sleep(TOO_OLD - millis(1)).await;
        assert_eq!(value(&rows, 7).await, Some(0));
        sleep(millis(1)).await;
        assert_eq!(rows.get_many(&[7, 8, 9]).await.unwrap(), [Some(7), Some(8), None]);
        assert_eq!(source.calls(), 3);
    }
}

#[tokio::test(start_paused = true)]
async fn an_old_value_serves_only_while_reloads_fail_and_until_it_expires() {
    let faults: [fn(&mut State); 2] = [|state| state.is_down = true, |state| state.delay = TTL];
    for fault in faults {
        let source = Source::taking(millis(100));
        let rows = source.builder().wait_if_older_than(TOO_OLD).load_timeout(secs(1)).build();
        rows.cache().extend([(7, 0), (8, 0)]);
        let expiry = Instant::now() + TTL;
        fault(&mut source.state());
        sleep(TOO_OLD).await;
        assert_eq!(rows.get_many(&[7, 8]).await.unwrap(), [Some(0); 2]);
        assert_eq!(rows.stats().refresh_failures, 2);

        *source.state() = State::default();
        assert_eq!(value(&rows, 8).await, Some(8));

        source.state().delay = millis(100);
        fault(&mut source.state());
        tokio::time::sleep_until(expiry - millis(50)).await;
        rows.get(&7).await.unwrap_err();
    }
}

#[tokio::test(start_paused = true)]
async fn a_value_from_before_the_loading_cache_keeps_its_age() {
    let cache = timed().build();
    cache.insert(7, 0);
    sleep(TOO_OLD).await;
    let loader = |key| async move { Ok(Some(key)) };
    let rows: Rows = Rows::builder(cache, loader).wait_if_older_than(TOO_OLD).build();
    assert_eq!(value(&rows, 7).await, Some(7));
}

#[tokio::test(start_paused = true)]
async fn an_error_is_remembered_for_exactly_the_set_time() {
    let source = Source::default();
    source.state().is_down = true;
    let rows = source.builder().remember_errors(millis(500)).build();
    rows.get(&7).await.unwrap_err();
    source.state().is_down = false;
    sleep(millis(499)).await;
    assert!(matches!(rows.get(&7).await, Err(LoadError::Failed(_))));
    assert_eq!((source.calls(), value(&rows, 8).await), (1, Some(8)));
    sleep(millis(1)).await;
    assert_eq!(value(&rows, 7).await, Some(7));
}

#[tokio::test(start_paused = true)]
async fn every_write_ends_a_remembered_error_even_one_that_is_still_to_come() {
    let writes: [fn(&Rows); 4] = [
        |rows| rows.invalidate(&7),
        |rows| _ = rows.cache().insert_with_ttl(7, 0, millis(1)),
        |rows| rows.cache().retain_keys(|&key| key != 7),
        |rows| rows.cache().clear(),
    ];
    for write in writes {
        for head_start in [millis(5), millis(20)] {
            let source = Source::taking(millis(10));
            source.state().is_down = true;
            let rows = source.builder().remember_errors(TTL).build();
            spawn_get(&rows, 7);
            sleep(head_start).await;
            source.state().is_down = false;
            write(&rows);
            sleep(millis(20)).await;
            assert_eq!(value(&rows, 7).await, Some(7));
        }
    }
}

#[tokio::test(start_paused = true)]
async fn with_a_remembered_error_an_old_value_serves_at_once() {
    let source = Source::taking(TTL);
    let builder = source.builder().wait_if_older_than(TOO_OLD).remember_errors(secs(5));
    let rows = builder.load_timeout(secs(1)).build();
    rows.cache().insert(7, 0);
    sleep(TOO_OLD).await;
    let start = Instant::now();
    for _ in 0..10 {
        assert_eq!(value(&rows, 7).await, Some(0));
    }
    assert_eq!((source.calls(), start.elapsed()), (1, secs(1)));
}

#[tokio::test(start_paused = true)]
async fn a_wait_for_a_turn_is_not_remembered_as_the_keys_error() {
    let source = Source::taking(millis(900));
    let builder = source.builder().max_concurrent_loads(1).load_timeout(secs(1));
    let rows = builder.remember_errors(TTL).build();
    assert!(get_together(&rows, 0..3).await[2].is_err());
    assert_eq!(value(&rows, 2).await, Some(2));
}

#[tokio::test(start_paused = true)]
async fn a_guard_that_hangs_is_taken_over_however_impatient_the_callers_are() {
    let rows = Source::taking(millis(10)).builder().load_timeout(secs(2)).build();
    let (hung, start) = (rows.cache().get_or_guard(&7).unwrap_err(), Instant::now());
    while tokio::time::timeout(millis(100), rows.get(&7)).await.is_err() {
        assert!(start.elapsed() <= millis(2_500));
    }
    assert_eq!((hung.insert(0), rows.cache().peek(&7)), (false, Some(7)));
}
