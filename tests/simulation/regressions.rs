//! The bugs that the simulation has found, each in its smallest form.

use std::future;
use std::pin::Pin;
use std::sync::{Arc, Weak};
use std::time::Duration;

use sharded_lfu::{LoadingCache, ShardedLfu, TokioClock};
use tokio::sync::Semaphore;
use tokio::task::JoinHandle;
use tokio::time::{Instant, sleep, timeout};

type Cache = LoadingCache<u32, u32, ()>;
type Load = Pin<Box<dyn Future<Output = Result<Option<u32>, ()>> + Send>>;

fn ms(millis: u64) -> Duration {
    Duration::from_millis(millis)
}

async fn load_in(millis: u64, key: u32) -> Result<Option<u32>, ()> {
    sleep(ms(millis)).await;
    Ok(Some(key))
}

/// A cache with a limit, whose loader is given the cache itself.
fn nesting_cache(
    limit: usize,
    loader: impl Fn(Arc<Cache>, u32) -> Load + Send + Sync + 'static,
) -> Arc<Cache> {
    Arc::new_cyclic(|cache: &Weak<Cache>| {
        let cache = cache.clone();
        let load = move |key| loader(cache.upgrade().unwrap(), key);
        Cache::builder(ShardedLfu::new(100), load).max_concurrent_loads(limit).build()
    })
}

/// Returns whether the call succeeded within `patience`.
fn spawn_get_many(cache: &Cache, keys: Vec<u32>, patience: Duration) -> JoinHandle<bool> {
    let cache = cache.clone();
    tokio::spawn(async move { matches!(timeout(patience, cache.get_many(&keys)).await, Ok(Ok(_))) })
}

#[tokio::test(start_paused = true)]
async fn a_load_that_was_taken_over_is_not_reported_as_aborted() {
    let cache = ShardedLfu::builder(10).clock(TokioClock::new()).take_over_loads_after(ms(10));
    let load = |key| load_in(if key == 1 { 100 } else { 30 }, key);
    let cache = Cache::new(cache.build(), load);
    // The call comes to key 2 only after both of that key's loads have ended.
    let call = spawn_get_many(&cache, vec![1, 2], ms(1000));
    sleep(ms(20)).await;
    assert_eq!(cache.get(&2).await, Ok(Some(2)));
    assert!(call.await.unwrap());
}

#[tokio::test(start_paused = true)]
async fn a_get_is_not_caught_in_one_hung_bulk_load_after_another() {
    let hang = |_| future::pending::<Result<Vec<(u32, u32)>, ()>>();
    let builder = Cache::builder(ShardedLfu::new(10), |key| load_in(5, key));
    let cache = builder.bulk_loader(hang).load_timeout(ms(100)).build();
    spawn_get_many(&cache, vec![1, 13, 14], ms(1000));
    sleep(ms(1)).await;
    let get = tokio::spawn({
        let cache = cache.clone();
        async move { cache.get(&1).await }
    });
    sleep(ms(1)).await;
    // This call is the newest, and so the first to ask again.
    spawn_get_many(&cache, vec![1, 13], ms(1000));
    assert_eq!(get.await.unwrap(), Ok(Some(1)));
}

#[tokio::test(start_paused = true)]
async fn calls_for_several_keys_are_answered_in_overload() {
    for keys in [3, 24] {
        let builder = Cache::builder(ShardedLfu::new(10), |key| load_in(10, key));
        let (cache, mut calls) = (builder.max_concurrent_loads(1).build(), Vec::new());
        let work = ms(10) * keys;
        for call in 0..300 {
            calls.push(spawn_get_many(
                &cache,
                Vec::from_iter(keys * call..keys * (call + 1)),
                work * 5,
            ));
            sleep(work / 3).await;
        }
        let mut answered = 0;
        for call in calls {
            answered += u32::from(call.await.unwrap());
        }
        assert!(
            answered >= 90,
            "the source could answer 100 calls of {keys} keys, and {answered} were"
        );
    }
}

#[tokio::test(start_paused = true)]
async fn a_nested_load_and_its_parent_take_one_turn_between_them() {
    let cache = nesting_cache(2, |cache, key| {
        Box::pin(async move {
            if key == 1 { cache.get(&0).await.map_err(drop) } else { load_in(100, key).await }
        })
    });
    let began = Instant::now();
    spawn_get_many(&cache, vec![1], ms(1000));
    sleep(ms(1)).await;
    assert_eq!(cache.get(&2).await, Ok(Some(2)));
    assert_eq!(began.elapsed(), ms(101));
}

#[tokio::test(start_paused = true)]
async fn a_loader_that_holds_a_connection_does_not_lend_its_turn_to_a_sibling() {
    let second = Cache::new(ShardedLfu::new(10), |key| load_in(10, key));
    let pool = Arc::new(Semaphore::new(1));
    let cache = nesting_cache(1, move |cache, key| {
        let (second, pool) = (second.clone(), Arc::clone(&pool));
        Box::pin(async move {
            if key == 0 {
                return Ok(cache.get_many(&[1, 2]).await.map_err(drop)?[0]);
            }
            let _connection = pool.acquire().await;
            second.get(&key).await.map_err(drop)
        })
    });
    assert_eq!(timeout(ms(1000), cache.get(&0)).await, Ok(Ok(Some(1))));
}

#[tokio::test(start_paused = true)]
async fn the_holder_of_a_guard_gets_a_turn_while_a_chain_of_loaders_waits_for_it() {
    let cache = nesting_cache(1, |cache, key| {
        Box::pin(async move {
            if key == 0 { Ok(Some(7)) } else { cache.get(&(key - 1)).await.map_err(drop) }
        })
    });
    let guard = cache.cache().get_or_guard(&1).unwrap_err();
    let chain = spawn_get_many(&cache, vec![3], ms(1000));
    sleep(ms(1)).await;
    assert_eq!(timeout(ms(500), cache.get(&0)).await, Ok(Ok(Some(7))));
    guard.insert(7);
    assert!(chain.await.unwrap());
}
