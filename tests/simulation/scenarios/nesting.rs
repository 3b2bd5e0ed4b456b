//! Rules 1 and 2 for loaders that wait for other loads, in each of the ways that they can. The source
//! is healthy and the loaders cannot deadlock by themselves, so every call must succeed.

use std::sync::{Arc, Weak};
use std::time::Duration;

use sharded_lfu::{LoadingCache, ShardedLfu};
use tokio::sync::Semaphore;
use tokio::time::{sleep, timeout};

use crate::simulation::{Callers, Dice, Key, check, explain_failure_with};
use crate::world::{Gauge, LATENCY};

/// A call's key is a multiple of this, and those up to the next are the ones that its loader needs.
const KEYS_PER_CALL: u32 = 8;

/// A key that no call's loader needs.
const LEADERS_KEY: Key = Key::MAX;

type Cache = LoadingCache<Key, (), ()>;

#[derive(Clone, Copy, Debug, PartialEq)]
enum Way {
    Directly,
    /// It stops waiting after a while, and queries the source itself.
    WithDeadline,
    /// It holds a connection for a query that it makes while it waits.
    BesideQuery,
    InSpawnedTask,
    /// It waits for a load that a caller leads.
    InLoadingMethod,
    /// It asks a second cache, whose loader waits for a load that a caller leads.
    ThroughSecondCache,
}

#[derive(Clone, Copy, Debug)]
struct Call {
    comes_after: Duration,
    way: Way,
    needs: u32,
    holds_connection: bool,
    /// A bit for each key that it needs, which says that its loader takes a connection.
    connecting: u32,
}

#[derive(Clone, Debug)]
struct Plan {
    limit: usize,
    pool: usize,
    timeout: Option<Duration>,
    calls: Vec<Call>,
    /// The leader asks the cache for a key before it ends its load.
    leader_needs_key: bool,
}

impl Plan {
    fn random(dice: &mut Dice) -> Self {
        use Way::*;
        let (limit, pool) = (dice.roll(1..=4) as usize, dice.roll(1..=4) as usize);
        let ways = [
            WithDeadline,
            BesideQuery,
            InSpawnedTask,
            InLoadingMethod,
            ThroughSecondCache,
            Directly,
        ];
        let (other_way, has_holders) = (dice.pick(&ways), dice.percent(50));
        // Loaders that held every connection while they waited for one would deadlock with no limit.
        let mut spare_connections = pool - 1;
        let calls = Vec::from_iter((0..dice.roll(1..=8)).map(|_| {
            let way = dice.pick(&[Directly, other_way, other_way]);
            let holds_connection =
                has_holders && !matches!(way, WithDeadline | BesideQuery) && dice.percent(70);
            let may_connect = !holds_connection || spare_connections > 0;
            spare_connections -= usize::from(holds_connection && may_connect);
            Call {
                comes_after: dice.span(Duration::ZERO, LATENCY),
                way,
                needs: dice.roll(1..=KEYS_PER_CALL - 1),
                holds_connection,
                connecting: if may_connect { dice.roll(0..=u32::MAX) } else { 0 },
            }
        }));
        let timeout = dice.maybe(50, |_| Duration::from_secs(600));
        Self { limit, pool, timeout, calls, leader_needs_key: dice.percent(50) }
    }

    /// A loader that has lent its turn goes on without one if the borrower is blocked on the pool.
    fn may_exceed_limit(&self) -> bool {
        let may_be_blocked =
            |call: &Call| matches!(call.way, Way::WithDeadline | Way::InSpawnedTask);
        self.calls.iter().any(|call| call.holds_connection) && self.calls.iter().any(may_be_blocked)
    }
}

struct Rig {
    plan: Plan,
    pool: Semaphore,
    at_source: Gauge,
    cache: Cache,
    second: Cache,
    plain: Arc<ShardedLfu<Key, ()>>,
}

