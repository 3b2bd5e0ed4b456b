//! Loaders that use their own cache.

use std::io;
use std::sync::{Arc, Weak};

use sharded_lfu::{LoadError, LoadingCache};
use tokio::time::{sleep, timeout};

use crate::rig::*;

/// A key's value is 1 more than the sum of those that it `needs`. One load runs at a time.
fn sums(source: &Source, needs: fn(u32) -> Vec<u32>) -> Arc<Rows> {
    Arc::new_cyclic(|rows: &Weak<Rows>| {
        let (rows, source) = (rows.clone(), source.clone());
        let loader = move |key| {
            let (rows, source) = (Rows::clone(&rows.upgrade().unwrap()), source.clone());
            async move {
                source.clone().select(vec![key]).await?;
                let parts = rows.get_many(&needs(key)).await?;
                source.select(vec![key]).await?;
                Ok(Some(1 + parts.into_iter().flatten().sum::<u32>()))
            }
        };
        let builder = LoadingCache::builder(timed().build(), loader);
        builder.max_concurrent_loads(1).load_timeout(secs(10)).build()
    })
}

#[tokio::test(start_paused = true)]
async fn nested_loads_finish_under_a_limit_and_keep_to_it() {
    let source = Source::taking(millis(10));
    let rows = sums(&source, |key| (key.saturating_sub(2)..key).collect());
    // Key 3 is already queued when the loader of key 5 asks for it.
    let answers = get_together(&rows, [5, 3]).await;
    assert_eq!(Vec::from_iter(answers.into_iter().map(Result::unwrap)), [Some(20), Some(7)]);
    assert_eq!((source.calls(), rows.cache().stats().loads), (12, 6));
    assert_eq!(source.state().most_running, 1);
}

#[tokio::test(start_paused = true)]
async fn a_loader_that_needs_its_own_key_gets_an_error_at_once() {
    let cycles: [fn(u32) -> Vec<u32>; 2] = [|key| vec![key], |key| vec![(key + 1) % 3]];
    for needs in cycles {
        let rows = sums(&Source::default(), needs);
        let error = timeout(millis(1), rows.get(&0)).await.unwrap().unwrap_err();
        assert_eq!(error.to_string(), LoadError::<io::Error>::Cycle.to_string());
    }
}

#[tokio::test(start_paused = true)]
async fn loads_started_apart_that_need_each_other_end_by_the_timeout() {
    let rows = sums(&Source::taking(millis(10)), |key| vec![1 - key]);
    for answer in get_together(&rows, [0, 1]).await {
        assert_eq!(answer.unwrap_err().to_string(), "the load timed out");
    }
}

#[tokio::test(start_paused = true)]
async fn a_refresh_that_a_loader_sets_off_may_wait_for_that_loader() {
    let rows = sums(&Source::taking(millis(10)), |key| vec![1 - key]);
    rows.cache().insert(1, 100);
    sleep(AGE).await;
    assert_eq!(value(&rows, 0).await, Some(101));
    sleep(secs(1)).await;
    assert_eq!(rows.cache().peek(&1), Some(102));
}

#[tokio::test(start_paused = true)]
async fn a_loader_may_drop_the_last_handle() {
    let source = Source::taking(millis(10));
    let rows = sums(&source, |_| Vec::new());
    assert!(timeout(millis(1), rows.get(&0)).await.is_err());
    drop(rows);
    sleep(secs(1)).await;
    assert_eq!(source.calls(), 2);
    assert_eq!(tokio::runtime::Handle::current().metrics().num_alive_tasks(), 0);
}

#[tokio::test(start_paused = true)]
async fn a_limit_does_not_stop_loads_that_come_back_through_another_cache() {
    let near = Arc::new_cyclic(|near: &Weak<Rows>| {
        let near = near.clone();
        let far: Rows = LoadingCache::new(timed().build(), move |key: u32| {
            let near = Rows::clone(&near.upgrade().unwrap());
            async move { Ok(near.get(&(key - 1)).await?) }
        });
        let loader = move |key| {
            let far = far.clone();
            async move { if key == 0 { Ok(Some(7)) } else { Ok(far.get(&key).await?) } }
        };
        LoadingCache::builder(timed().build(), loader).max_concurrent_loads(1).build()
    });
    assert_eq!(timeout(secs(1), value(&near, 3)).await, Ok(Some(7)));
}
