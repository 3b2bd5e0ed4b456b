//! One or two loading caches, each with a source, and callers who check every answer that they get.

mod answers;
mod calls;
mod gauge;
mod hasher;
mod leaders;
mod ledger;
mod loaders;
mod plan;
mod settings;
mod tasks;
mod traffic;
mod value;
mod writes;

use std::hash::{DefaultHasher, Hash, Hasher};
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::sync::{Arc, Weak};
use std::time::Duration;

use parking_lot::Mutex;
use sharded_lfu::LoadingCache;
use tokio::runtime::Handle;
use tokio::time::{Instant, sleep};

pub use self::gauge::Gauge;
use self::hasher::CollidingHasher;
use self::ledger::Ledger;
use self::loaders::Fault;
pub use self::plan::{Plan, Poison};
use self::value::Value;
use crate::simulation::{Callers, Dice, History, Key, Source, check, explain_failure_with};

/// The mean time of a healthy query. Every other span is chosen as a multiple of it.
pub const LATENCY: Duration = Duration::from_millis(8);

/// The longest grace period of `max_concurrent_loads`.
pub const GRACE: Duration = Duration::from_secs(1);

/// Longer than the source needs for all the work of one seed, even if it does one query at a time.
const FOR_EVER: Duration = Duration::from_secs(600);

pub struct World {
    pub plan: Plan,
    sides: Vec<Side>,
    this: Weak<Self>,
    began: Instant,
    dice: Mutex<Dice>,
    /// The loaders that have panicked. A panic's message is its index here.
    panics: Mutex<Vec<Fault>>,
    /// Each value holds a clone, so the count shows whether any is left.
    value_count: Arc<()>,
    trace: Mutex<DefaultHasher>,
    is_closing: AtomicBool,
}

/// A cache, its source, and what is known about the two.
struct Side {
    cache: LoadingCache<Key, Value, Fault, CollidingHasher>,
    source: Arc<Source>,
    history: History,
    ledger: Ledger,
    /// Counts the cache's own loaders. Guards and loading methods are not subject to its limit.
    at_source: Gauge,
}

impl World {
    pub fn new(plan: Plan, dice: &mut Dice) -> Arc<Self> {
        explain_failure_with(plan.clone());
        Arc::new_cyclic(|this| {
            let sides = plan.sides.iter().enumerate().map(|(side, planned)| {
                let source = Arc::new(Source::new(planned.source.clone(), dice.fork()));
                Side {
                    cache: planned.settings.build(this, side),
                    history: History::new(Arc::clone(&source)),
                    ledger: Ledger::new(plan.keys, planned.settings.earliest_takeover()),
                    at_source: Gauge::new(planned.settings.limit),
                    source,
                }
            });
            Self {
                sides: sides.collect(),
                plan,
                this: this.clone(),
                began: Instant::now(),
                dice: Mutex::new(dice.fork()),
                panics: Mutex::default(),
                value_count: Arc::default(),
                trace: Mutex::default(),
                is_closing: AtomicBool::new(false),
            }
        })
    }

    /// Cancels the calls that may never end, checks that nothing is left behind, and returns a hash
    /// of all that has happened.
    pub async fn close(self: Arc<Self>, hung: Callers) -> u64 {
        drop(hung);
        self.wait_until_idle().await;
        self.sides.iter().for_each(|side| side.cache.cache().assert_invariants());
        let (trace, value_count) = (self.trace.lock().finish(), Arc::clone(&self.value_count));
        self.is_closing.store(true, Relaxed);
        drop(self);
        sleep(LATENCY).await;
        let tasks = Handle::current().metrics().num_alive_tasks();
        check!(tasks == 0, "rule 3: {tasks} tasks have outlived their caches");
        let values = Arc::strong_count(&value_count) - 1;
        check!(values == 0, "rule 3: {values} values have outlived their caches");
        trace
    }

    async fn wait_until_idle(&self) {
        let tasks = || self.sides.iter().map(|side| side.cache.stats().tasks).sum::<usize>();
        let mut pause = LATENCY;
        sleep(pause).await;
        while tasks() > 0 && pause < FOR_EVER {
            pause *= 2;
            sleep(pause).await;
        }
        check!(tasks() == 0, "rule 1: {} loads never end", tasks());
    }

    /// Whether poison, hung leaders and stalled tasks are still at work.
    fn is_in_trouble(&self) -> bool {
        self.began.elapsed() < self.plan.trouble_lasts
    }

    fn record(&self, event: impl Hash) {
        (self.began.elapsed(), event).hash(&mut *self.trace.lock());
    }
}
