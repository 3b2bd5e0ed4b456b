//! Which queued job runs next, and whether on a free turn or on that of a loader which is waiting.

use tokio::time::Instant;

use super::Queue;
use crate::loading_cache::job::Id;
use crate::loading_cache::turns::holders::{Awaited, Loan};
use crate::loading_cache::turns::nested::Maker;

/// While callers are waiting, one turn in this many goes to a refresh. With none, a value that
/// never expires would stay as it is for as long as the overload lasts.
const BACKGROUND_SHARE: u64 = 16;

/// A queued job that is to get a turn.
pub(super) struct Choice {
    pub(super) job: Id,
    /// The job whose loader is waiting for it, if one is known to be.
    pub(super) needed_by: Option<Id>,
    /// `None` for a free turn.
    pub(super) loan: Option<Loan>,
}

impl Queue {
    /// The safest ways come first. `downstream` lists the caches that this one's loaders wait for.
    pub(super) fn choose(
        &mut self,
        now: Instant,
        downstream: impl Fn() -> Vec<Id>,
    ) -> Option<Choice> {
        self.loan_to_child(now)
            .or_else(|| self.free_turn(now, &downstream))
            .or_else(|| self.loan_to_senior(now))
            .or_else(|| self.loan_across_caches(&downstream))
            .or_else(|| self.loan_to_stranger(now))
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
        // Children normally go first. But in overload a new loader begins just before they run out,
        // so that its own children are queued by then and no turn stands idle.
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

    /// When the oldest loader is about to run out of time, its children get the turns of the other
    /// waiting loaders too. It is better that one loader ends in time than that all end late.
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

    /// Two caches may ask each other. A loader that waits for the other cache may then depend on a
    /// job that one of that cache's loaders has queued here.
    fn loan_across_caches(&mut self, downstream: impl Fn() -> Vec<Id>) -> Option<Choice> {
        let lender = self.holders.idle(Awaited::OtherCache).next();
        let lender = lender.or_else(|| self.holders.idle(Awaited::Foreign).next())?;
        let own = self.cache;
        let others = || downstream().into_iter().filter(|&cache| cache != own).collect();
        let (job, loader) = self.next_nested(others)?;
        self.risky_loan(lender, job, Some(loader))
    }

    /// Any caller may hold the guard for which a loader is waiting, and a loader that waits for a
    /// hung key must not keep the others from the source. Strangers may work on about half of the
    /// turns. If they all block on the pool, the other half lets lenders finish and free it.
    fn loan_to_stranger(&mut self, now: Instant) -> Option<Choice> {
        let (strangers, most) = (self.holders.tally.strangers, (self.limit / 2).max(1));
        let first = |awaited| self.holders.idle(awaited).next();
        // A call from inside a loading method is likely to be the awaited one, so it goes at once.
        if let Some(lender) = first(Awaited::Foreign).filter(|_| strangers <= most)
            && let Some(job) = self.leaders.next_in_order(&self.waiting)
        {
            return self.risky_loan(lender, job, None);
        }
        if strangers >= most {
            return None;
        }
        // Once one foreign load is slow, every idle loader lends. A stranger often comes to wait for
        // that same load, and if each had to find it slow anew, new callers would arrive faster than
        // the search for the guard's holder got on.
        if self.holders.tally.slow_foreign > 0 {
            let kinds = [Awaited::Foreign, Awaited::OtherCache, Awaited::OwnCache];
            let lender = kinds.into_iter().find_map(first)?;
            let has_turn = |job| self.holders.job(job).is_some();
            let job =
                self.per_key.next().or_else(|| self.lane.next_unserved(&self.waiting, has_turn))?;
            return self.risky_loan(lender, job, None);
        }
        // One of the loaders that wait for a hung job keeps its turn, so that it can finish and give
        // back a connection.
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

    /// The next job that a loader of one of `caches` needs, and that loader.
    fn next_nested(&mut self, caches: impl Fn() -> Vec<Id>) -> Option<(Id, Id)> {
        if self.nested.is_empty() {
            return None;
        }
        caches().into_iter().find_map(|cache| self.nested.next_in(cache, &self.waiting))
    }

    /// The next job for an outside caller, or else one that nobody waits for.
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
}
