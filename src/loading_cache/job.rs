//! What callers and the queue know about one call of a loader.

use std::any::Any;
use std::iter;
use std::pin::{Pin, pin};
use std::sync::atomic::Ordering::{Relaxed, SeqCst};
use std::sync::atomic::{AtomicBool, AtomicU64, AtomicUsize};
use std::sync::{Arc, OnceLock, Weak};
use std::time::Duration;

use parking_lot::Mutex;
use tokio::time::Instant;

use super::away::Away;
use super::patience;
use super::turns::{Claim, Scheduler};
use crate::loads::{LoadId, Runner, nesting};

/// Names a job or a claim, among those of all caches.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(super) struct Id(u64);

impl Id {
    pub(super) const LOWEST: Self = Self(0);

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
    /// The last load of its only key timed out, not long ago.
    pub(super) is_suspect: bool,
    /// For each key, a name that all of its loads in progress share. Only with a limit and a timeout:
    /// without one, loads that hang would keep their key at its cap for ever.
    pub(super) capped_keys: Mutex<Vec<LoadId>>,
    /// From when it stays in the queue only while a caller waits for it.
    pub(super) expires_at: Option<Instant>,
    /// How many keys it loads. This is final before its task starts.
    pub(super) keys: AtomicUsize,
    /// When it got its turn, or came back from the second level.
    began: Mutex<Option<Instant>>,
    /// Set when its task is spawned, if the cache has a second level and a timeout.
    pub(super) away: OnceLock<Arc<Away>>,
    /// A `refresh` began it, so it takes no answer from a second level.
    pub(super) is_reload: AtomicBool,
    /// It is waiting for a turn, and will look in the second level again before it answers.
    pub(super) will_look_again: AtomicBool,
    /// The loader has been called, so it may have read the source.
    pub(super) has_called: AtomicBool,
    /// A thread is inside the loader at this moment.
    pub(super) is_on_thread: AtomicBool,
    /// One of the loader's calls of a cache has woken it since its task last ran.
    pub(super) is_woken_by_call: AtomicBool,
    /// The task was dropped before it had an answer.
    pub(super) is_lost: AtomicBool,
    /// The bulk loader returned keys that it was not asked for, so its absences are in doubt.
    pub(super) has_stray_keys: AtomicBool,
}

/// A call of some loading cache that is made by a job's loader. It lives as long as that call.
pub(super) struct LoaderCall {
    pub(super) job: Arc<Job>,
    /// The call is not in the loader itself, but goes through a handle that the loader has cloned. The
    /// loader may be waiting for it, or may have gone on with its own work.
    pub(super) is_from_spawned_task: bool,
}

impl LoaderCall {
    /// `cloned_by` is the job whose loader cloned the handle. `None` if no loader is behind the call.
    pub(super) fn current(cloned_by: &Weak<Job>) -> Option<Arc<Self>> {
        let inside = Job::current().map(|job| Self { job, is_from_spawned_task: false });
        let spawned = || Some(Self { job: cloned_by.upgrade()?, is_from_spawned_task: true });
        inside.or_else(spawned).map(Arc::new)
    }
}

impl Job {
    /// A job whose task will ask for a turn.
    pub(super) fn new(
        scheduler: &Arc<Scheduler>,
        is_bulk: bool,
        is_suspect: bool,
        begun_by: Option<&Arc<LoaderCall>>,
        now: Instant,
    ) -> Arc<Self> {
        let blank = Self::blank(scheduler);
        let job = Arc::new(Self {
            is_bulk,
            is_suspect,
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
            is_suspect: false,
            capped_keys: Mutex::default(),
            expires_at: None,
            keys: 0.into(),
            began: Mutex::new(None),
            away: OnceLock::new(),
            is_reload: false.into(),
            will_look_again: false.into(),
            has_called: false.into(),
            is_on_thread: false.into(),
            is_woken_by_call: false.into(),
            is_lost: false.into(),
            has_stray_keys: false.into(),
        }
    }

    /// The job whose loader this thread is inside of.
    pub(super) fn current() -> Option<Arc<Self>> {
        nesting::current_task().map(Self::of)
    }

    pub(super) fn of(runner: Arc<dyn Runner>) -> Arc<Self> {
        (runner as Arc<dyn Any + Send + Sync>).downcast().expect("every runner is a job")
    }

    pub(super) fn begin(&self, now: Instant) {
        *self.began.lock() = Some(now);
    }

    /// Notes that the job is back from the second level, and needs a turn.
    pub(super) fn queue(&self, now: Instant) {
        self.away.get().into_iter().for_each(|away| away.note_queued(now));
        *self.began.lock() = None;
    }

    pub(super) fn has_begun(&self) -> bool {
        self.began.lock().is_some()
    }

    pub(super) fn has_expired(&self, now: Instant) -> bool {
        self.expires_at.is_some_and(|expires_at| expires_at <= now)
    }

    /// The time since it got its turn.
    pub(super) fn age(&self, now: Instant) -> Option<Duration> {
        self.began.lock().map(|began| now.duration_since(began))
    }

    /// How long it is until the job seems to hang.
    pub(super) fn time_to_hang(&self, now: Instant) -> Duration {
        let grace = if self.is_suspect { Duration::ZERO } else { self.scheduler.grace() };
        grace.saturating_sub(self.age(now).unwrap_or_default())
    }

    /// A task ends its own job at the timeout. If that has not happened by this moment, a quarter
    /// of the timeout later, the task's runtime is not running, or the load is foreign.
    pub(super) fn overdue_at(&self) -> Option<Instant> {
        let timeout = self.scheduler.timeout?;
        let sign_of_life = self.away.get().and_then(|away| away.last_sign_of_life());
        sign_of_life.max(*self.began.lock())?.checked_add(timeout.saturating_add(timeout / 4))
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
        parent.upgrade().filter(|_| call.upgrade().is_some_and(|call| !call.is_from_spawned_task))
    }
}

impl Runner for Job {
    fn attend(self: Arc<Self>) -> Pin<Box<dyn Future<Output = ()> + Send + Sync>> {
        let made_by = LoaderCall::current(&Weak::new());
        let mut claim = Claim::new(&self.scheduler, [&self], made_by.as_deref());
        // The claim is dropped in the same way whether or not its caller has had an answer.
        claim.never_count_as_giving_up();
        Box::pin(async move { claim.wait_for(pin!(patience::until_task_is_overdue(&self))).await })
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
