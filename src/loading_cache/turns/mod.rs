//! The limit on how many loaders run at once, and who gets the next turn.
//!
//! A *job* is one call of a loader, and a *turn* is the right to run one. There are as many turns as
//! the limit. What waits in line is a call's [`Claim`] on the jobs that it needs, and not the job
//! itself. So a job moves up when a caller comes to wait for it, and drops out when its last caller
//! leaves.
//!
//! # Loaders that wait for other loads
//!
//! A loader keeps its turn until it ends. While it waits for another job of its cache, its *child*,
//! it lends the turn to that job, and is not polled until it has a turn again. This adds no deadlock,
//! because every loader that has begun is either running or waiting for the job that runs in its
//! place.
//!
//! A loader may also wait for a *foreign* load, which is one that a guard or a loading method leads.
//! The cache cannot see which job that leader needs, so the turn may have to go to a *stranger*: a
//! job that no loader is known to need.
//!
//! A loan to any job but a child is a risk, because that job may block on a connection which the
//! lender holds, and such a block looks just like a slow query. If there is a timeout, the loan is
//! *firm*: the lender keeps to the limit, and the timeout ends any deadlock. If not, the lender goes
//! on beyond the limit after the [grace period](grace).
//!
//! A loader may also be woken while a child has its turn: by a deadline of its own, or by a query
//! that it runs beside the wait. It then gets the next free turn, or goes on after the grace period,
//! because it may have to give back a connection that the child needs.

mod claim;
#[cfg_attr(not(feature = "redis"), allow(dead_code, reason = "only Redis is a second level"))]
mod detours;
mod grace;
mod holders;
mod lane;
mod nested;
mod overload;
mod per_key;
mod queue;
mod waiting;

use std::collections::{BTreeMap, HashMap};
use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::SeqCst;
use std::sync::{Arc, Weak};
use std::task::{Context, Poll};
use std::time::Duration;

use parking_lot::Mutex;
use tokio::time::Instant;

pub(super) use self::claim::Claim;
pub(super) use self::holders::Turn;
use self::queue::Queue;
use super::hangs::Hangs;
use super::job::{Id, Job};
use crate::loads::LoadId;
use crate::removal::FirstPanic;

/// The part of a loading cache that its jobs, and those of other caches, can refer to.
pub(super) struct Scheduler {
    id: Id,
    /// See [`Settings::time_to_wait`](super::settings::Settings::time_to_wait).
    pub(super) timeout: Option<Duration>,
    /// Its jobs join the queue only once they have looked in a second level.
    has_second_level: bool,
    /// This is `None` without a timeout.
    pub(super) hangs: Option<Hangs>,
    /// This is `None` without a limit.
    queue: Option<Mutex<Queue>>,
    /// The caches that this one's loaders have waited for.
    callees: Mutex<HashMap<Id, Weak<Scheduler>>>,
    /// How many calls of its loaders are waiting for a guard or a loading method.
    foreign_waits: AtomicUsize,
}

impl Scheduler {
    pub(super) fn new(
        limit: Option<usize>,
        timeout: Option<Duration>,
        has_second_level: bool,
    ) -> Arc<Self> {
        let id = Id::new();
        Arc::new(Self {
            id,
            timeout,
            has_second_level,
            hangs: timeout.map(|timeout| Hangs::new(timeout, limit)),
            queue: limit.map(|limit| Mutex::new(Queue::new(id, limit))),
            callees: Mutex::default(),
            foreign_waits: 0.into(),
        })
    }

    pub(super) fn has_limit(&self) -> bool {
        self.queue.is_some()
    }

    /// Takes in a new job, which gets no turn until it is claimed or put in the background. This
    /// wakes nobody, so it may be called under a shard's lock.
    pub(super) fn enter(&self, job: &Arc<Job>) {
        match &self.queue {
            Some(queue) if !self.has_second_level => return queue.lock().waiting.add(job),
            Some(queue) => queue.lock().detours.add(job.id),
            None => {}
        }
        job.begin(Instant::now());
    }

    /// Queues a job that the second level could not answer. False if it has been dropped meanwhile.
    #[cfg_attr(not(feature = "redis"), allow(dead_code, reason = "only Redis is a second level"))]
    pub(super) fn join_queue(&self, job: &Arc<Job>) -> bool {
        self.update(|queue| queue.enter_late(job)).unwrap_or(true)
    }

    /// For a job that is in the second level: ready once it is dropped because nobody wants it.
    #[cfg(feature = "redis")]
    pub(super) fn poll_dropped(&self, job: &Job, context: &Context<'_>) -> Poll<()> {
        let Some(queue) = &self.queue else { return Poll::Pending };
        let waker = context.waker().clone();
        queue.lock().detours.poll_dropped(job.id, waker)
    }

