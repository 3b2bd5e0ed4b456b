//! The state behind a limit, and the choice of the job that gets the next turn.

use std::mem;
use std::sync::Arc;
use std::task::{Poll, Waker};
use std::time::Duration;

use hashlink::LinkedHashMap;
use tokio::time::Instant;

use super::detours::Detours;
use super::holders::{Holders, Tenure, TurnUse};
use super::lane::Lane;
use super::nested::{Maker, Nested};
use super::overload::Overload;
use super::per_key::PerKey;
use super::waiting::Waiting;
use crate::loading_cache::job::{Id, Job};

/// While callers are waiting, one turn in this many goes to a refresh. With none, a value that
/// never expires would stay as it is for as long as the overload lasts.
const BACKGROUND_SHARE: u64 = 16;

/// A task that has not run this long after it got its turn may be on a runtime that has stopped.
const TIME_TO_START: Duration = Duration::from_millis(5);

pub(super) struct Queue {
    limit: usize,
    pub(super) holders: Holders,
    pub(super) overload: Overload,
    waiting: Waiting,
    pub(super) detours: Detours,
    per_key: PerKey,
    /// Every claim.
    lane: Lane,
    nested: Nested,
    /// The claims of loaders whose wait is over, each with the job that wants its turn back.
    resuming: LinkedHashMap<Id, (Id, Waker)>,
    turns_given: u64,
    /// Some loader has needed another job of this cache.
    has_lent: bool,
    /// The last job to get a turn, and when, until its loader has first paused.
    starting: Option<(Id, Instant)>,
    to_wake: Vec<Waker>,
}

impl Queue {
    pub(super) fn new(limit: usize) -> Self {
        Self {
            limit,
            holders: Holders::new(limit),
            overload: Overload::default(),
            waiting: Waiting::default(),
            detours: Detours::default(),
            per_key: PerKey::new(limit),
            lane: Lane::default(),
            nested: Nested::default(),
            resuming: LinkedHashMap::new(),
            turns_given: 0,
            has_lent: false,
            starting: None,
            to_wake: Vec::new(),
        }
    }

    pub(super) fn enter(&mut self, job: &Arc<Job>) {
        self.waiting.add(job);
    }

    /// Queues a job that is back from a detour. Returns false if it has been dropped meanwhile.
    pub(super) fn enter_late(&mut self, job: &Arc<Job>) -> bool {
        let Some(detour) = self.detours.get(job.id) else { return false };
        let now = Instant::now();
        job.queue(now);
        self.waiting.add(job);
        for (&claim, &maker) in &detour.claims {
            self.waiting.claim(job.id);
            self.lane.push(claim, &[job.id], now);
            maker.into_iter().for_each(|maker| self.nested.push(claim, maker, &[job.id]));
        }
        match detour.background_room {
            Some(room) => self.put_in_background(job.id, room),
            None => self.file_if_unclaimed(job.id, detour.abandoned_room),
        }
        true
    }

    /// Puts a claim in line, and keeps in `jobs` only those that may yet need a turn.
    pub(super) fn add_claim(&mut self, claim: Id, jobs: &mut Vec<Id>, maker: Option<Maker>) {
        jobs.retain(|&job| match self.detours.claim(job, claim, maker) {
            Some(false) => false,
            is_new => self.waiting.claim(job) || is_new.is_some(),
        });
        if !jobs.is_empty() {
            self.lane.push(claim, jobs, Instant::now());
            maker.into_iter().for_each(|maker| self.nested.push(claim, maker, jobs));
        }
    }

    pub(super) fn remove_claim(&mut self, claim: Id, jobs: &[Id], maker: Option<Maker>) {
        self.lane.remove(claim);
        maker.into_iter().for_each(|maker| self.nested.remove(claim, maker));
        // A call that is begun and dropped, to warm the cache, has all of its keys loaded.
        let room = self.limit.max(jobs.len());
        for &job in jobs {
            self.to_wake.extend(self.detours.unclaim(job, claim, room));
            let Some(queued) = self.waiting.get_mut(job) else { continue };
            queued.claims -= 1;
            self.file_if_unclaimed(job, room);
        }
    }

    pub(super) fn put_in_background(&mut self, job: Id, room: usize) {
        self.detours.put_in_background(job, room);
        for displaced in self.waiting.put_in_background(job, room) {
            self.file_if_unclaimed(displaced, self.limit);
        }
    }

    /// Drops a job that has expired, unless a caller is waiting for it.
    pub(super) fn expire(&mut self, job: Id) {
        if self.waiting.get_mut(job).is_some_and(|queued| queued.claims == 0) {
            self.take_queued(job);
        }
    }

    fn file_if_unclaimed(&mut self, job: Id, room: usize) {
        let Some(queued) = self.waiting.get_mut(job).filter(|it| it.claims == 0) else { return };
        if queued.job.has_expired(Instant::now()) {
            self.take_queued(job);
        } else {
            self.waiting.abandon(job, room).into_iter().for_each(|job| _ = self.take_queued(job));
        }
    }

