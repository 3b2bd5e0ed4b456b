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
