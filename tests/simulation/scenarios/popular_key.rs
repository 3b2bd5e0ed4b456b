//! Rule 2 for a popular key that is invalidated often. Each new caller of a key is one more chance
//! for its load, so such a key must not be among the excess.

use std::sync::Arc;
use std::sync::atomic::{AtomicU32, Ordering::Relaxed};

use sharded_lfu::{LoadingCache, ShardedLfu};
use tokio::time::sleep;

use crate::simulation::{Arrivals, Callers, Dice, Key, Spacing, check, explain_failure_with};
use crate::world::LATENCY;

pub async fn run(dice: &mut Dice) -> u32 {
    let (limit, load) = (dice.pick(&[2, 4, 8]), dice.pick(&[1.5, 2.0, 3.0]));
    let (one_call_in, written_every) = (dice.roll(2..=4), dice.roll(1..=10));
    explain_failure_with((limit, load, one_call_in, written_every));
    let (version, answered) = (Arc::new(AtomicU32::new(0)), Arc::new(AtomicU32::new(0)));
    let row = Arc::clone(&version);
    let loader = move |_: Key| {
        let version = row.load(Relaxed);
        async move {
            sleep(LATENCY).await;
            Ok::<_, ()>(Some(version))
        }
    };
    let cache = LoadingCache::builder(ShardedLfu::new(10_000), loader);
    let cache = cache.max_concurrent_loads(limit as usize).load_timeout(LATENCY * 100).build();

    let (gap, patience) = (LATENCY.div_f64(load * f64::from(limit)), Some(LATENCY * 25));
    let mut arrivals = Arrivals::new(Spacing::Random, gap, LATENCY * 150, dice.fork());
    let (mut callers, mut key, mut calls) = (Callers::default(), 0, 0);
    while arrivals.next().await {
        key += 1;
        let (cache, answered) = (cache.clone(), Arc::clone(&answered));
        let for_other = cache.clone();
        callers.spawn(patience, async move { _ = for_other.get(&key).await });
        if key % one_call_in != 0 {
            continue;
        }
        if calls % written_every == 0 {
            version.fetch_add(1, Relaxed);
            cache.invalidate(&0);
        }
        calls += 1;
        let written = version.load(Relaxed);
        callers.spawn(patience, async move {
            let Ok(Some(version)) = cache.get(&0).await else { return };
            check!(version >= written, "promise 8: version {version} came after {written}");
            answered.fetch_add(1, Relaxed);
        });
    }
    callers.end_within(LATENCY * 30).await;
    let answered = answered.load(Relaxed);
    // The queue is served in order until the first caller gives up, which costs a few calls.
    check!(answered * 100 >= calls * 95, "rule 2: a popular key got {answered} of {calls} answers");
    answered
}
