//! A limit adds no deadlock to loaders that wait for other loads, and still holds.

use std::sync::{Arc, OnceLock};

use sharded_lfu::{LoadingCache, ShardedLfu};
use tokio::runtime::Handle;
use tokio::sync::Semaphore;
use tokio::task::block_in_place;
use tokio::time::{Instant, sleep, timeout};

use crate::rig::*;

/// A cache that its own loader, or that of an earlier cache, can refer to.
type Later = Arc<OnceLock<Rows>>;

fn limited<Fut>(limit: usize, loader: impl Fn(u32) -> Fut + Send + Sync + 'static) -> Rows
where
    Fut: Future<Output = std::io::Result<Option<u32>>> + Send + 'static,
{
    LoadingCache::builder(timed().build(), loader).max_concurrent_loads(limit).build()
}

async fn all_are_answered(rows: &Rows, keys: impl IntoIterator<Item = u32>) {
    let answers = timeout(secs(60), get_together(rows, keys)).await.expect("a deadlock");
    assert!(answers.iter().all(Result::is_ok));
}

/// Each loader holds one of four connections while it asks a second cache, which takes 10 ms.
fn holding_connections() -> Rows {
    let (far, pool) = (Source::taking(millis(10)).builder().build(), Arc::new(Semaphore::new(4)));
    limited(4, move |key| {
        let (far, pool) = (far.clone(), Arc::clone(&pool));
        async move {
            let _connection = pool.acquire().await;
            Ok(far.get(&key).await?)
        }
    })
}

#[tokio::test(start_paused = true)]
async fn loaders_may_hold_every_connection_while_they_ask_another_cache() {
    let start = Instant::now();
    all_are_answered(&holding_connections(), 0..8).await;
    assert_eq!(start.elapsed(), millis(20));
}

#[tokio::test(start_paused = true)]
async fn the_loaders_of_a_cache_in_front_do_not_borrow_those_turns() {
    let middle = holding_connections();
    let front = limited(100, move |key| {
        let middle = middle.clone();
        async move { Ok(middle.get(&key).await?) }
    });
    all_are_answered(&front, 0..20).await;
}

#[tokio::test(start_paused = true)]
async fn two_limited_caches_may_ask_each_other() {
    let (caches, sources) =
        ([(); 2].map(|()| Later::default()), [(); 2].map(|()| Source::taking(millis(10))));
    for own in 0..2 {
        let (other, source) = (Arc::clone(&caches[1 - own]), sources[own].clone());
        let rows = limited(1, move |key| {
            let (other, source) = (Arc::clone(&other), source.clone());
            async move {
                source.clone().select(vec![key]).await?;
                if key >= 10 {
                    other.get().unwrap().get(&(key - 10)).await?;
                }
                source.select(vec![key]).await?;
                Ok(Some(key))
            }
        });
        caches[own].set(rows).unwrap();
    }
    let [left, right] = [0, 1].map(|own| caches[own].get().unwrap());
    tokio::join!(all_are_answered(left, [10, 31, 32]), all_are_answered(right, [13, 34, 21]));
    assert_eq!(sources.map(|source| source.state().most_running), [1, 1]);
}

#[tokio::test(start_paused = true)]
async fn a_loader_may_use_its_only_connection_beside_a_nested_load_that_needs_it() {
    let (later, pool) = (Later::default(), Arc::new(Semaphore::new(1)));
    let own = Arc::clone(&later);
    let rows = limited(1, move |key| {
        let (own, pool) = (Arc::clone(&own), Arc::clone(&pool));
        async move {
            let query = async {
                let _connection = pool.acquire().await;
                sleep(millis(10)).await;
            };
            let nested =
                async { if key > 0 { own.get().unwrap().get(&0).await } else { Ok(None) } };
            Ok(tokio::join!(query, nested).1?)
        }
    });
    all_are_answered(later.get_or_init(|| rows), [1]).await;
}

#[tokio::test(start_paused = true)]
async fn a_loader_may_wait_for_a_guard_whose_holder_needs_a_turn() {
    let later = Later::default();
    let own = Arc::clone(&later);
    let rows = limited(1, move |key| {
        let own = Arc::clone(&own);
        async move { Ok(if key == 1 { own.get().unwrap().get(&2).await? } else { Some(key) }) }
    });
    let rows = later.get_or_init(|| rows);
    let (guard, call) = (rows.cache().get_or_guard(&2).unwrap_err(), spawn_get(rows, 1));
    settle().await;
    guard.insert(timeout(millis(501), value(rows, 3)).await.expect("a deadlock").unwrap());
    assert_eq!(call.await.unwrap().unwrap(), Some(3));
}

#[tokio::test(start_paused = true)]
async fn a_loading_method_that_waits_for_a_queued_load_keeps_it_in_the_queue() {
    let rows = Source::taking(millis(100)).builder().max_concurrent_loads(1).build();
    let calls = [0, 1, 2, 3].map(|key| spawn_get(&rows, key));
    settle().await;
    let leave = async { calls.iter().for_each(|call| call.abort()) };
    let wait = rows.cache().get_or_insert_async(&1, async { unreachable!() });
    assert_eq!(tokio::join!(biased; wait, leave).0, 1);
}

#[tokio::test(start_paused = true)]
async fn loaders_may_hold_every_connection_while_they_wait_for_a_guard() {
    let (far, pool) = (Source::default().builder().build(), Arc::new(Semaphore::new(4)));
    let guard = far.cache().get_or_guard(&0).unwrap_err();
    let for_loader = far.clone();
    let rows = limited(4, move |_| {
        let (far, pool) = (for_loader.clone(), Arc::clone(&pool));
        async move {
            let _connection = pool.acquire().await;
            Ok(far.get(&0).await?)
        }
    });
    tokio::join!(all_are_answered(&rows, 0..20), async {
        settle().await;
        guard.insert(7)
    });
}

#[tokio::test(start_paused = true)]
async fn a_call_does_not_begin_all_its_loads_because_some_wait_for_a_guard() {
    let (far, source) = (Source::default().builder().build(), Source::taking(millis(50)));
    let guard = far.cache().get_or_guard(&0).unwrap_err();
    let for_loader = (far.clone(), source.clone());
    let rows = limited(4, move |key| {
        let (far, source) = for_loader.clone();
        async move { Ok(tokio::join!(far.get(&0), source.select(vec![key])).0?) }
    });
    let keys = Vec::from_iter(0..100);
    let (answers, _) = tokio::join!(rows.get_many(&keys), async {
        settle().await;
        guard.insert(7)
    });
    assert_eq!((answers.unwrap().len(), source.state().most_running), (100, 4));
}

#[tokio::test(start_paused = true)]
async fn a_loader_may_wait_in_a_loading_method_whose_leader_needs_a_turn() {
    let plain = Arc::new(ShardedLfu::<u32, u32>::new(10));
    let for_loader = Arc::clone(&plain);
    let rows = limited(1, move |key| {
        let plain = Arc::clone(&for_loader);
        async move {
            Ok(Some(if key == 1 { plain.get_or_insert_async(&0, async { 0 }).await } else { key }))
        }
    });
    let lead = plain.get_or_insert_async(&0, async {
        settle().await;
        value(&rows, 2).await.unwrap()
    });
    let both = timeout(secs(1), async { tokio::join!(biased; lead, value(&rows, 1)) });
    assert_eq!(both.await, Ok((2, Some(2))));
}

#[tokio::test(start_paused = true)]
async fn nested_loads_that_wait_for_a_connection_do_not_take_the_turn_of_its_holder() {
    let (later, pool) = (Later::default(), Arc::new(Semaphore::new(2)));
    let own = Arc::clone(&later);
    let rows = limited(2, move |key| {
        let (own, pool) = (Arc::clone(&own), Arc::clone(&pool));
        async move {
            let _connection = if key < 20 { pool.acquire().await.ok() } else { None };
            sleep(millis(10)).await;
            if key < 2 {
                own.get().unwrap().get_many(&[10 + 10 * key, 11 + 10 * key]).await?;
            }
            Ok(Some(key))
        }
    });
    all_are_answered(later.get_or_init(|| rows), [0, 1]).await;
}

#[tokio::test(flavor = "multi_thread", worker_threads = 1)]
async fn a_loader_may_block_its_thread_on_a_nested_load() {
    let later = Later::default();
    let own = Arc::clone(&later);
    let rows = limited(1, move |key| {
        let own = Arc::clone(&own);
        async move {
            let nested = || Handle::current().block_on(timeout(secs(10), value(own.wait(), 0)));
            Ok(if key == 0 { Some(7) } else { block_in_place(nested)? })
        }
    });
    assert_eq!(value(later.get_or_init(|| rows), 1).await, Some(7));
}

#[tokio::test(start_paused = true)]
async fn a_loader_that_has_waited_for_a_slow_guard_goes_on_only_with_a_turn() {
    let (plain, source) = (Arc::new(ShardedLfu::<u32, u32>::new(10)), Source::taking(millis(300)));
    let (guard, for_loader) =
        (plain.get_or_guard(&0).unwrap_err(), (plain.clone(), source.clone()));
    let rows = limited(1, move |key| {
        let (plain, source) = for_loader.clone();
        async move {
            if key == 1 {
                plain.get_or_insert_async(&0, async { 0 }).await;
            }
            Ok(source.select(vec![key]).await?.pop().map(|(_, value)| value))
        }
    });
    tokio::join!(all_are_answered(&rows, [1, 2]), async {
        sleep(millis(600)).await;
        guard.insert(7)
    });
    assert_eq!(source.state().calls, [[2], [1]]);
    assert_eq!(source.state().most_running, 1);
}

#[tokio::test(start_paused = true)]
async fn a_task_that_a_loader_spawns_and_leaves_keeps_to_the_limit_and_is_no_cycle() {
    let (later, source) = (Later::default(), Source::taking(millis(100)));
    let for_loader = (Arc::clone(&later), source.clone());
    let rows = limited(1, move |key| {
        let (own, source) = (for_loader.0.get().unwrap().clone(), for_loader.1.clone());
        async move {
            match key {
                0 => _ = spawn_get(&own, 1),
                _ => _ = own.get(&0).await?,
            }
            Ok(source.select(vec![key]).await?.pop().map(|(_, value)| value))
        }
    });
    let rows = later.get_or_init(|| rows);
    all_are_answered(rows, [0]).await;
    sleep(millis(101)).await;
    assert_eq!((rows.cache().peek(&1), source.state().most_running), (Some(1), 1));
}
