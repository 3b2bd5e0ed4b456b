//! The rules of `LoadingCache` for a source in trouble, with Redis between the callers and it.
//!
//! The source and the callers live in virtual time. That moves on only when Redis has answered, so
//! the results do not depend on how busy the machine is.

use std::io;
use std::sync::atomic::{AtomicU32, Ordering::SeqCst};
use std::sync::{Arc, mpsc};
use std::time::Duration;

use futures_lite::future;
use sharded_lfu::ShardedLfu;
use sharded_lfu::redis::NearCache;
use tokio::time::{self, Instant};
use tokio::{runtime, task};

use crate::rig::*;
use crate::server::Server;
use crate::simulation::{
    Arrivals, Callers, Dice, Health, Phases, Source, SourcePlan, Spacing, check,
    explain_failure_with, run_seeds,
};

const LATENCY: Duration = Duration::from_millis(500);

/// One round trip to Redis takes at most this much virtual time.
const STEP: Duration = Duration::from_millis(20);

#[derive(Clone, Copy, Debug)]
struct Plan {
    limit: u32,
    timeout: Duration,
    /// How long a caller waits, if it ever gives up.
    patience: Option<Duration>,
    /// The demand as a multiple of what the source can serve.
    demand: f64,
    is_redis_down: bool,
}

struct World {
    plan: Plan,
    replica: Replica,
    next_key: AtomicU32,
    answered: Arc<AtomicU32>,
}

/// Counts a loader until it ends or is cancelled.
struct Running(Arc<AtomicU32>);

impl Drop for Running {
    fn drop(&mut self) {
        self.0.fetch_sub(1, SeqCst);
    }
}

fn simulate(seed: u64, phases: Phases, scenario: impl AsyncFnOnce(&World, &mut Dice)) {
    let mut dice = Dice::new(seed);
    let plan = Plan {
        limit: dice.pick(&[1, 2, 4]),
        timeout: dice.span(LATENCY * 4, LATENCY * 8),
        patience: dice.maybe(75, |dice| dice.span(LATENCY * 4, LATENCY * 8)),
        demand: dice.pick(&[1.2, 2.0, 3.0]),
        is_redis_down: seed % 3 == 2,
    };
    explain_failure_with(plan);
    let (mut server, spare) = (Server::start(), Server::start());
    let runtime = runtime::Builder::new_current_thread().enable_all().start_paused(true).build();
    runtime.unwrap().block_on(async {
        // While a blocking task runs, tokio does not skip ahead to the next timer by itself.
        let (_running, ended) = mpsc::channel::<()>();
        task::spawn_blocking(move || ended.recv());

        let replica = connect(&server, plan, phases, &mut dice).await;
        let pacer =
            Database::new().replica(if plan.is_redis_down { &spare } else { &server }).await;
        if plan.is_redis_down {
            server.kill();
        }
        let pass_time = async {
            loop {
                catch_up(&pacer).await;
                time::advance(STEP).await;
            }
        };
        let world = World { plan, replica, next_key: AtomicU32::new(0), answered: Arc::default() };
        future::or(scenario(&world, &mut dice), pass_time).await;
    });
}

async fn connect(server: &Server, plan: Plan, phases: Phases, dice: &mut Dice) -> Replica {
    let (limit, running) = (plan.limit as usize, Arc::new(AtomicU32::new(0)));
    let source = SourcePlan {
        rows: 10_000,
        capacity: limit,
        pool: limit,
        latency: LATENCY,
        phases,
        loses_replies: true,
    };
    let source = Arc::new(Source::new(source, dice.fork()));
    let builder = NearCache::builder(ShardedLfu::new(64), move |key: u64| {
        let at_once = running.fetch_add(1, SeqCst) + 1;
        check!(at_once <= plan.limit, "rule 2: {at_once} loaders ran at once");
        let (running, source) = (Running(Arc::clone(&running)), Arc::clone(&source));
        async move {
            let rows = source.connect().await.query(&[key as u32]).await;
            drop(running);
            rows.map(|_| Some(key)).map_err(|_| io::Error::other("the source is down"))
        }
    });
    let builder = patient(builder).max_concurrent_loads(limit).load_timeout(plan.timeout);
    builder.connect(&server.url(), "rows").await.unwrap()
}

impl World {
    /// Callers come for this long, each for a key of its own. Returns how many were answered.
    async fn ask_for(&self, span: Duration, callers: &mut Callers, dice: &mut Dice) -> u32 {
        let Plan { limit, timeout, patience, demand, .. } = self.plan;
        let gap = LATENCY.div_f64(demand * f64::from(limit));
        let mut arrivals = Arrivals::new(Spacing::Steady, gap, span, dice.fork());
        let before = self.answered.load(SeqCst);
        while arrivals.next().await {
            let (replica, answered) = (self.replica.clone(), Arc::clone(&self.answered));
            let (key, began) = (u64::from(self.next_key.fetch_add(1, SeqCst)), Instant::now());
            callers.spawn(patience, async move {
                answered.fetch_add(replica.get(&key).await.is_ok().into(), SeqCst);
                let took = began.elapsed();
                check!(took <= timeout * 2 + STEP * 10, "rule 1: a call took {took:?}");
            });
            let (tasks, waiting) = (self.replica.stats().loading.tasks, callers.waiting());
            // Beside the live callers, there are loads that run, that are kept queued, and that store.
            let most = waiting + 3 * limit as usize + 2;
            check!(tasks <= most, "rule 3: {tasks} tasks for {waiting} callers");
        }
        self.answered.load(SeqCst) - before
    }

    async fn check_share_of_capacity(&self, callers: &mut Callers, dice: &mut Dice) {
        self.ask_for(LATENCY * 20, callers, dice).await;
        let answered = self.ask_for(LATENCY * 30, callers, dice).await;
        let share = f64::from(answered) / f64::from(30 * self.plan.limit);
        check!(share >= 0.8, "rule 2: only {share:.2} of the capacity served callers");
        let has_ended = callers.end_within(self.plan.timeout * 3).await;
        check!(has_ended, "rule 1: a call never ended");
    }
}

#[test]
#[ignore = "needs redis-server"]
fn overload_costs_only_the_excess() {
    run_seeds(0..3, |seed| {
        simulate(seed, Phases::default(), async |world, dice| {
            world.check_share_of_capacity(&mut Callers::default(), dice).await;
        });
    });
}

#[test]
#[ignore = "needs redis-server"]
fn calls_end_and_work_stays_bounded_while_the_source_hangs_and_then_it_recovers() {
    let outage = LATENCY * 20;
    run_seeds(3..6, |seed| {
        simulate(seed, Phases(vec![(Health::Hung, outage)]), async |world, dice| {
            let mut callers = Callers::default();
            let answered = world.ask_for(outage - LATENCY, &mut callers, dice).await;
            check!(answered == 0, "the source answered {answered} callers while it hung");
            world.check_share_of_capacity(&mut callers, dice).await;
        });
    });
}
