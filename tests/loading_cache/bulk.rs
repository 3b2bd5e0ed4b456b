//! `get_many`, with a bulk loader and without.

use sharded_lfu::LoadError;
use tokio::time::{Instant, sleep, timeout};

use crate::rig::*;

#[tokio::test(start_paused = true)]
async fn one_call_loads_each_missing_key_once() {
    let source = Source::taking(millis(100));
    let rows = source.bulk_builder().remember_absence(TTL).build();
    rows.cache().insert(2, 20);
    source.set(3, None);
    for _ in 0..2 {
        let values = rows.get_many(&[4, 2, 3, 4, 1, 3]).await.unwrap();
        assert_eq!(values, [Some(4), Some(20), None, Some(4), Some(1), None]);
        assert_eq!(source.state().calls, [[4, 3, 1]]);
    }
    assert_eq!(rows.get_many(&[0_u32; 0]).await.unwrap(), []);
    assert_eq!(source.calls(), 1);
}

#[tokio::test(start_paused = true)]
async fn without_a_bulk_loader_the_loads_run_together() {
    let source = Source::taking(millis(100));
    let (rows, start) = (source.builder().build(), Instant::now());
    assert_eq!(rows.get_many(&[1, 2, 1, 3]).await.unwrap(), [1, 2, 1, 3].map(Some));
    assert_eq!((source.calls(), start.elapsed()), (3, millis(100)));
}

#[tokio::test(start_paused = true)]
async fn overlapping_calls_share_their_loads() {
    let source = Source::taking(millis(100));
    let rows = source.bulk_builder().max_concurrent_loads(1).build();
    let (single, first, second, late) = tokio::join!(
        biased;
        rows.get(&1),
        rows.get_many(&[1, 2, 3]),
        rows.get_many(&[4, 3, 2]),
        rows.get(&4)
    );
    assert_eq!((single.unwrap(), late.unwrap()), (Some(1), Some(4)));
    assert_eq!([first.unwrap(), second.unwrap()], [[1, 2, 3].map(Some), [4, 3, 2].map(Some)]);
    assert_eq!(source.state().calls, [vec![1], vec![2, 3], vec![4]]);
}

#[tokio::test(flavor = "multi_thread", worker_threads = 4)]
async fn calls_that_race_over_the_same_keys_load_each_once() {
    let source = Source::default();
    let rows = source.bulk_builder().build();
    let calls = [0, 1, 2, 3].map(|seed| {
        let (rows, mut keys) = (rows.clone(), Vec::from_iter(0..2_000));
        fastrand::Rng::with_seed(seed).shuffle(&mut keys);
        tokio::spawn(async move {
            let values = rows.get_many(keys.iter().filter(|&&key| key < 2_000)).await.unwrap();
            assert!(values.into_iter().eq(keys.into_iter().map(Some)));
        })
    });
    for call in calls {
        call.await.unwrap();
    }
    assert!(source.calls() <= 4);
    assert_eq!(source.state().calls.concat().len(), 2_000);
}

#[tokio::test(start_paused = true)]
async fn keys_that_are_due_are_refreshed_in_one_call_that_nobody_waits_for() {
    let source = Source::taking(millis(100));
    let rows = source.bulk_builder().build();
    rows.cache().extend([(1, 0), (2, 0)]);
    sleep(AGE).await;
    assert_eq!(rows.get_many(&[1, 2, 3]).await.unwrap(), [0, 0, 3].map(Some));
    settle().await;
    assert_eq!(rows.get_many(&[1, 2]).await.unwrap(), [1, 2].map(Some));
    assert_eq!(source.state().calls, [vec![3], vec![1, 2]]);
}

#[tokio::test(start_paused = true)]
async fn a_bulk_load_outlives_its_caller_and_a_write_beats_only_its_own_key() {
    let rows = Source::taking(millis(100)).bulk_builder().build();
    assert!(timeout(millis(60), rows.get_many(&[1, 2, 3])).await.is_err());
    rows.cache().remove(&2);
    sleep(millis(41)).await;
    assert_eq!([1, 2, 3].map(|key| rows.cache().peek(&key)), [Some(1), None, Some(3)]);
}

#[tokio::test(start_paused = true)]
async fn a_bulk_loaders_panic_reaches_the_waiters_of_every_key() {
    let source = Source::taking(millis(100));
    let rows = source.bulk_builder().build();
    source.state().panics = true;
    let (many, single) = tokio::join!(biased; rows.get_many(&[1, 2]), rows.get(&2));
    assert!(matches!((many, single), (Err(LoadError::Panicked(_)), Err(LoadError::Panicked(_)))));
    source.state().panics = false;
    assert_eq!(rows.get_many(&[1, 2]).await.unwrap(), [1, 2].map(Some));
}

#[tokio::test(start_paused = true)]
async fn keys_that_were_not_asked_for_are_not_stored() {
    let generous = |_| async { Ok([(1, 10), (2, 20)]) };
    let rows = Source::default().builder().bulk_loader(generous).build();
    assert_eq!(rows.get_many(&[1]).await.unwrap(), [Some(10)]);
    assert_eq!(rows.cache().len(), 1);
}

