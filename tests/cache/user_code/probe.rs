//! A cache in which every piece of user code reports to the running test.

use std::cell::{Cell, RefCell};
use std::hash::{Hash, Hasher};
use std::rc::Rc;
use std::time::Duration;

use sharded_lfu::{Builder, Clock, ManualClock, ShardedLfu};

use crate::support::Setup;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum UserCode {
    Hash,
    Eq,
    Clone,
    Drop,
    Weigher,
    MissCost,
    ExpireAfter,
    Clock,
    Closure,
    Loader,
    Listener,
}

type Watcher = Rc<dyn Fn(UserCode)>;

thread_local! {
    static WATCHER: RefCell<Option<Watcher>> = const { RefCell::new(None) };
    static LIVE_PROBES: Cell<isize> = const { Cell::new(0) };
}

impl UserCode {
    pub fn runs(self) {
        if let Some(watcher) = WATCHER.with_borrow(Clone::clone) {
            watcher(self);
        }
    }
}

/// Calls `watcher` whenever `work` runs user code. `work` must catch its own panics.
pub fn watching<R>(watcher: impl Fn(UserCode) + 'static, work: impl FnOnce() -> R) -> R {
    WATCHER.set(Some(Rc::new(watcher)));
    let result = work();
    WATCHER.take();
    result
}

/// The probes that this thread has made and not dropped.
pub fn live_probes() -> isize {
    LIVE_PROBES.get()
}

/// A key, or a value that is its own weight.
#[derive(Debug)]
pub struct Probe(pub usize);

pub fn probe(number: usize) -> Probe {
    LIVE_PROBES.set(live_probes() + 1);
    Probe(number)
}

impl Hash for Probe {
    fn hash<H: Hasher>(&self, state: &mut H) {
        UserCode::Hash.runs();
        self.0.hash(state);
    }
}

impl PartialEq for Probe {
    fn eq(&self, other: &Self) -> bool {
        UserCode::Eq.runs();
        self.0 == other.0
    }
}

impl Eq for Probe {}

impl Clone for Probe {
    fn clone(&self) -> Self {
        UserCode::Clone.runs();
        probe(self.0)
    }
}

impl Drop for Probe {
    fn drop(&mut self) {
        LIVE_PROBES.set(live_probes() - 1);
        UserCode::Drop.runs();
    }
}

pub struct ProbeClock(pub ManualClock);

impl Clock for ProbeClock {
    fn now(&self) -> Duration {
        UserCode::Clock.runs();
        self.0.now()
    }
}

pub type Probed = ShardedLfu<Probe, Probe>;

pub fn probed(setup: Setup, capacity: usize) -> Builder<Probe, Probe> {
    setup.builder(capacity).weigher(|_, value: &Probe| {
        UserCode::Weigher.runs();
        value.0
    })
}
