//! Under a limit, a load that hangs or is slow does not keep the turns from other keys.

use std::sync::{Arc, OnceLock};

use sharded_lfu::{LoadingBuilder, LoadingCache};
use tokio::time::{Instant, sleep, timeout};

use crate::rig::*;

const SHARED_KEY: u32 = u32::MAX;

/// Each load takes 10 ms, and that of an even key first needs the shared key of `other`.
fn needing(other: &Arc<OnceLock<Rows>>) -> LoadingBuilder<u32, u32, std::io::Error> {
    let other = Arc::clone(other);
    LoadingCache::builder(timed().build(), move |key: u32| {
        let other = Arc::clone(&other);
        async move {
            if key.is_multiple_of(2) {
                other.get().unwrap().get(&SHARED_KEY).await?;
            }
            sleep(millis(10)).await;
            Ok(Some(key))
        }
    })
}

#[tokio::test(start_paused = true)]
async fn a_hung_key_of_another_cache_fails_only_the_keys_that_need_it() {
    let hung = Source::taking(TTL).builder().load_timeout(secs(1)).build();
    let rows = needing(&Arc::new(hung.into())).max_concurrent_loads(8).load_timeout(secs(2));
    let (rows, mut calls) = (rows.build(), Vec::new());
    for key in 0..600 {
        calls.push(spawn_get(&rows, key));
        sleep(millis(10)).await;
    }
    for (key, call) in calls.into_iter().enumerate() {
        assert_eq!(call.await.unwrap().is_ok(), key % 2 == 1, "key {key}");
    }
}

#[tokio::test(start_paused = true)]
async fn a_guards_holder_waits_only_once_for_the_turns_of_loaders_that_wait_for_it() {
    for (limit, load_timeout) in [(1, None), (1, Some(secs(2))), (4, None), (4, Some(secs(2)))] {
        let own = Arc::default();
        let mut builder = needing(&own).max_concurrent_loads(limit);
        if let Some(load_timeout) = load_timeout {
            builder = builder.load_timeout(load_timeout);
        }
        let rows = own.get_or_init(|| builder.build());
        let (guard, start) = (rows.cache().get_or_guard(&SHARED_KEY).unwrap_err(), Instant::now());
        let traffic = async {
            let mut calls = Vec::new();
            for key in 0..50 {
                calls.push(spawn_get(rows, 2 * key));
                sleep(millis(20)).await;
            }
            calls
        };
        let hold = async {
            sleep(millis(100)).await;
            for key in 0..6 {
                timeout(TTL, value(rows, 2 * key + 1)).await.expect("a deadlock");
            }
            guard.insert(7);
            start.elapsed()
        };
        let (calls, held_for) = tokio::join!(traffic, hold);
        assert!(held_for <= millis(600), "{held_for:?} at a limit of {limit}");
        for call in calls {
            call.await.unwrap().unwrap();
        }
    }
}

#[tokio::test(start_paused = true)]
async fn keys_that_timed_out_in_an_outage_get_every_turn_once_it_is_over() {
    let source = Source::taking(TTL);
    let rows = source.builder().max_concurrent_loads(8).load_timeout(secs(1)).build();
    for first in (0..32).step_by(8).chain((0..32).step_by(8)) {
        assert!(get_together(&rows, first..first + 8).await.iter().all(Result::is_err));
    }
    source.state().delay = millis(200);
    source.state().most_running = 0;
    assert!(get_together(&rows, 0..32).await.iter().all(Result::is_ok));
    assert_eq!(source.state().most_running, 8);
}
