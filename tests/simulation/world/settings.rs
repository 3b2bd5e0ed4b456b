//! The settings of one cache, chosen at random, and building the cache from them.

use std::sync::{Arc, Weak};
use std::time::Duration;

use sharded_lfu::{
    Admission, DefaultHashBuilder, LoadingCache, Policy, ShardedLfu, TieBreak, TokioClock,
};
use tokio::runtime::Handle;

use super::value::MOST_WEIGHT;
use super::{CollidingHasher, Fault, LATENCY, Value, World, tasks};
use crate::simulation::{Dice, Key};

#[derive(Clone, Debug)]
pub struct Settings {
    pub capacity: usize,
    /// Every key fits at once, and the capacity never changes.
    pub is_roomy: bool,
    shards: usize,
    hash_seed: u64,
    hash_mask: u8,
    policy: Policy,
    pub admission: Admission,
    pub has_weigher: bool,
    time_to_live: Option<Duration>,
    pub time_to_idle: Option<Duration>,
    /// These two apply to the values that [have their own times](Value::has_own_times).
    own_time_to_live: Option<Duration>,
    own_refresh_age: Option<Duration>,
    refresh_after: Option<Duration>,
    pub take_over_loads_after: Option<Duration>,
    pub timeout: Option<Duration>,
    pub limit: Option<usize>,
    pub remember_absence: Option<Duration>,
    pub remember_errors: Option<Duration>,
    pub wait_if_older_than: Option<Duration>,
    purge_every: Option<Duration>,
    pub has_bulk_loader: bool,
    pub max_batch_size: Option<usize>,
    names_runtime: bool,
    wraps_tasks: bool,
}

/// Calls a builder's method if the setting has a value.
macro_rules! set {
    ($builder:ident.$method:ident($setting:expr)) => {
        if let Some(value) = $setting {
            $builder = $builder.$method(value);
        }
    };
}

impl Settings {
    pub fn random(dice: &mut Dice, keys: u32, timeout: Option<Duration>) -> Self {
        let span = |dice: &mut Dice| dice.span(LATENCY / 8, LATENCY * 20);
        let (is_roomy, has_weigher) = (dice.percent(50), dice.percent(30));
        let room = keys * if has_weigher { MOST_WEIGHT } else { 1 };
        Self {
            capacity: if is_roomy { room } else { dice.roll(0..=keys) } as usize,
            is_roomy,
            shards: dice.pick(&[1, 2, 3, 8]),
            hash_seed: dice.seed(),
            hash_mask: dice.pick(&[u8::MAX, u8::MAX, u8::MAX, 1]),
            policy: dice.pick(&[
                Policy::Adaptive,
                Policy::Adaptive,
                Policy::Exact(TieBreak::Oldest),
            ]),
            admission: dice.pick(&[Admission::Always, Admission::Always, Admission::Earned]),
            has_weigher,
            time_to_live: dice.maybe(60, span),
            time_to_idle: dice.maybe(20, span),
            own_time_to_live: dice.maybe(20, span),
            own_refresh_age: dice.maybe(20, span),
            refresh_after: dice.maybe(40, span),
            take_over_loads_after: dice.maybe(25, |dice| dice.span(LATENCY * 2, LATENCY * 40)),
            timeout,
            limit: dice.maybe(75, |dice| dice.pick(&[1, 1, 2, 4, 8])),
            remember_absence: dice.maybe(40, span),
            remember_errors: dice.maybe(40, span),
            wait_if_older_than: dice.maybe(25, span),
            purge_every: dice.maybe(20, |dice| dice.span(LATENCY * 5, LATENCY * 40)),
            has_bulk_loader: dice.percent(60),
            max_batch_size: dice.maybe(40, |dice| dice.roll(1..=4) as usize),
            names_runtime: dice.percent(20),
            wraps_tasks: dice.percent(90),
        }
    }

