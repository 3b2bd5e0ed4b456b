//! Rule 4 under a limit. Some keys hang for good and are asked for all the time. Once they have had
//! time to show that, the calls for other keys must be answered promptly.

use std::future;
use std::sync::atomic::{AtomicU32, Ordering::Relaxed};
use std::sync::{Arc, Weak};
use std::time::Duration;

use sharded_lfu::{DefaultHashBuilder, LoadingCache, ShardedLfu};
use tokio::time::{Instant, sleep, timeout};

use crate::simulation::{Arrivals, Callers, Dice, Key, Spacing, check, explain_failure_with};
use crate::world::{Gauge, LATENCY};

const TIMEOUT: Duration = Duration::from_millis(400);
const PATIENCE: Duration = Duration::from_millis(100);

/// Keys below this hang. Of the others, the odd ones are healthy and the even ones need key 0.
const FIRST_OTHER_KEY: Key = 100;

type Cache = LoadingCache<Key, (), ()>;

#[derive(Clone, Copy, Debug, PartialEq)]
enum Asked {
    /// This many keys hang, and each is asked for alone.
    Alone(u32),
    /// One key hangs, and is asked for with a new key each time.
    InBatches,
    /// One key hangs, and the loaders of new keys need it.
    ByLoaders,
}

#[derive(Clone, Copy, Debug)]
struct Plan {
    limit: u32,
    asked: Asked,
    /// A key that hangs is invalidated before each call.
    invalidates: bool,
}

pub async fn run(dice: &mut Dice) -> u32 {
    let limit = dice.pick(&[4, 6, 8, 16]);
    let alone = Asked::Alone(dice.roll(1..=limit * 2));
    let asked = dice.pick(&[alone, alone, Asked::InBatches, Asked::ByLoaders]);
    let plan = Plan { limit, asked, invalidates: dice.percent(50) };
    explain_failure_with(plan);
    let (cache, mut callers) = (build_cache(plan, dice), Callers::default());
    let (answered, settled) = (Arc::new(AtomicU32::new(0)), Instant::now() + TIMEOUT * 8);
    let mut arrivals = Arrivals::new(Spacing::Steady, LATENCY * 3, TIMEOUT * 14, dice.fork());
    let (mut key, mut calls) = (FIRST_OTHER_KEY, 0);
    while arrivals.next().await {
        key += 2;
        let hung = if let Asked::Alone(count) = asked { key / 2 % count } else { 0 };
        if plan.invalidates {
            cache.invalidate(&hung);
        }
        let for_hung = Arc::clone(&cache);
        callers.spawn(Some(PATIENCE), async move {
            match plan.asked {
                Asked::Alone(_) => _ = for_hung.get(&hung).await,
                Asked::InBatches => _ = for_hung.get_many(&[hung, key + 1_000_001]).await,
                Asked::ByLoaders => _ = for_hung.get(&key).await,
            }
        });
        let (cache, answered) = (Arc::clone(&cache), Arc::clone(&answered));
        let counts = Instant::now() >= settled;
        calls += u32::from(counts);
        callers.spawn(None, async move {
            let is_answered = timeout(PATIENCE, cache.get(&(key + 1))).await == Ok(Ok(Some(())));
            answered.fetch_add(u32::from(counts && is_answered), Relaxed);
        });
    }
    callers.end_within(TIMEOUT).await;
    let answered = answered.load(Relaxed);
    check!(answered == calls, "rule 4: only {answered} of {calls} healthy calls were answered");
    answered
}

fn build_cache(plan: Plan, dice: &mut Dice) -> Arc<Cache> {
    let at_source = Arc::new(Gauge::new(Some(plan.limit as usize)));
    let query = move |key: Key| {
        let at_source = Arc::clone(&at_source);
        async move {
            if key < FIRST_OTHER_KEY {
                at_source.count(future::pending::<()>()).await;
            }
            at_source.count(sleep(LATENCY)).await;
        }
    };
    let storage = ShardedLfu::builder(8).hasher(DefaultHashBuilder::with_seed(dice.seed())).build();
    Arc::new_cyclic(|cache: &Weak<Cache>| {
        let (cache, for_one) = (cache.clone(), query.clone());
        let load = move |key: Key| {
            let (cache, query) = (cache.upgrade(), for_one(key));
            async move {
                if key >= FIRST_OTHER_KEY && key.is_multiple_of(2) {
                    cache.ok_or(())?.get(&0).await.map_err(drop)?;
                }
                query.await;
                Ok(Some(()))
            }
        };
        let load_many = move |keys: Vec<Key>| {
            let query = query(keys[0]);
            async move {
                query.await;
                Ok(keys.into_iter().map(|key| (key, ())))
            }
        };
        let builder = Cache::builder(storage, load).bulk_loader(load_many);
        builder.max_concurrent_loads(plan.limit as usize).load_timeout(TIMEOUT).build()
    })
}
