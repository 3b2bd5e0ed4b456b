//! Rule 2. Callers ask for one to three times what the source can serve, and no key is asked for
//! twice. The source's time counts as well spent only if the whole call is answered.

use std::sync::{Arc, Weak};
use std::time::Duration;

use parking_lot::Mutex;
use sharded_lfu::{DefaultHashBuilder, LoadingCache, ShardedLfu};
use tokio::time::Instant;

use crate::simulation::{
    Arrivals, Callers, Dice, Key, Phases, Source, SourcePlan, Spacing, check, explain_failure_with,
};
use crate::world::{Gauge, LATENCY};

const LEAST_SHARE: f64 = 0.8;

/// Each call has this many keys to itself.
const KEYS_PER_CALL: u32 = 3;

/// A value is the source's time that went into it, within the span that is measured.
type Cache = LoadingCache<Key, Duration, ()>;

#[derive(Clone, Copy, Debug, PartialEq)]
enum Shape {
    Get,
    Bulk,
    /// `get_many` with no bulk loader.
    SeveralLoads,
    /// The loader needs another key of its cache.
    Nested,
    /// The loader holds a connection while it asks a second cache.
    ThroughSecondCache,
}

#[derive(Clone, Copy, Debug)]
struct Plan {
    shape: Shape,
    limit: u32,
    /// The demand as a multiple of the source's capacity.
    load: f64,
    spacing: Spacing,
    patience: Option<Duration>,
    timeout: Option<Duration>,
}

impl Plan {
    fn random(dice: &mut Dice) -> Self {
        use Shape::*;
        let shape = dice.pick(&[Get, Get, Get, Bulk, SeveralLoads, Nested, ThroughSecondCache]);
        let limit = dice.pick(&[1, 1, 2, 2, 3, 4, 8]);
        let between = 1.0 + 2.0 * dice.fraction();
        let load = dice.pick(&[1.0, 1.2, 3.0, between, between, between]);
        // Random gaps leave a small source with no caller at all for much of the time.
        let is_random = f64::from(limit) * (load - 1.0) >= 2.0 && dice.percent(50);
        let spacing = if is_random { Spacing::Random } else { Spacing::Steady };
        let work = shape.work();
        let patience = dice.maybe(75, |dice| dice.span(work * 4, work * 12));
        let has_timeout = patience.is_none() || dice.percent(60);
        let timeout = has_timeout.then(|| dice.span(work * 4, work * 12));
        Self { shape, limit, load, spacing, patience, timeout }
    }
}

impl Shape {
    /// The source's time that one call takes.
    fn work(self) -> Duration {
        match self {
            Self::SeveralLoads => LATENCY * KEYS_PER_CALL,
            Self::Nested => LATENCY * 2,
            _ => LATENCY,
        }
    }
}

struct Rig {
    plan: Plan,
    source: Source,
    at_source: Gauge,
    measured: (Instant, Instant),
    cache: Cache,
    second: Cache,
    well_spent: Mutex<Duration>,
}

/// Returns the share of the source's capacity that went to callers who got their answer.
pub async fn run(dice: &mut Dice) -> f64 {
    let plan = Plan::random(dice);
    explain_failure_with(plan);
    let work = plan.shape.work();
    // The rule is about steady overload. A caller may wait for twice the longest timeout, so the
    // first ones have given up, and their queue has gone, only after 24 times the work and more.
    let (warm_up, span, cool_down) = (work * 40, work * 60, work * 4);
    let lasts = warm_up + span + cool_down;
    let gap = work.div_f64(plan.load * f64::from(plan.limit));
    let most_calls = 2 * lasts.div_duration_f64(gap) as u32;
    let from = Instant::now() + warm_up;
    let rig = Rig::new(plan, most_calls * KEYS_PER_CALL, (from, from + span), dice);

    let mut arrivals = Arrivals::new(plan.spacing, gap, lasts, dice.fork());
    let (mut callers, mut key) = (Callers::default(), 0);
    while arrivals.next().await {
        callers.spawn(plan.patience, Arc::clone(&rig).call(key));
        key += KEYS_PER_CALL;
    }
    check!(callers.end_within(work * 25).await, "rule 1: a call outlasted twice the timeout");
    let share = rig.well_spent.lock().div_duration_f64(span * plan.limit);
    check!(share >= LEAST_SHARE, "rule 2: only {share:.3} of the capacity served callers");
    share
}

impl Rig {
    fn new(plan: Plan, rows: u32, measured: (Instant, Instant), dice: &mut Dice) -> Arc<Self> {
        let limit = plan.limit as usize;
        let source = SourcePlan {
            rows,
            capacity: limit,
            pool: limit,
            latency: LATENCY,
            phases: Phases::default(),
            loses_replies: false,
        };
        let hasher = DefaultHashBuilder::with_seed(dice.seed());
        let new_cache = || ShardedLfu::builder(64).shards(2).hasher(hasher.clone()).build();
        Arc::new_cyclic(|rig: &Weak<Self>| {
            let (for_one, for_many) = (rig.clone(), rig.clone());
            let load = move |key| {
                let rig = for_one.upgrade();
                async move { rig.ok_or(())?.load(key).await.map(Some) }
            };
            let mut cache = LoadingCache::builder(new_cache(), load).max_concurrent_loads(limit);
            if let Some(timeout) = plan.timeout {
                cache = cache.load_timeout(timeout);
            }
            if plan.shape == Shape::Bulk {
                cache = cache.bulk_loader(move |keys: Vec<Key>| {
                    let rig = for_many.upgrade();
                    async move {
                        let share = rig.ok_or(())?.load(keys[0]).await? / KEYS_PER_CALL;
                        Ok(keys.into_iter().map(move |key| (key, share)))
                    }
                });
            }
            Self {
                plan,
                source: Source::new(source, dice.fork()),
                at_source: Gauge::new(Some(limit)),
                measured,
                cache: cache.build(),
                second: LoadingCache::new(new_cache(), |_| async { Ok(Some(Duration::ZERO)) }),
                well_spent: Mutex::default(),
            }
        })
    }

    async fn call(self: Arc<Self>, key: Key) {
        let answers = match self.plan.shape {
            Shape::Bulk | Shape::SeveralLoads => {
                self.cache.get_many(&Vec::from_iter(key..key + KEYS_PER_CALL)).await
            }
            _ => self.cache.get(&key).await.map(|answer| vec![answer]),
        };
        *self.well_spent.lock() += answers.into_iter().flatten().flatten().sum();
    }

    async fn load(&self, key: Key) -> Result<Duration, ()> {
        let mut spent = Duration::ZERO;
        if self.plan.shape == Shape::Nested && key.is_multiple_of(KEYS_PER_CALL) {
            spent += self.cache.get(&(key + 1)).await.map_err(drop)?.unwrap_or_default();
        }
        let connection = self.at_source.count(self.source.connect()).await;
        if self.plan.shape == Shape::ThroughSecondCache {
            self.second.get(&key).await.map_err(drop)?;
        }
        let ((from, until), began) = (self.measured, Instant::now());
        self.at_source.count(connection.query(&[key])).await.map_err(drop)?;
        Ok(spent + Instant::now().min(until).duration_since(began.max(from)))
    }
}