    /// Makes every span but the timeout longer, for traffic that is slower.
    pub fn stretch(&mut self, times: u32) {
        let spans = [
            &mut self.time_to_live,
            &mut self.time_to_idle,
            &mut self.own_time_to_live,
            &mut self.own_refresh_age,
            &mut self.refresh_after,
            &mut self.take_over_loads_after,
            &mut self.remember_absence,
            &mut self.remember_errors,
            &mut self.wait_if_older_than,
            &mut self.purge_every,
        ];
        spans.into_iter().flatten().for_each(|span| *span *= times);
    }

    pub(super) fn life_of(&self, value: &Value) -> Option<Duration> {
        self.own_time_to_live.filter(|_| value.has_own_times()).or(self.time_to_live)
    }

    /// The age from which another call may take a load over.
    pub fn earliest_takeover(&self) -> Option<Duration> {
        self.timeout
            .map(|timeout| timeout * 5 / 4)
            .into_iter()
            .chain(self.take_over_loads_after)
            .min()
    }

    /// The bound of rule 5. With no timeout, a load that is under way takes as long as its query.
    pub fn recovery_time(&self) -> Duration {
        self.timeout.unwrap_or(LATENCY) * 5 / 4 + self.remember_errors.unwrap_or_default()
    }

    pub(super) fn build(
        &self,
        world: &Weak<World>,
        side: usize,
    ) -> LoadingCache<Key, Value, Fault, CollidingHasher> {
        let world = || {
            let world = world.clone();
            move || world.upgrade().expect("no load begins once the world is closed")
        };
        let (for_one, for_many, for_task, for_hook) = (world(), world(), world(), world());
        let load = move |key| {
            let world = for_one();
            async move { world.load_one(side, key).await }
        };
        let mut cache = LoadingCache::builder(self.build_storage(world(), side), load)
            .on_refresh_error(move |&key, _| for_hook().check_unlocked(side, key));
        set!(cache.load_timeout(self.timeout));
        set!(cache.max_concurrent_loads(self.limit));
        set!(cache.remember_absence(self.remember_absence));
        set!(cache.remember_errors(self.remember_errors));
        set!(cache.wait_if_older_than(self.wait_if_older_than));
        set!(cache.purge_every(self.purge_every));
        set!(cache.max_batch_size(self.max_batch_size));
        set!(cache.runtime(self.names_runtime.then(Handle::current)));
        if self.has_bulk_loader {
            cache = cache.bulk_loader(move |keys| {
                let world = for_many();
                async move { world.load_many(side, keys).await }
            });
        }
        if self.wraps_tasks {
            cache = cache.wrap_task(move |task| tasks::wrap(&for_task(), task));
        }
        cache.build()
    }

    fn build_storage(
        &self,
        world: impl Fn() -> Arc<World> + Send + Sync + 'static,
        side: usize,
    ) -> ShardedLfu<Key, Value, CollidingHasher> {
        let seeded = DefaultHashBuilder::with_seed(self.hash_seed);
        let own = |span| move |_: &Key, value: &Value| value.has_own_times().then_some(span);
        let mut cache = ShardedLfu::builder(self.capacity)
            .shards(self.shards)
            .hasher(CollidingHasher { seeded, mask: self.hash_mask })
            .clock(TokioClock::new())
            .policy(self.policy)
            .admission(self.admission)
            .removal_listener(move |_, value, cause| world().note_removal(side, value, cause));
        set!(cache.weigher(self.has_weigher.then_some(|_: &Key, value: &Value| value.weight())));
        set!(cache.time_to_live(self.time_to_live));
        set!(cache.time_to_idle(self.time_to_idle));
        set!(cache.expire_after(self.own_time_to_live.map(own)));
        set!(cache.refresh_after_with(self.own_refresh_age.map(own)));
        set!(cache.refresh_after(self.refresh_after));
        set!(cache.take_over_loads_after(self.take_over_loads_after));
        cache.build()
    }
}
