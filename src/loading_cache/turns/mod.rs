//! The limit on how many loaders run at once, and who gets the next turn.
//!
//! What waits in line is a call's [`Claim`] on the jobs that it needs, and not the job itself. So a
//! job moves up when a caller comes to wait for it, and drops out when its last caller leaves.
//!
//! # Loaders that wait for other loads
//!
//! Such a loader is not using the source, but it keeps its turn. If any queued job could have that,
//! the loader might never get one back: the newcomer may block on a connection that the loader
//! holds. The turn is lent only to a job that the loader may be waiting for, and those are known by
//! who claims them: the loaders of this cache, or of any cache that its loaders have called. A
//! loader that waits for another cache lends nothing, unless some other cache calls back into this one.
//!
//! What the leader of a foreign load needs is unknown. So while loaders wait for one, a single job
//! at a time may work beyond their turns, and each call may have one such job.

mod claim;
#[cfg_attr(not(feature = "redis"), allow(dead_code, reason = "only Redis is a second level"))]
mod detours;
mod holders;
mod lane;
mod nested;
mod overload;
mod per_key;
mod queue;
mod waiting;

use std::collections::{BTreeMap, HashMap};
use std::sync::{Arc, Weak};
use std::task::{Context, Poll};
use std::time::Duration;

use parking_lot::Mutex;
use tokio::time::Instant;

pub(super) use self::claim::Claim;
use self::holders::TurnUse;
use self::queue::Queue;
use super::job::{Id, Job};
use crate::removal::FirstPanic;

/// The part of a loading cache that its jobs, and those of other caches, can refer to.
pub(super) struct Scheduler {
    id: Id,
    /// See [`Settings::time_to_wait`](super::settings::Settings::time_to_wait).
    pub(super) timeout: Option<Duration>,
    /// Its jobs join the queue only once they have looked in a second level.
    has_second_level: bool,
    /// Only with a limit.
    queue: Option<Mutex<Queue>>,
    /// The caches that this one's loaders have waited for.
    callees: Mutex<HashMap<Id, Weak<Scheduler>>>,
}

impl Scheduler {
    pub(super) fn new(
        limit: Option<usize>,
        timeout: Option<Duration>,
        has_second_level: bool,
    ) -> Arc<Self> {
        let queue = limit.map(|limit| Mutex::new(Queue::new(limit)));
        Arc::new(Self {
            id: Id::new(),
            timeout,
            has_second_level,
            queue,
            callees: Mutex::default(),
        })
    }

    pub(super) fn has_limit(&self) -> bool {
        self.queue.is_some()
    }

    /// Takes in a new job, which gets no turn until it is claimed or put in the background. This
    /// wakes nobody, so it may be called under a shard's lock.
    pub(super) fn enter(&self, job: &Arc<Job>) {
        match &self.queue {
            Some(queue) if !self.has_second_level => return queue.lock().enter(job),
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

    /// For the job's task, before it polls the loader. False if the job was so long overdue that
    /// its turn has gone to another.
    pub(super) fn still_has_turn(&self, job: &Job) -> bool {
        self.queue.as_ref().is_none_or(|queue| queue.lock().holders.contains(job.id))
    }

    /// Notes what a job's loader is waiting for, when that has changed or the loader has paused.
    pub(super) fn note_use(&self, job: &Job) {
        self.update(|queue| {
            let usage = match job.waits() {
                [0, 0, 0] => TurnUse::Working,
                [0, 0, _] => TurnUse::AwaitsOtherCache,
                [0, _, _] => TurnUse::AwaitsOwnCache,
                _ => TurnUse::AwaitsForeign,
            };
            queue.set_use(job.id, usage);
        });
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
        for cache in callee.downstream().values() {
            let is_called_back = cache.is_called_back();
            cache.update(|queue| queue.holders.is_called_back |= is_called_back);
        }
    }

    /// Whether a wait for another cache may come to depend on a job of this one.
    fn is_called_back(&self) -> bool {
        let calls_back =
            |other: &Arc<Self>| other.id != self.id && other.callees.lock().contains_key(&self.id);
        self.downstream().values().any(calls_back)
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
