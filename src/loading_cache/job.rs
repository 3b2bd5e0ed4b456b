//! What callers and the queue know about one call of a loader.

use std::any::Any;
use std::iter;
use std::sync::atomic::Ordering::{Relaxed, SeqCst};
use std::sync::atomic::{AtomicBool, AtomicU64, AtomicUsize};
use std::sync::{Arc, Weak};

use parking_lot::Mutex;
use tokio::time::Instant;

use super::turns::{Claim, Scheduler};
use crate::loads::{Runner, nesting};

/// Names a job or a claim, among those of all caches.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(super) struct Id(u64);

impl Id {
    pub(super) fn new() -> Self {
        static NEXT: AtomicU64 = AtomicU64::new(0);
        Self(NEXT.fetch_add(1, Relaxed))
    }
}

/// One call of a loader, for the loads of one key or of several. A task runs it.
pub(super) struct Job {
    pub(super) id: Id,
    pub(super) scheduler: Arc<Scheduler>,
    /// No task runs it: it stands for a load that a guard or a loading method leads.
    pub(super) is_foreign: bool,
    /// It calls the bulk loader.
    pub(super) is_bulk: bool,
    /// The loader that began this job, and its call, which may have stopped waiting.
    begun_by: Option<(Weak<Job>, Weak<LoaderCall>)>,
    /// How many keys it loads. This is final before its task starts.
    pub(super) keys: AtomicUsize,
    /// When it got its turn.
    began: Mutex<Option<Instant>>,
    /// The loader has been called, so it may have read the source.
    pub(super) has_called: AtomicBool,
    /// A thread is inside the loader at this moment.
    pub(super) is_on_thread: AtomicBool,
    /// The task was dropped before it had an answer.
    pub(super) is_lost: AtomicBool,
    /// The bulk loader returned keys that it was not asked for, so its absences are in doubt.
    pub(super) has_stray_keys: AtomicBool,
    /// How many of the loader's calls are waiting for the jobs of its own cache.
    pub(super) waits_for_own_cache: AtomicUsize,
    /// How many of them are waiting for the jobs of another cache.
    pub(super) waits_for_other_caches: AtomicUsize,
    /// How many of them are waiting for a foreign load, whose own needs are unknown.
    pub(super) waits_for_foreign: AtomicUsize,
}

/// A call of some loading cache that is made by a job's loader. It lives as long as that call.
pub(super) struct LoaderCall {
    pub(super) job: Arc<Job>,
}

impl LoaderCall {
    /// `None` outside a loader.
    pub(super) fn current() -> Option<Arc<Self>> {
        Some(Arc::new(Self { job: Job::of(nesting::current_task()?) }))
    }
}

impl Job {
    /// A job whose task will ask for a turn.
    pub(super) fn new(
        scheduler: &Arc<Scheduler>,
        is_bulk: bool,
        begun_by: Option<&Arc<LoaderCall>>,
    ) -> Arc<Self> {
        let begun_by = begun_by.map(|call| (Arc::downgrade(&call.job), Arc::downgrade(call)));
        let job = Arc::new(Self { is_bulk, begun_by, ..Self::blank(scheduler) });
        scheduler.enter(&job);
        job
    }

    /// The time of a foreign load counts from when a loading cache first meets it.
    pub(super) fn foreign(scheduler: &Arc<Scheduler>, now: Instant) -> Arc<Self> {
        Arc::new(Self {
            is_foreign: true,
            began: Mutex::new(Some(now)),
            has_called: true.into(),
            ..Self::blank(scheduler)
        })
    }

    fn blank(scheduler: &Arc<Scheduler>) -> Self {
        Self {
            id: Id::new(),
            scheduler: Arc::clone(scheduler),
            is_foreign: false,
            is_bulk: false,
            begun_by: None,
            keys: 0.into(),
            began: Mutex::new(None),
            has_called: false.into(),
            is_on_thread: false.into(),
            is_lost: false.into(),
            has_stray_keys: false.into(),
            waits_for_own_cache: 0.into(),
            waits_for_other_caches: 0.into(),
            waits_for_foreign: 0.into(),
        }
    }

    pub(super) fn of(runner: Arc<dyn Runner>) -> Arc<Self> {
        (runner as Arc<dyn Any + Send + Sync>).downcast().expect("every runner is a job")
    }

    pub(super) fn begin(&self, now: Instant) {
        *self.began.lock() = Some(now);
    }

    pub(super) fn has_begun(&self) -> bool {
        self.began.lock().is_some()
    }

    /// A task ends its own job at the timeout. If that has not happened by this moment, a quarter
    /// of the timeout later, the task's runtime is not running, or the load is foreign.
    pub(super) fn overdue_at(&self) -> Option<Instant> {
        let timeout = self.scheduler.timeout?;
        (*self.began.lock())?.checked_add(timeout.saturating_add(timeout / 4))
    }

    pub(super) fn is_overdue(&self, now: Instant) -> bool {
        self.overdue_at().is_some_and(|overdue_at| overdue_at <= now)
    }

    pub(super) fn key_count(&self) -> usize {
        self.keys.load(SeqCst)
    }

    /// The job whose loader began this one, for as long as it waits for it.
    fn waiting_parent(&self) -> Option<Arc<Self>> {
        let (parent, call) = self.begun_by.as_ref()?;
        parent.upgrade().filter(|_| call.strong_count() > 0)
    }
}

impl Runner for Job {
    fn attend(self: Arc<Self>) -> Box<dyn Send + Sync> {
        let claim = || Claim::new(&self.scheduler, [&self], LoaderCall::current().as_deref());
        Box::new((!self.is_foreign).then(claim))
    }

    fn holds_up(&self, other: &dyn Runner) -> bool {
        let Some(other) = (other as &dyn Any).downcast_ref::<Self>() else { return false };
        self.id == other.id
            || iter::successors(self.waiting_parent(), |job| job.waiting_parent())
                .any(|job| job.id == other.id)
    }
}