#[tokio::test(start_paused = true)]
async fn the_listener_runs_only_once_all_loads_of_a_bulk_call_have_ended() {
    let (source, (sender, inserts_seen)) = (Source::default(), std::sync::mpsc::channel());
    let rows = std::sync::Arc::new_cyclic(|rows: &std::sync::Weak<Rows>| {
        let (rows, bulk) = (rows.clone(), source.clone());
        let cache = sharded_lfu::ShardedLfu::builder(1).removal_listener(move |_, _, _| {
            sender.send(rows.upgrade().unwrap().cache().stats().inserts).unwrap();
        });
        source.behind(cache).bulk_loader(move |keys| bulk.clone().select(keys)).build()
    });
    rows.get_many(&[1, 2, 3]).await.unwrap();
    assert_eq!(Vec::from_iter(inserts_seen.try_iter()), [3, 3]);
}

#[tokio::test(start_paused = true)]
async fn a_bulk_load_that_fails_for_one_key_fails_no_call_for_the_others() {
    let source = Source::taking(millis(100));
    source.state().bad_key = Some(13);
    let rows = source.bulk_builder().remember_errors(TTL).build();
    let (many, same, single, part) = tokio::join!(
        biased;
        rows.get_many(&[1, 2, 3, 4, 13]),
        rows.get_many(&[13, 4, 3, 2, 1]),
        rows.get(&1),
        rows.get_many(&[2, 3, 3, 2, 2]),
    );
    assert!(many.is_err() && same.is_err());
    assert_eq!((single.unwrap(), part.unwrap().len()), (Some(1), 5));
    assert_eq!(value(&rows, 4).await, Some(4));
    assert_eq!(
        sorted(source.state().calls.clone()),
        [vec![1], vec![1, 2, 3, 4, 13], vec![2, 3], vec![4]]
    );
}

fn sorted(mut calls: Vec<Vec<u32>>) -> Vec<Vec<u32>> {
    calls.sort();
    calls
}

#[tokio::test(start_paused = true)]
async fn a_bulk_call_that_has_failed_is_not_repeated_while_that_is_remembered() {
    let source = Source::default();
    source.state().is_down = true;
    let rows = source.bulk_builder().remember_errors(secs(1)).build();
    for _ in 0..10 {
        rows.get_many(&[1, 2, 3]).await.unwrap_err();
    }
    assert_eq!(source.calls(), 1);
}

#[tokio::test(start_paused = true)]
async fn a_get_that_joins_a_bulk_load_that_hangs_loads_alone_in_time() {
    let source = Source::taking(TTL);
    let rows = source.bulk_builder().load_timeout(secs(1)).max_concurrent_loads(1).build();
    let recover = async {
        settle().await;
        source.state().delay = millis(100);
    };
    let (many, single, ()) = tokio::join!(biased; rows.get_many(&[1, 13]), rows.get(&1), recover);
    assert!(matches!((many, single), (Err(LoadError::TimedOut), Ok(Some(1)))));
}

#[tokio::test(start_paused = true)]
async fn batches_keep_to_their_size_and_each_key_gets_its_own_batchs_result() {
    let source = Source::taking(millis(100));
    source.state().bad_key = Some(3);
    let (rows, start) = (source.bulk_builder().max_batch_size(2).build(), Instant::now());
    let each = rows.get_each(&[1, 2, 3, 4, 5]).await.into_iter().map(Result::ok);
    assert_eq!(Vec::from_iter(each), [Some(Some(1)), Some(Some(2)), None, None, Some(Some(5))]);
    assert_eq!(source.state().calls, [vec![1, 2], vec![3, 4], vec![5]]);
    assert_eq!((start.elapsed(), rows.stats().loader_calls), (millis(100), 3));
}

#[tokio::test(start_paused = true)]
async fn keys_that_are_read_together_are_refreshed_in_few_calls_and_on_time() {
    for is_staggered in [false, true] {
        let (source, keys) = (Source::default(), Vec::from_iter(0..200));
        let rows = source.bulk_builder().build();
        for &key in keys.iter().filter(|_| is_staggered) {
            rows.cache().insert(key, 0);
            sleep(AGE / 200).await;
        }
        for _ in 0..10 * AGE.as_secs() * 2 {
            rows.get_many(&keys).await.unwrap();
            sleep(millis(500)).await;
            assert!(rows.cache().time_left(&0).unwrap() > TTL - AGE - secs(2));
        }
        assert!((10..=50).contains(&source.calls()), "{} calls", source.calls());
        assert!(source.state().calls.concat().len() <= 200 * 14);
    }
}

#[tokio::test(start_paused = true)]
async fn a_bulk_loader_that_respells_a_key_is_reported_and_leaves_no_absence() {
    let respell = |keys: Vec<u32>| async { Ok(keys.into_iter().map(|key| (key % 100, key))) };
    let rows = Source::default().builder().bulk_loader(respell).remember_absence(TTL).build();
    let (many, joined) = tokio::join!(biased; rows.get_many(&[1, 102, 103]), rows.get(&102));
    assert_eq!((many.unwrap(), joined.unwrap()), (vec![Some(1), None, None], Some(102)));
    assert_eq!((value(&rows, 103).await, rows.stats().stray_keys), (Some(103), 2));
}
