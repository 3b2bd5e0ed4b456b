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
use crate::world::{GRACE, Gauge, LATENCY};

const LEAST_SHARE: f64 = 0.8;

/// Each call has this many keys to itself.
const KEYS_PER_CALL: u32 = 24;

/// How many of them a call for several keys asks for.
const SEVERAL: u32 = 3;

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
    /// It needs that key while it queries the source.
    NestedBeside,
    /// The loader queries the source, and then needs this many other keys of its cache.
    QueryThenFanOut(u32),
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
        let fan_out = QueryThenFanOut(dice.pick(&[2, 5, 20]));
        let shape = dice.pick(&[
            Get,
            Get,
            Bulk,
            SeveralLoads,
            Nested,
            NestedBeside,
            fan_out,
            ThroughSecondCache,
        ]);
        let limits: &[u32] =
            if shape == fan_out { &[2, 4, 8, 16, 32] } else { &[1, 1, 2, 2, 3, 4, 8] };
        let limit = dice.pick(limits);
        let between = 1.0 + 2.0 * dice.fraction();
        let load = dice.pick(&[1.0, 1.2, 3.0, between, between, between]);
        // Random gaps leave a small source with no caller at all for much of the time.
        let is_random = f64::from(limit) * (load - 1.0) >= 2.0 && dice.percent(50);
        let spacing = if is_random { Spacing::Random } else { Spacing::Steady };
        let time = shape.time(limit);
        let patience = dice.maybe(75, |dice| dice.span(time * 4, time * 12));
        let has_timeout = patience.is_none() || dice.percent(60);
        let timeout = has_timeout.then(|| dice.span(time * 4, time * 12));
        Self { shape, limit, load, spacing, patience, timeout }
    }
}

impl Shape {
    /// The source's time that one call takes.
    fn work(self) -> Duration {
        match self {
            Self::SeveralLoads => LATENCY * SEVERAL,
            Self::QueryThenFanOut(keys) => LATENCY * (1 + keys),
            Self::Nested | Self::NestedBeside => LATENCY * 2,
            _ => LATENCY,
        }
    }

    /// The unit in which callers' deadlines are chosen. For a call that fans out, it is the time
    /// that the call takes when it has the source to itself.
    fn time(self, limit: u32) -> Duration {
        match self {
            Self::QueryThenFanOut(keys) => LATENCY * (1 + keys.div_ceil(limit)),
            _ => self.work(),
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
    let (work, time) = (plan.shape.work(), plan.shape.time(plan.limit));
    // The rule is about steady overload. A caller may wait for twice the longest timeout, so the
    // first ones have given up, and their queue has gone, only after 24 times this and more.
    let (warm_up, span, cool_down) = (time * 40, time * 60, time * 4);
    // If no turn comes free, a cache needs one grace period to learn that its loaders work beside
    // their waits.
    let warm_up = warm_up + if plan.shape == Shape::NestedBeside { GRACE } else { Duration::ZERO };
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
    check!(callers.end_within(time * 25).await, "rule 1: a call outlasted twice the timeout");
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
                        let share = rig.ok_or(())?.load(keys[0]).await? / SEVERAL;
                        Ok(keys.into_iter().map(move |key| (key, share)))
                    }
                });
            }
            Self {
                plan,
                source: Source::new(source, dice.fork()),
                // A query that a loader has sent stays at the source while its turn is lent.
                at_source: Gauge::new((plan.shape != Shape::NestedBeside).then_some(limit)),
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
                self.cache.get_many(&Vec::from_iter(key..key + SEVERAL)).await
            }
            _ => self.cache.get(&key).await.map(|answer| vec![answer]),
        };
        *self.well_spent.lock() += answers.into_iter().flatten().flatten().sum();
    }

    async fn load(&self, key: Key) -> Result<Duration, ()> {
        let others = async |count| {
            let parts = self.cache.get_many(&Vec::from_iter(key + 1..=key + count)).await;
            Ok(parts.map_err(drop)?.into_iter().flatten().sum::<Duration>())
        };
        match self.plan.shape {
            _ if !key.is_multiple_of(KEYS_PER_CALL) => self.query(key).await,
            Shape::Nested => Ok(others(1).await? + self.query(key).await?),
            Shape::NestedBeside => {
                let (own, other) = tokio::join!(biased; self.query(key), others(1));
                Ok(own? + other?)
            }
            Shape::QueryThenFanOut(count) => Ok(self.query(key).await? + others(count).await?),
            _ => self.query(key).await,
        }
    }

    async fn query(&self, key: Key) -> Result<Duration, ()> {
        let connection = self.at_source.count(self.source.connect()).await;
        if self.plan.shape == Shape::ThroughSecondCache {
            self.second.get(&key).await.map_err(drop)?;
        }
        let ((from, until), began) = (self.measured, Instant::now());
        self.at_source.count(connection.query(&[key])).await.map_err(drop)?;
        Ok(Instant::now().min(until).duration_since(began.max(from)))
    }
}