    /// Ends the turn of a job that goes back to the second level.
    #[cfg(feature = "redis")]
    pub(super) fn end_turn(&self, job: &Job) {
        self.update(|queue| queue.leave(job.id));
    }

    /// Whether a key has as many turns as one may have. This may be called under a shard's lock.
    pub(super) fn is_key_full(&self, key: LoadId) -> bool {
        self.queue.as_ref().is_some_and(|queue| queue.lock().per_key.is_key_full(key))
    }

    /// Lets jobs run although nobody waits for them. `room` bounds how many such jobs are queued.
    pub(super) fn run_in_background(&self, jobs: impl IntoIterator<Item = Id>, room: usize) {
        self.update(|queue| jobs.into_iter().for_each(|job| queue.put_in_background(job, room)));
    }

    /// For the job's task: ready with whether the job has a turn, or has been dropped from the queue.
    pub(super) fn poll_turn(&self, job: &Job, context: &Context<'_>) -> Poll<bool> {
        let Some(queue) = &self.queue else { return Poll::Ready(true) };
        let waker = context.waker().clone();
        queue.lock().poll_turn(job.id, waker)
    }

    /// Notes that a job has been queued for the whole timeout, and so stays only while it is claimed.
    pub(super) fn expire(&self, job: &Job) {
        self.update(|queue| queue.expire(job.id));
    }

    /// For the job's task, before it polls the loader. If the turn is lent, the task is woken once
    /// it has one again.
    pub(super) fn resume(&self, job: &Job, context: &Context<'_>) -> Turn {
        let Some(queue) = &self.queue else { return Turn::Held };
        let waker = context.waker().clone();
        let was_woken_by_call = job.is_woken_by_call.swap(false, SeqCst);
        let turn = queue.lock().holders.resume(job.id, waker, was_woken_by_call);
        if matches!(turn, Turn::Lent { .. }) {
            // Another turn may be free.
            self.update(|_| ());
        }
        turn
    }

    /// For the job's task, when the loader has returned `Pending`.
    pub(super) fn pause(&self, job: &Job) {
        self.update(|queue| queue.pause(job.id));
    }

    /// Ends a job's turn, or its wait for one.
    pub(super) fn leave(&self, job: &Job) {
        self.update(|queue| {
            queue.leave(job.id);
            queue.detours.remove(job.id)
        });
    }

    /// Changes the queue, if there is one, and hands out the turns that are then free.
    fn update<R>(&self, change: impl FnOnce(&mut Queue) -> R) -> Option<R> {
        let mut queue = self.queue.as_ref()?.lock();
        let result = change(&mut queue);
        let downstream = || self.downstream().into_keys().collect();
        let wakers = queue.hand_out_turns(downstream);
        drop(queue);
        let mut first_panic = FirstPanic::default();
        wakers.into_iter().for_each(|waker| first_panic.catch(|| waker.wake()));
        first_panic.resume();
        Some(result)
    }

    /// Tells the caches that this one's loaders wait for that a caller has given up. They could not
    /// tell otherwise, because a loader that has begun goes on waiting.
    fn pass_on_giving_up(&self, since: Instant) {
        for cache in self.downstream().values() {
            cache.update(|queue| queue.overload.note_giving_up(since));
        }
    }

    /// Notes that a loader of this cache is waiting for `callee`.
    fn note_call(&self, callee: &Arc<Self>) {
        let mut callees = self.callees.lock();
        if callees.insert(callee.id, Arc::downgrade(callee)).is_some() {
            return;
        }
        if callees.len() == callees.capacity() {
            callees.retain(|_, callee| callee.strong_count() > 0);
        }
        drop(callees);
        // This may have closed a circle of caches, whose jobs can now borrow turns.
        callee.downstream().values().for_each(|cache| _ = cache.update(|_| ()));
    }

    /// Whether a wait for this cache may depend on a guard or a loading method.
    fn may_wait_for_foreign(&self) -> bool {
        let waits = |cache: &Self| cache.foreign_waits.load(SeqCst) > 0;
        waits(self) || self.downstream().values().any(|cache| waits(cache))
    }

    /// The caches that this one's loaders have waited for, directly or through others. They are in
    /// the order in which they were built, so that turns go out in the same order in every run.
    fn downstream(&self) -> BTreeMap<Id, Arc<Self>> {
        let callees_of =
            |cache: &Self| Vec::from_iter(cache.callees.lock().values().filter_map(Weak::upgrade));
        let (mut found, mut to_visit) = (BTreeMap::new(), callees_of(self));
        while let Some(cache) = to_visit.pop() {
            if found.insert(cache.id, Arc::clone(&cache)).is_none() {
                to_visit.extend(callees_of(&cache));
            }
        }
        found
    }
}
