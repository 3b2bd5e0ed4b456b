//! The state behind a limit: the jobs that wait, those that have begun, and the claims on them.

mod choice;

use std::mem;
use std::sync::Arc;
use std::task::{Poll, Waker};
use std::time::Duration;

use tokio::time::Instant;

use self::choice::Choice;
use super::detours::Detours;
use super::holders::Holders;
use super::lane::Lane;
use super::nested::{Maker, Nested};
use super::overload::Overload;
use super::per_key::PerKey;
use super::waiting::Waiting;
use crate::loading_cache::job::{Id, Job};

pub(super) struct Queue {
    cache: Id,
    limit: usize,
    pub(super) holders: Holders,
    pub(super) overload: Overload,
    pub(super) detours: Detours,
    pub(super) waiting: Waiting,
    pub(super) per_key: PerKey,
    /// Every claim but those of this cache's own loaders.
    lane: Lane,
    /// The claims that were made inside the loader of a loading method.
    leaders: Lane,
    nested: Nested,
    turns_given: u64,
    /// How long the last job took that was begun for a loader.
    nested_job_time: Duration,
}

impl Queue {
    pub(super) fn new(cache: Id, limit: usize) -> Self {
        Self {
            cache,
            limit,
            holders: Holders::default(),
            overload: Overload::default(),
            waiting: Waiting::default(),
            detours: Detours::default(),
            per_key: PerKey::new(limit),
            lane: Lane::default(),
            leaders: Lane::default(),
            nested: Nested::default(),
            turns_given: 0,
            nested_job_time: Duration::ZERO,
        }
    }

    /// Queues a job that is back from a detour. Returns false if it has been dropped meanwhile.
    pub(super) fn enter_late(&mut self, job: &Arc<Job>) -> bool {
        let Some(detour) = self.detours.get(job.id) else { return false };
        let (background_room, abandoned_room) = (detour.background_room, detour.abandoned_room);
        job.queue(Instant::now());
        self.waiting.add(job);
        for (claim, maker) in detour.claims.clone() {
            self.waiting.claim(job.id);
            self.line_up(claim, &[job.id], maker);
        }
        match background_room {
            Some(room) => self.put_in_background(job.id, room),
            None => self.file_if_unclaimed(job.id, abandoned_room),
        }
        true
    }

    /// Puts a claim in line, and keeps in `jobs` only those that may yet need a turn.
    pub(super) fn add_claim(
        &mut self,
        claim: Id,
        jobs: &mut Vec<Id>,
        maker: Option<Maker>,
        is_by_leader: bool,
    ) {
        jobs.retain(|&job| match self.detours.claim(job, claim, maker) {
            Some(false) => false,
            is_new => self.waiting.claim(job) || is_new.is_some(),
        });
        if !jobs.is_empty() {
            self.line_up(claim, jobs, maker);
            if is_by_leader {
                self.leaders.push(claim, jobs, Instant::now());
            }
        }
    }

    fn line_up(&mut self, claim: Id, jobs: &[Id], maker: Option<Maker>) {
        if maker.is_none_or(|maker| maker.cache != self.cache) {
            self.lane.push(claim, jobs, Instant::now());
        }
        if let Some(maker) = maker {
            self.nested.push(claim, maker, jobs);
            self.holders.note_need(maker.loader);
        }
    }

    pub(super) fn remove_claim(&mut self, claim: Id, jobs: &[Id], maker: Option<Maker>) {
        self.lane.remove(claim);
        self.leaders.remove(claim);
        maker.into_iter().for_each(|maker| self.nested.remove(claim, maker));
        // A call that is begun and dropped, to warm the cache, has all of its keys loaded.
        let room = self.limit.max(jobs.len());
        for &job in jobs {
            self.holders.to_wake.extend(self.detours.unclaim(job, claim, room));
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
        self.holders.to_wake.extend(queued.waker);
        if self.waiting.is_oversized() {
            (self.waiting, self.lane, self.leaders) = Default::default();
        }
        Some(queued.job)
    }

    pub(super) fn poll_turn(&mut self, job: Id, waker: Waker) -> Poll<bool> {
        if let Some(queued) = self.waiting.get_mut(job) {
            queued.waker = Some(waker);
            return Poll::Pending;
        }
        // The job's timeout starts only now, so it will be the last to become overdue.
        Poll::Ready(self.holders.begin_anew(job))
    }

    pub(super) fn pause(&mut self, job: Id) {
        // This loader may be waiting for a loading method whose own call is still queued, while the
        // stranger that has its turn is blocked on the pool. After the grace period the loader gets
        // one turn beyond the limit, which it can then lend to that call.
        if self.holders.pause(job)
            && !self.leaders.is_empty()
            && self.holders.has_lent_to_stranger(job)
            && self.holders.tally.turns <= self.limit
        {
            self.holders.leave_chain(job);
        }
    }

    pub(super) fn leave(&mut self, job: Id) {
        if let Some(job) = self.holders.remove(job) {
            let age = job.age(Instant::now()).unwrap_or_default();
            let was_answered = job.scheduler.timeout.is_none_or(|timeout| age < timeout);
            self.per_key.end_turn(&job, was_answered);
            let was_nested = job.seniority != job.id;
            if was_answered && was_nested {
                self.nested_job_time = age;
            }
        }
        self.take_queued(job);
    }

    /// Gives away each turn that is free or can be lent, and returns the wakers of the tasks concerned.
    /// `downstream` lists the caches that this one's loaders may be waiting for.
    pub(super) fn hand_out_turns(&mut self, downstream: impl Fn() -> Vec<Id>) -> Vec<Waker> {
        self.overload.count(self.holders.tally);
        if !self.waiting.is_empty() || self.holders.has_news() {
            let now = Instant::now();
            self.holders.frozen(now).into_iter().for_each(|job| self.leave(job));
            while let Some(choice) = self.choose(now, &downstream) {
                self.offer_turn(choice, now);
            }
            self.overload.count(self.holders.tally);
        }
        mem::take(&mut self.holders.to_wake)
    }

    /// Gives the turn to a job, unless that has to be dropped or held back.
    fn offer_turn(&mut self, Choice { job, needed_by, loan }: Choice, now: Instant) {
        let queued = self.waiting.get_mut(job).expect(ONLY_QUEUED);
        let full_account = self.per_key.full_account(&queued.job, needed_by.is_some());
        // A task drops its own job when that expires, but not if its runtime has stopped running.
        if queued.claims == 0 && (full_account.is_some() || queued.job.has_expired(now)) {
            self.take_queued(job);
        } else if let Some(account) = full_account {
            self.per_key.hold_back(&queued.job, account);
            self.waiting.take_from_background(job);
        } else {
            let job = self.take_queued(job).expect(ONLY_QUEUED);
            job.begin(now);
            self.per_key.begin_turn(&job);
            self.holders.add(job, loan, needed_by);
            self.turns_given += 1;
        }
    }
}

const ONLY_QUEUED: &str = "only queued jobs are chosen";
