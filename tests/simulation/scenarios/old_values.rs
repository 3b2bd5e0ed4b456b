//! `wait_if_older_than` while the source hangs, for callers whose deadline is shorter than the
//! timeout. Once the first load has timed out, each of them must get the old value.

use std::future;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::time::Duration;

use sharded_lfu::{LoadingCache, ShardedLfu, TokioClock};
use tokio::time::{Instant, sleep, timeout};

use crate::simulation::{Arrivals, Callers, Dice, Key, Spacing, check, explain_failure_with};
use crate::world::LATENCY;

const TIMEOUT: Duration = Duration::from_millis(200);
const GAP: Duration = Duration::from_millis(10);

#[derive(Clone, Copy, Debug)]
struct Plan {
    keys: u32,
    limit: Option<usize>,
    remember_errors: Duration,
    deadline: Duration,
}

pub async fn run(dice: &mut Dice) -> u32 {
    let plan = Plan {
        keys: dice.pick(&[1, 5, 100]),
        limit: dice.maybe(70, |dice| dice.roll(1..=8) as usize),
        remember_errors: dice.pick(&[Duration::ZERO, TIMEOUT / 4, TIMEOUT * 2]),
        deadline: dice.span(LATENCY * 2, TIMEOUT - GAP),
    };
    explain_failure_with(plan);
    let hangs = Arc::new(AtomicBool::new(true));
    let cache = build_cache(plan, Arc::clone(&hangs));
    cache.cache().extend((0..plan.keys).map(|key| (key, "old")));
    sleep(TIMEOUT).await;

    let (known_from, mut callers, mut calls) =
        (Instant::now() + TIMEOUT + GAP * 2, Callers::default(), 0);
    let mut arrivals = Arrivals::new(Spacing::Steady, GAP, TIMEOUT * 8, dice.fork());
    while arrivals.next().await {
        let keys = Vec::from_iter((0..dice.roll(1..=3)).map(|_| dice.roll(0..=plan.keys - 1)));
        let (cache, is_known) = (cache.clone(), Instant::now() >= known_from);
        calls += u32::from(is_known);
        callers.spawn(None, async move {
            let answers = timeout(plan.deadline, cache.get_each(&keys)).await;
            let is_served = answers.is_ok_and(|all| all.iter().all(|it| *it == Ok(Some("old"))));
            check!(is_served || !is_known, "a caller got no old value for {keys:?}");
        });
    }
    callers.end_within(TIMEOUT).await;
    hangs.store(false, Relaxed);
    sleep(TIMEOUT * 5 / 4 + plan.remember_errors).await;
    check!(cache.get(&0).await == Ok(Some("new")), "rule 5: the old value is still served");
    calls
}

fn build_cache(plan: Plan, hangs: Arc<AtomicBool>) -> LoadingCache<Key, &'static str, ()> {
    let load = move |_| {
        let hangs = hangs.load(Relaxed);
        async move {
            if hangs {
                future::pending::<()>().await;
            }
            sleep(LATENCY).await;
            Ok(Some("new"))
        }
    };
    let storage = ShardedLfu::builder(100).shards(1).clock(TokioClock::new()).build();
    let mut cache = LoadingCache::builder(storage, load)
        .load_timeout(TIMEOUT)
        .wait_if_older_than(TIMEOUT)
        .remember_errors(plan.remember_errors);
    if let Some(limit) = plan.limit {
        cache = cache.max_concurrent_loads(limit);
    }
    cache.build()
}
