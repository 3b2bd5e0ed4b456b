//! What callers and the queue know about one call of a loader.

use std::any::Any;
use std::iter;
use std::pin::Pin;
use std::sync::atomic::Ordering::{Relaxed, SeqCst};
use std::sync::atomic::{AtomicBool, AtomicU64, AtomicUsize};
use std::sync::{Arc, OnceLock, Weak};

use parking_lot::Mutex;
use tokio::time::Instant;

use super::patience;
use super::turns::{Claim, Scheduler};
use crate::loads::{LoadId, Runner, nesting};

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
    /// The id of the outermost job that this one was begun for, which may be itself.
    pub(super) seniority: Id,
    /// Unless it is a bulk job, a name that all of its key's loads in progress share.
    pub(super) only_key: OnceLock<LoadId>,
    /// From when it stays in the queue only while a caller waits for it.
    pub(super) expires_at: Option<Instant>,
    /// How many keys it loads. This is final before its task starts.
    pub(super) keys: AtomicUsize,
    /// When it got its turn, or last showed that it is at work in the second level.
    began: Mutex<Option<Instant>>,
    /// Its callers count their time from no earlier than these. Only a second level sets them.
    late_starts: Mutex<LateStarts>,
    /// A `refresh` began it, so it takes no answer from a second level.
    pub(super) is_reload: AtomicBool,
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

#[derive(Clone, Copy, Default)]
pub(super) struct LateStarts {
    /// For the whole of a call.
    pub(super) call: Option<Instant>,
    /// For its wait for a turn.
    pub(super) queue: Option<Instant>,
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
        now: Instant,
    ) -> Arc<Self> {
        let blank = Self::blank(scheduler);
        let job = Arc::new(Self {
            is_bulk,
            begun_by: begun_by.map(|call| (Arc::downgrade(&call.job), Arc::downgrade(call))),
            seniority: begun_by.map_or(blank.id, |call| call.job.seniority),
            expires_at: scheduler.timeout.and_then(|timeout| now.checked_add(timeout)),
            ..blank
        });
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
        let id = Id::new();
        Self {
            id,
            scheduler: Arc::clone(scheduler),
            is_foreign: false,
            is_bulk: false,
            begun_by: None,
            seniority: id,
            only_key: OnceLock::new(),
            expires_at: None,
            keys: 0.into(),
            began: Mutex::new(None),
            late_starts: Mutex::default(),
            is_reload: false.into(),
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

    /// Notes that the job is back from the second level, and needs a turn.
    pub(super) fn queue(&self, now: Instant) {
        self.late_starts.lock().queue = Some(now);
        *self.began.lock() = None;
    }

    /// Gives the job's callers back the time between two moments.
    #[cfg(feature = "redis")]
    pub(super) fn excuse(&self, from: Instant, until: Instant) {
        *self.late_starts.lock().call.get_or_insert(from) += until - from;
    }

    pub(super) fn late_starts(&self) -> LateStarts {
        *self.late_starts.lock()
    }

    pub(super) fn has_begun(&self) -> bool {
        self.began.lock().is_some()
    }

    pub(super) fn has_expired(&self, now: Instant) -> bool {
        self.expires_at.is_some_and(|expires_at| expires_at <= now)
    }

    pub(super) fn has_timed_out(&self, now: Instant) -> bool {
        let began_and_timeout = self.began.lock().zip(self.scheduler.timeout);
        began_and_timeout.is_some_and(|(began, timeout)| now.duration_since(began) >= timeout)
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

    /// How many of the loader's calls wait for a foreign load, for its own cache, and for others.
    pub(super) fn waits(&self) -> [usize; 3] {
        [&self.waits_for_foreign, &self.waits_for_own_cache, &self.waits_for_other_caches]
            .map(|count| count.load(SeqCst))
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
    fn attend(self: Arc<Self>) -> Pin<Box<dyn Future<Output = ()> + Send + Sync>> {
        let mut claim = Claim::new(&self.scheduler, [&self], LoaderCall::current().as_deref());
        // The claim is dropped in the same way whether or not its caller has had an answer.
        claim.never_count_as_giving_up();
        Box::pin(async move {
            let _claim = claim;
            patience::until_task_is_overdue(&self).await;
        })
    }

    fn stand_in(&self) -> Arc<dyn Runner> {
        Self::foreign(&self.scheduler, Instant::now())
    }

    fn is_overdue_task(&self) -> bool {
        !self.is_foreign && self.overdue_at().is_some_and(|at| at <= Instant::now())
    }

    fn holds_up(&self, other: &dyn Runner) -> bool {
        let Some(other) = (other as &dyn Any).downcast_ref::<Self>() else { return false };
        self.id == other.id
            || iter::successors(self.waiting_parent(), |job| job.waiting_parent())
                .any(|job| job.id == other.id)
    }
}
