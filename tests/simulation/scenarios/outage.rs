//! Rule 3. The source hangs for good, while callers keep coming for new keys and leaving again.

use std::sync::Arc;
use std::time::Duration;

use sharded_lfu::{DefaultHashBuilder, LoadingCache, ShardedLfu, TokioClock};
use tokio::runtime::Runtime;
use tokio::time::sleep;

use crate::simulation::{
    Arrivals, Callers, Dice, Health, Key, Phases, Source, SourceDown, SourcePlan, Spacing, check,
    explain_failure_with,
};
use crate::world::LATENCY;

const GAP: Duration = Duration::from_millis(10);
const LONGEST_WAIT: Duration = Duration::from_millis(100);

/// The first callers let every table grow to the size that it needs. The later ones must add nothing.
const FIRST_CALLERS: u32 = 80;
const LATER_CALLERS: u32 = 360;

/// A table may still double, by the luck of its keys. This comes to 40 bytes for each later caller.
const SPARE_BYTES: i64 = 14_400;

const KEYS_PER_CALL: u32 = 2;

#[derive(Clone, Copy, Debug)]
struct Plan {
    limit: Option<usize>,
    timeout: Option<Duration>,
    patience: Option<Duration>,
    has_bulk_loader: bool,
    /// Half of the calls are for one key, which is invalidated each time.
    has_hot_key: bool,
}

impl Plan {
    /// Either a limit or a timeout is enough to bound the work.
    fn random(dice: &mut Dice) -> Self {
        let wait = |dice: &mut Dice| dice.span(GAP * 2, LONGEST_WAIT);
        let limit = dice.maybe(80, |dice| dice.roll(1..=6) as usize);
        let timeout = (limit.is_none() || dice.percent(50)).then(|| wait(dice));
        let patience = (timeout.is_none() || dice.percent(70)).then(|| wait(dice));
        let (has_bulk_loader, has_hot_key) = (dice.percent(50), dice.percent(50));
        Self { limit, timeout, patience, has_bulk_loader, has_hot_key }
    }

    /// With a limit, as many loads may run, and as many again may stay queued with no caller, or
    /// those of one call if that is more. Without one, a load lasts for the timeout, and a caller may begin one as it leaves.
    fn most_tasks(self, waiting: usize) -> usize {
        let awaited = waiting * KEYS_PER_CALL as usize;
        let recent = |timeout: Duration| timeout.div_duration_f64(GAP) as usize + 2;
        match self.limit {
            Some(limit) => awaited + limit + limit.max(KEYS_PER_CALL as usize),
            None => awaited + self.timeout.map_or(0, recent) * 2 * KEYS_PER_CALL as usize,
        }
    }
}

struct Outage {
    plan: Plan,
    cache: LoadingCache<Key, (), SourceDown>,
    next_key: Key,
    most_tasks: usize,
}

/// Returns the most tasks that the cache had at once.
pub fn run(runtime: &Runtime, dice: &mut Dice) -> usize {
    let plan = Plan::random(dice);
    explain_failure_with(plan);
    let _entered = runtime.enter();
    let mut outage = Outage { plan, cache: build_cache(plan, dice), next_key: 0, most_tasks: 0 };
    runtime.block_on(outage.let_callers_come_and_go(FIRST_CALLERS, dice));
    let later = || runtime.block_on(outage.let_callers_come_and_go(LATER_CALLERS, dice));
    let growth = allocation_counter::measure(later).bytes_current;
    check!(growth <= SPARE_BYTES, "rule 3: callers who have left still take {growth} bytes");
    outage.most_tasks
}

fn build_cache(plan: Plan, dice: &mut Dice) -> LoadingCache<Key, (), SourceDown> {
    let source = SourcePlan {
        rows: (FIRST_CALLERS + LATER_CALLERS + 1) * KEYS_PER_CALL,
        capacity: 4,
        pool: 4,
        latency: LATENCY,
        phases: Phases(vec![(Health::Hung, Duration::from_secs(3600))]),
        loses_replies: true,
    };
    let source = Arc::new(Source::new(source, dice.fork()));
    let load_all = move |keys: Vec<Key>| {
        let source = Arc::clone(&source);
        async move {
            let rows = source.connect().await.query(&keys).await?;
            Ok(Vec::from_iter(rows.iter().map(|row| (row.key, ()))))
        }
    };
    let load_one = {
        let load_all = load_all.clone();
        move |key| {
            let rows = load_all(vec![key]);
            async { Ok(rows.await?.pop().map(drop)) }
        }
    };
    let hasher = DefaultHashBuilder::with_seed(dice.seed());
    let cache = ShardedLfu::builder(64).shards(1).hasher(hasher).clock(TokioClock::new()).build();
    let mut cache = LoadingCache::builder(cache, load_one);
    if let Some(limit) = plan.limit {
        cache = cache.max_concurrent_loads(limit);
    }
    if let Some(timeout) = plan.timeout {
        cache = cache.load_timeout(timeout);
    }
    if plan.has_bulk_loader {
        cache = cache.bulk_loader(load_all);
    }
    cache.build()
}

impl Outage {
    async fn let_callers_come_and_go(&mut self, count: u32, dice: &mut Dice) {
        let mut arrivals = Arrivals::new(Spacing::Bursts(1), GAP, GAP * count, dice.fork());
        let mut callers = Callers::default();
        while arrivals.next().await {
            self.spawn_caller(&mut callers, dice);
            // A task that has been dropped from the queue ends when it next runs.
            sleep(Duration::from_millis(1)).await;
            for _ in 0..3 {
                tokio::task::yield_now().await;
            }
            let (tasks, waiting) = (self.cache.stats().tasks, callers.waiting());
            check!(
                tasks <= self.plan.most_tasks(waiting),
                "rule 3: {tasks} tasks, {waiting} callers"
            );
            self.most_tasks = self.most_tasks.max(tasks);
        }
        check!(callers.end_within(LONGEST_WAIT * 2).await, "rule 1: a call outlasted its bound");
        sleep(LONGEST_WAIT * 4).await;
    }

    fn spawn_caller(&mut self, callers: &mut Callers, dice: &mut Dice) {
        self.next_key += KEYS_PER_CALL;
        let (cache, mut keys) = (self.cache.clone(), [self.next_key, self.next_key + 1]);
        if self.plan.has_hot_key && dice.percent(50) {
            keys[0] = 0;
            cache.invalidate(&0);
        }
        let method = dice.roll(0..=2);
        callers.spawn(self.plan.patience, async move {
            let has_failed = match method {
                0 => cache.get(&keys[0]).await.is_err(),
                1 => cache.refresh(&keys[0]).await.is_err(),
                _ => cache.get_each(&keys).await.iter().all(Result::is_err),
            };
            check!(has_failed, "a source that hangs gave an answer");
        });
    }
}
