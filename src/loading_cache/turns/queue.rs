//! The state behind a limit, and the choice of the job that gets the next turn.

use std::mem;
use std::sync::Arc;
use std::task::{Poll, Waker};
use std::time::Duration;

use tokio::time::Instant;

use super::detours::Detours;
use super::holders::{Awaited, Holders, Loan};
use super::lane::Lane;
use super::nested::{Maker, Nested};
use super::overload::Overload;
use super::per_key::PerKey;
use super::waiting::Waiting;
use crate::loading_cache::job::{Id, Job};

/// While callers are waiting, one turn in this many goes to a refresh. With none, a value that
/// never expires would stay as it is for as long as the overload lasts.
const BACKGROUND_SHARE: u64 = 16;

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

/// A queued job that is to get a turn.
struct Choice {
    job: Id,
    needed_by: Option<Id>,
    /// `None` for a free turn.
    loan: Option<Loan>,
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
        // The task is about to set the job's time anew.
        Poll::Ready(self.holders.begin_anew(job))
    }

    pub(super) fn pause(&mut self, job: Id) {
        // If the leader that a loader may be waiting for has had no turn for the grace period, the
        // stranger to whom the loader has lent its own may be what is in the way.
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
            if was_answered && job.seniority != job.id {
                self.nested_job_time = age;
            }
        }
        self.take_queued(job);
    }

    /// Gives away each turn that is free or can be lent, and returns the wakers of all who have news.
    /// `downstream` lists the caches that this one's loaders may be waiting for.
    pub(super) fn hand_out_turns(&mut self, downstream: impl Fn() -> Vec<Id>) -> Vec<Waker> {
        self.overload.count(self.holders.tally);
        if !self.waiting.is_empty() || self.holders.has_news() {
            let now = Instant::now();
            self.holders.frozen(now).into_iter().for_each(|job| self.leave(job));
            while let Some(choice) = (self.loan_to_child(now))
                .or_else(|| self.free_turn(now, &downstream))
                .or_else(|| self.loan_to_senior(now))
                .or_else(|| self.loan_across_caches(&downstream))
                .or_else(|| self.loan_to_stranger(now))
            {
                self.offer_turn(choice, now);
            }
            self.overload.count(self.holders.tally);
        }
        mem::take(&mut self.holders.to_wake)
    }

    /// The usual loan: a loader's turn goes to a job that the loader is waiting for.
    fn loan_to_child(&mut self, now: Instant) -> Option<Choice> {
        while let Some(lender) = self.holders.next_newly_idle() {
            let maker = Maker::of(self.holders.job(lender)?);
            if self.holders.is_idle_for(lender, Awaited::OwnCache)
                && self.senior_in_a_hurry(now).is_some_and(|senior| senior != maker)
            {
                self.holders.look_again(lender);
                return self.loan_to_senior_from(lender).or_else(|| self.loan_to_child(now));
            }
            if let Some(job) = self.nested.next_for(maker, &self.waiting) {
                // If that job is held back, the turn can still go to another.
                self.holders.look_again(lender);
                let loan = Loan { lender, is_firm: false, is_to_stranger: false };
                return Some(Choice { job, needed_by: Some(lender), loan: Some(loan) });
            }
            self.holders.lend_to_running_child(lender);
        }
        None
    }

    /// What has begun is finished first: lenders go on, and then the jobs that loaders need.
    fn free_turn(&mut self, now: Instant, downstream: impl Fn() -> Vec<Id>) -> Option<Choice> {
        while self.holders.tally.turns < self.limit && self.holders.resume_next() {}
        if self.holders.tally.turns >= self.limit {
            return None;
        }
        let for_anyone = |job| Choice { job, needed_by: None, loan: None };
        let is_admitted = self.overload.admits(self.holders.tally.opening, self.limit);
        // In overload a loader begins just before the nested jobs run out, so that its own are
        // queued by then.
        if is_admitted
            && self.overload.patience(now).is_some()
            && (1..self.limit).contains(&self.nested.backlog(self.cache))
            && let Some(job) = self.next_for_anyone(now)
        {
            return Some(for_anyone(job));
        }
        if let Some((job, loader)) = self.next_nested(downstream) {
            return Some(Choice { job, needed_by: Some(loader), loan: None });
        }
        is_admitted.then(|| self.next_for_anyone(now))?.map(for_anyone)
    }

    /// When the oldest loader is about to run out of time, it gets the turns of the others too.
    fn loan_to_senior(&mut self, now: Instant) -> Option<Choice> {
        let lender = self.holders.idle(Awaited::OwnCache).next()?;
        self.senior_in_a_hurry(now)?;
        self.loan_to_senior_from(lender)
    }

    fn loan_to_senior_from(&mut self, lender: Id) -> Option<Choice> {
        let (job, loader) = self.nested.next_in(self.cache, &self.waiting)?;
        self.risky_loan(lender, job, Some(loader))
    }

    /// The oldest loader that needs a queued job, if working off all such jobs would take more than
    /// half of the time that it, or its caller, has left.
    fn senior_in_a_hurry(&self, now: Instant) -> Option<Maker> {
        let senior = self.nested.oldest(self.cache)?;
        let job = self.holders.job(senior.loader)?;
        let time_left = job.scheduler.hangs.as_ref()?.time_allowed().saturating_sub(job.age(now)?);
        let rounds = self.nested.backlog(self.cache) as f64 / self.limit as f64;
        let secs_needed = rounds * self.nested_job_time.as_secs_f64();
        (secs_needed > time_left.as_secs_f64() / 2.0).then_some(senior)
    }

    /// A loader that waits for another cache may be waiting for what that one's loaders need here.
    fn loan_across_caches(&mut self, downstream: impl Fn() -> Vec<Id>) -> Option<Choice> {
        let lender = self.holders.idle(Awaited::OtherCache).next();
        let lender = lender.or_else(|| self.holders.idle(Awaited::Foreign).next())?;
        let own = self.cache;
        let others = || downstream().into_iter().filter(|&cache| cache != own).collect();
        let (job, loader) = self.next_nested(others)?;
        self.risky_loan(lender, job, Some(loader))
    }

    /// Any caller may hold the guard for which a loader is waiting, and a loader that waits for a
    /// hung key must not keep the others from the source. About half of the turns may be lent so.
    fn loan_to_stranger(&mut self, now: Instant) -> Option<Choice> {
        let (strangers, most) = (self.holders.tally.strangers, (self.limit / 2).max(1));
        let first = |awaited| self.holders.idle(awaited).next();
        let (foreign, slow_foreign) = (first(Awaited::Foreign), first(Awaited::SlowForeign));
        // The call of a loading method is likely to be the awaited one, so it need not wait for long.
        if let Some(lender) = foreign.filter(|_| strangers <= most)
            && let Some(job) = self.leaders.next_in_order(&self.waiting)
        {
            return self.risky_loan(lender, job, None);
        }
        if strangers >= most {
            return None;
        }
        if let Some(lender) = slow_foreign {
            let has_turn = |job| self.holders.job(job).is_some();
            let job =
                self.per_key.next().or_else(|| self.lane.next_unserved(&self.waiting, has_turn))?;
            return self.risky_loan(lender, job, None);
        }
        // One of them keeps its turn, so that it can give back a connection.
        let lender = self.holders.idle(Awaited::HungJob).nth(1)?;
        let job = self.next_for_anyone(now)?;
        self.risky_loan(lender, job, None)
    }

    /// Lends a turn to a job that the lender is not known to be waiting for.
    fn risky_loan(&self, lender: Id, job: Id, needed_by: Option<Id>) -> Option<Choice> {
        let has_timeout = self.holders.job(lender)?.scheduler.timeout.is_some();
        let is_firm = has_timeout && needed_by != Some(lender);
        let loan = Loan { lender, is_firm, is_to_stranger: needed_by.is_none() };
        Some(Choice { job, needed_by, loan: Some(loan) })
    }

    fn next_nested(&mut self, caches: impl Fn() -> Vec<Id>) -> Option<(Id, Id)> {
        if self.nested.is_empty() {
            return None;
        }
        caches().into_iter().find_map(|cache| self.nested.next_in(cache, &self.waiting))
    }

    fn next_for_anyone(&mut self, now: Instant) -> Option<Id> {
        let Self { lane, waiting, .. } = self;
        let background = waiting.oldest_in_background();
        (background.filter(|_| (self.turns_given + 1).is_multiple_of(BACKGROUND_SHARE)))
            .or_else(|| self.per_key.next())
            .or_else(|| match self.overload.patience(now) {
                Some(patience) => lane.next_in_overload(waiting, now, patience),
                None => lane.next_in_order(waiting),
            })
            .or(background)
            .or(waiting.last_abandoned())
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