    /// Takes a job out of the queue, and wakes its task to see what has become of it.
    fn take_queued(&mut self, job: Id) -> Option<Arc<Job>> {
        let queued = self.waiting.remove(job)?;
        self.per_key.forget_queued(&queued.job);
        self.to_wake.extend(queued.waker);
        if self.waiting.is_oversized() {
            (self.waiting, self.lane) = Default::default();
        }
        Some(queued.job)
    }

    pub(super) fn poll_turn(&mut self, job: Id, waker: Waker) -> Poll<bool> {
        if let Some(queued) = self.waiting.get_mut(job) {
            queued.waker = Some(waker);
            return Poll::Pending;
        }
        // The task is about to set the job's time anew.
        Poll::Ready(self.holders.begin_anew(job))
    }

    /// Ready once a job whose loader has waited may go on working.
    pub(super) fn poll_resume(&mut self, claim: Id, job: Id, waker: Waker) -> Poll<()> {
        if self.holders.may_have_lent(job) && !self.holders.has_idle() {
            self.resuming.replace(claim, (job, waker));
            return Poll::Pending;
        }
        self.cancel_resume(claim);
        self.set_use(job, TurnUse::Working);
        Poll::Ready(())
    }

    pub(super) fn cancel_resume(&mut self, claim: Id) {
        self.resuming.remove(&claim);
    }

    pub(super) fn set_use(&mut self, job: Id, usage: TurnUse) {
        self.starting.take_if(|(starting, _)| *starting == job);
        self.holders.set_use(job, usage);
    }

    pub(super) fn leave(&mut self, job: Id) {
        self.starting.take_if(|(starting, _)| *starting == job);
        if let Some(job) = self.holders.remove(job) {
            self.per_key.end_turn(&job);
        }
        self.take_queued(job);
    }

    /// Gives each free turn away, and returns the wakers of all who have news. `downstream` lists the
    /// caches whose loaders' claims may borrow a turn.
    pub(super) fn hand_out_turns(&mut self, downstream: impl Fn() -> Vec<Id>) -> Vec<Waker> {
        if !self.waiting.is_empty() || !self.resuming.is_empty() {
            let now = Instant::now();
            self.holders.frozen(now).into_iter().for_each(|job| self.leave(job));
            while self.holders.has_idle() {
                if let Some((_, (job, waker))) = self.resuming.pop_front() {
                    self.set_use(job, TurnUse::Working);
                    self.to_wake.push(waker);
                } else if let Some((job, tenure)) = self.next_for_loader(&downstream) {
                    self.has_lent = true;
                    self.give_turn(job, now, tenure);
                } else if let Some(job) = self.next_for_anyone(now) {
                    self.offer_turn(job, now);
                } else {
                    break;
                }
            }
        }
        mem::take(&mut self.to_wake)
    }

    fn next_for_loader(&mut self, downstream: impl Fn() -> Vec<Id>) -> Option<(Id, Tenure)> {
        if self.nested.is_empty() {
            return None;
        }
        let next_of = |cache| self.nested.next(cache, &self.waiting, &self.holders);
        downstream().into_iter().find_map(next_of)
    }

    fn next_for_anyone(&mut self, now: Instant) -> Option<Id> {
        let Self { holders, lane, waiting, .. } = self;
        if !holders.has_unowned() {
            // Any caller may be the one that holds the guard for which a loader is waiting.
            let next = || lane.next_unserved(waiting, |job| holders.contains(job));
            return holders.has_spare().then(|| self.per_key.next().or_else(next))?;
        }
        // A loader may turn out to need many turns. If a crowd of those began together in overload,
        // most would end too late, so each gets to make its claims before the next one begins.
        let patience = self.overload.patience(now);
        let is_starting = self.starting.is_some_and(|(_, at)| now - at < TIME_TO_START);
        if patience.is_some() && self.has_lent && is_starting {
            return None;
        }
        let background = waiting.oldest_in_background();
        (background.filter(|_| (self.turns_given + 1).is_multiple_of(BACKGROUND_SHARE)))
            .or_else(|| self.per_key.next())
            .or_else(|| match patience {
                Some(patience) => lane.next_in_overload(waiting, now, patience),
                None => lane.next_in_order(waiting),
            })
            .or(background)
            .or(waiting.last_abandoned())
    }

    /// Gives the turn to a job, unless that has to be dropped or held back.
    fn offer_turn(&mut self, job: Id, now: Instant) {
        let queued = self.waiting.get_mut(job).expect(ONLY_QUEUED);
        let is_key_full = self.per_key.is_full(&queued.job);
        // A task drops its own job when that expires, but not if its runtime has stopped running.
        if queued.claims == 0 && (is_key_full || queued.job.has_expired(now)) {
            self.take_queued(job);
        } else if is_key_full {
            self.per_key.hold_back(&queued.job);
            self.waiting.take_from_background(job);
        } else {
            self.give_turn(job, now, Tenure::Owned);
        }
    }

    fn give_turn(&mut self, job: Id, now: Instant, tenure: Tenure) {
        let job = self.take_queued(job).expect(ONLY_QUEUED);
        job.begin(now);
        self.starting = Some((job.id, now));
        self.per_key.begin_turn(&job);
        self.holders.add(job, tenure);
        self.turns_given += 1;
    }
}

const ONLY_QUEUED: &str = "only queued jobs are chosen";