pub async fn run(dice: &mut Dice) -> u32 {
    let plan = Plan::random(dice);
    explain_failure_with(plan.clone());
    let (rig, mut callers) = (Rig::new(plan.clone()), Callers::default());
    let (leader, leads_for) = (Arc::clone(&rig), dice.span(LATENCY, LATENCY * 8));
    callers.spawn(None, async move {
        let load = async {
            sleep(leads_for).await;
            if plan.leader_needs_key {
                check!(leader.cache.get(&LEADERS_KEY).await.is_ok(), "rule 1: the leader failed");
            }
        };
        leader.plain.get_or_insert_async(&0, load).await;
    });
    for (key, call) in (0..).step_by(KEYS_PER_CALL as usize).zip(&plan.calls) {
        sleep(call.comes_after).await;
        let cache = rig.cache.clone();
        callers.spawn(None, async move {
            check!(cache.get(&key).await.is_ok(), "rule 1: the call for key {key} failed");
        });
    }
    check!(callers.end_within(Duration::from_secs(100)).await, "rule 1: a deadlock");
    plan.calls.len() as u32
}

impl Rig {
    fn new(plan: Plan) -> Arc<Self> {
        let plain = Arc::new(ShardedLfu::new(1));
        let for_second = Arc::clone(&plain);
        let second = Cache::new(ShardedLfu::new(1), move |_| {
            let plain = Arc::clone(&for_second);
            async move {
                plain.get_or_insert_async(&0, async {}).await;
                Ok(Some(()))
            }
        });
        Arc::new_cyclic(|rig: &Weak<Self>| {
            let rig = rig.clone();
            let load = move |key| {
                let rig = rig.upgrade();
                async move { rig.ok_or(())?.load(key).await.map(Some) }
            };
            let mut cache =
                Cache::builder(ShardedLfu::new(1), load).max_concurrent_loads(plan.limit);
            if let Some(timeout) = plan.timeout {
                cache = cache.load_timeout(timeout);
            }
            let at_source = Gauge::new((!plan.may_exceed_limit()).then_some(plan.limit));
            Self {
                pool: Semaphore::new(plan.pool),
                at_source,
                cache: cache.build(),
                second,
                plain,
                plan,
            }
        })
    }

    async fn load(&self, key: Key) -> Result<(), ()> {
        let (call, part) =
            (self.plan.calls.get((key / KEYS_PER_CALL) as usize), key % KEYS_PER_CALL);
        let connects = call.is_some_and(|call| match part {
            0 => call.holds_connection,
            _ => call.connecting >> part & 1 == 1,
        });
        let _connection = if connects { self.pool.acquire().await.ok() } else { None };
        if let Some(call) = call.filter(|_| part == 0) {
            self.wait(call.way, Vec::from_iter(key + 1..=key + call.needs)).await?;
        }
        self.at_source.count(sleep(LATENCY + LATENCY / 8 * (key % 5))).await;
        Ok(())
    }

    async fn wait(&self, way: Way, keys: Vec<Key>) -> Result<(), ()> {
        match way {
            Way::Directly => _ = self.cache.get_many(&keys).await.map_err(drop)?,
            Way::WithDeadline => _ = timeout(LATENCY * 3 / 2, self.cache.get_many(&keys)).await,
            Way::BesideQuery => {
                let query = async {
                    let _connection = self.pool.acquire().await;
                    sleep(LATENCY).await;
                };
                tokio::join!(biased; query, self.cache.get_many(&keys)).1.map_err(drop)?;
            }
            Way::InSpawnedTask => {
                let cache = self.cache.clone();
                let task = tokio::spawn(async move { cache.get_many(&keys).await.map_err(drop) });
                task.await.map_err(drop)??;
            }
            Way::InLoadingMethod => self.plain.get_or_insert_async(&0, async {}).await,
            Way::ThroughSecondCache => _ = self.second.get(&keys[0]).await.map_err(drop)?,
        }
        Ok(())
    }
}
