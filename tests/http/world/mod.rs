//! A seeded simulation of the five rules in `docs/http.md`, in virtual time.
//!
//! Each seed runs mixed traffic against an origin that slows, hangs and fails, then a crowd, and
//! then an outage. A failure prints its seed, and `SIMULATION_SEEDS=17` runs that seed alone. The
//! layer's hasher is random, so what a full cache evicts may differ between runs. This runs many:
//!
//! ```text
//! SIMULATION_SEEDS=0..20000 cargo test --features http,tokio --test http five_rules
//! ```

mod client;
mod plan;
mod site;

use std::collections::HashMap;
use std::sync::Arc;
use std::sync::atomic::{AtomicU32, Ordering::Relaxed};
use std::time::Duration;

use parking_lot::Mutex;
use sharded_lfu::http::{CacheHandle, CacheStats};
use tokio::time::sleep;

use self::client::{Client, Seen};
use self::plan::{App, Plan, TRAFFIC};
use self::site::{Fault, Page, Site};
use crate::simulation::{
    Arrivals, Callers, Dice, Spacing, check, explain_failure_with, paused_runtime, run_seeds,
};

/// Long enough for the slowest client, and for every task that the layer has started.
const SETTLING: Duration = Duration::from_secs(600);

pub struct World {
    plan: Plan,
    site: Arc<Site>,
    app: App,
    cache: CacheHandle,
    /// For each page, the version that was current at its last purge.
    purged: Mutex<HashMap<Page, u32>>,
    visits: AtomicU32,
}

impl World {
    fn new(dice: &mut Dice) -> Arc<Self> {
        let plan = Plan::random(dice);
        explain_failure_with(plan.clone());
        let site = Site::new(plan.clone(), dice.fork());
        let (app, cache) = plan.app(&site);
        let purged = Mutex::new(site.versions.lock().clone());
        Arc::new(Self { plan, site, app, cache, purged, visits: 0.into() })
    }

    fn visit(self: &Arc<Self>, client: Client) -> impl Future<Output = Seen> + use<> {
        client.visit(Arc::clone(self), self.visits.fetch_add(1, Relaxed))
    }

    async fn mixed_traffic(self: &Arc<Self>, dice: &mut Dice) {
        let spacing = dice.pick(&[Spacing::Random, Spacing::Bursts(4), Spacing::Bursts(12)]);
        let mut arrivals = Arrivals::new(spacing, TRAFFIC / 80, TRAFFIC, dice.fork());
        let mut callers = Callers::default();
        while arrivals.next().await {
            let patience = dice.maybe(25, |dice| dice.span(Duration::ZERO, 6 * self.plan.latency));
            let visit = self.visit(Client::random(self, dice));
            callers.spawn(patience, async { _ = visit.await });
            if dice.percent(6) {
                // Lets the requests so far reach the origin, so that the purge meets them in flight.
                sleep(dice.span(Duration::ZERO, 3 * self.plan.latency)).await;
                self.publish(dice);
            }
            let CacheStats { bytes, bytes_in_flight, .. } = self.cache.stats();
            let Plan { capacity, budget, .. } = self.plan;
            check!(bytes <= capacity, "rule 3: {bytes} bytes are stored");
            check!(bytes_in_flight <= capacity + budget, "rule 3: {bytes_in_flight} in flight");
        }
        self.settle(callers).await;
    }

    fn publish(&self, dice: &mut Dice) {
        let page = dice.pick(&self.plan.pages);
        let version = *self.site.versions.lock().entry(page).and_modify(|v| *v += 1).or_default();
        let prefix = format!("http://a.test/{page:?}/");
        match dice.roll(0..=3) {
            0 => self.cache.purge_tag(&format!("{page:?}")),
            1 => self.cache.purge_prefix(&prefix.parse().unwrap()),
            2 => self.cache.purge(&(prefix + "page").parse().unwrap()),
            _ => return,
        }
        self.purged.lock().insert(page, version);
    }

    async fn settle(&self, mut callers: Callers) {
        check!(callers.end_within(SETTLING).await, "rule 2: a client hangs");
        sleep(SETTLING).await;
        let left = self.cache.stats().bytes_in_flight;
        check!(left == 0, "rule 3: {left} bytes stay in flight");
    }

    /// Anonymous clients, some slow and some impatient, behind one whose answer is its own.
    async fn crowd(self: &Arc<Self>, dice: &mut Dice) {
        let (anonymous, mut callers) =
            (Client::anonymous(Page::Home, "?crowd"), Callers::default());
        let line = dice.pick(&["cookie: session=ada", "x-draw: 400", "x-draw: 500", "x-draw: 403"]);
        let first = self.visit(anonymous.clone().with(line));
        callers.spawn(None, async { _ = first.await });
        let first_id = self.visits.load(Relaxed);
        for _ in 0..12 {
            let pause = Duration::from_secs(dice.pick(&[0, 20]));
            let visit = self.visit(Client { pause, ..anonymous.clone() });
            let patience = dice.maybe(30, |dice| dice.span(Duration::ZERO, 4 * self.plan.latency));
            callers.spawn(patience, async {
                check!(visit.await == Seen::Page, "rule 1: a member of a crowd got no page");
            });
        }
        self.settle(callers).await;
        let calls = self.site.calls.lock().iter().filter(|call| call.visit.id >= first_id).count();
        check!(calls == 1, "rule 4: a crowd behind `{line}` cost {calls} calls");
    }

    async fn outage(self: &Arc<Self>, dice: &mut Dice) {
        self.cache.purge_all();
        let (client, mut callers) = (Client::anonymous(Page::Public, ""), Callers::default());
        self.visit(client.clone()).await;
        if self.cache.stats().urls == 0 {
            return;
        }
        // With a new version, the origin cannot answer with a 304.
        self.site.versions.lock().entry(Page::Public).and_modify(|version| *version += 1);
        for _ in 0..3 {
            let fault = dice.pick(&Fault::ALL);
            *self.site.fault.lock() = Some(fault);
            sleep(dice.span(Duration::from_secs(6), Duration::from_secs(40))).await;
            for _ in 0..dice.roll(1..=4) {
                let visit = self.visit(client.clone());
                callers.spawn(None, async move {
                    check!(visit.await == Seen::Page, "rule 5: no page in spite of {fault:?}");
                });
            }
            sleep(self.plan.latency).await;
        }
        self.settle(callers).await;
    }
}

#[test]
fn the_five_rules_hold() {
    let mut all_stats = Vec::new();
    run_seeds(0..300, |seed| {
        paused_runtime().block_on(async {
            let dice = &mut Dice::new(seed);
            let world = World::new(dice);
            world.mixed_traffic(dice).await;
            all_stats.push(world.cache.stats());
            world.crowd(dice).await;
            world.outage(dice).await;
        });
    });
    let paths: [fn(&CacheStats) -> u64; 6] = [
        |stats| stats.hits,
        |stats| stats.coalesced,
        |stats| stats.revalidated,
        |stats| stats.stale,
        |stats| stats.evictions,
        |stats| stats.origin_failures,
    ];
    let totals = paths.map(|count| all_stats.iter().map(count).sum::<u64>());
    let is_tried = |&total: &u64| total >= all_stats.len() as u64 / 10;
    assert!(all_stats.len() < 100 || totals.iter().all(is_tried), "hardly tried: {totals:?}");
}
