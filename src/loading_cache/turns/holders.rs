//! The jobs that have begun, and which of them runs on whose turn.
//!
//! The jobs that share a turn form a chain, in which each has lent it to the next. Only the last of
//! them runs, so there are as many turns in use as there are chains. That job is *idle* if its loader
//! is itself waiting for a load, and then the turn can be lent on.

use std::mem;
use std::sync::Arc;
use std::sync::atomic::Ordering::SeqCst;
use std::task::{Poll, Waker};

use hashlink::{LinkedHashMap, LinkedHashSet};
use tokio::time::Instant;

use crate::loading_cache::job::{Id, Job};

/// What a loader is waiting for. It can wait for several at once.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Awaited {
    OwnCache,
    /// A job of either kind of cache that seems to hang.
    HungJob,
    OtherCache,
    /// A guard or a loading method, whose leader might need any job.
    Foreign,
    /// A foreign load that is taking long, perhaps because the leader's job has no turn.
    SlowForeign,
}

impl Awaited {
    pub(super) const ALL: [Self; 5] =
        [Self::OwnCache, Self::HungJob, Self::OtherCache, Self::Foreign, Self::SlowForeign];
}

/// How many calls wait for each kind of [`Awaited`].
pub(super) type Waits = [usize; Awaited::ALL.len()];

/// Whether a loader may be polled.
pub(in crate::loading_cache) enum Turn {
    Held,
    /// The loader goes on without a turn after the grace period, unless the loan is firm.
    Lent {
        is_firm: bool,
    },
    /// The job was so long overdue that its turn has gone to another.
    Lost,
}

#[derive(Clone, Copy)]
pub(super) struct Loan {
    pub(super) lender: Id,
    /// The lender stays within the limit however long it is kept waiting, and its timeout ends a
    /// deadlock.
    pub(super) is_firm: bool,
    /// No loader is known to need the borrower.
    pub(super) is_to_stranger: bool,
}

struct Holder {
    job: Arc<Job>,
    waker: Option<Waker>,
    /// Wakes a call of the loader that has its answer, but may return only once the loader has a turn.
    call_waker: Option<Waker>,
    borrowed: Option<Loan>,
    lent_to: Option<Id>,
    waits: Waits,
    /// The loader is being polled, or has been woken for that.
    is_awake: bool,
    /// Something other than its own call woke the loader while a child had its turn, and it has not
    /// been polled since.
    is_held_back: bool,
    /// The job was begun for an outside caller, and its loader has not yet needed a child.
    is_opening: bool,
    /// The jobs that have begun for the loader's present calls. Some may have ended.
    children: Vec<Id>,
}

impl Holder {
    fn is_waiting(&self) -> bool {
        self.waits.iter().any(|&calls| calls > 0)
    }

    /// Whether it has a turn that it is not using.
    fn is_idle(&self) -> bool {
        self.lent_to.is_none() && self.is_waiting() && !self.is_awake
    }

    fn tally(&self) -> Tally {
        let has_turn = self.lent_to.is_none();
        let is_stranger = self.borrowed.is_some_and(|loan| loan.is_to_stranger);
        Tally {
            turns: has_turn.into(),
            slow_foreign: (self.waits[Awaited::SlowForeign as usize] > 0).into(),
            opening: (has_turn && self.is_opening).into(),
            strangers: (has_turn && is_stranger && !self.is_waiting()).into(),
        }
    }
}

#[derive(Clone, Copy, Default)]
pub(super) struct Tally {
    /// The turns in use.
    pub(super) turns: usize,
    /// Those whose job [is opening](Holder::is_opening).
    pub(super) opening: usize,
    /// Those on which a [stranger](Loan::is_to_stranger) is working.
    pub(super) strangers: usize,
    /// The jobs that wait for a slow foreign load, whether or not they have lent their turn.
    pub(super) slow_foreign: usize,
}

#[derive(Default)]
pub(super) struct Holders {
    /// In the order in which they began.
    jobs: LinkedHashMap<Id, Holder>,
    pub(super) tally: Tally,
    /// The idle jobs, under each kind of [`Awaited`] that they wait for.
    idle: [LinkedHashSet<Id>; Awaited::ALL.len()],
    /// Jobs that have become idle, and for whose turn the queue has not yet looked for a borrower.
    newly_idle: Vec<Id>,
    /// Lenders that have been woken, and so want a turn again.
    resuming: LinkedHashSet<Id>,
    /// What this cache's loaders do when something other than their own call wakes them while a
    /// child has their turn. One that is finishing a query, as in `join!`, goes on waiting afterwards,
    /// and holding it back would only keep its connection from the child. One that has reached a
    /// deadline stops waiting and may begin a query, so it must be held back. The two look the same
    /// until they are polled, so each is taken to be like the last.
    lenders_work_beside: bool,
    pub(super) to_wake: Vec<Waker>,
}

impl Holders {
    /// Gives a job a free turn, or that of a lender.
    pub(super) fn add(&mut self, job: Arc<Job>, loan: Option<Loan>, needed_by: Option<Id>) {
        let id = job.id;
        let holder = Holder {
            job,
            waker: None,
            call_waker: None,
            borrowed: None,
            lent_to: None,
            waits: Default::default(),
            is_awake: false,
            is_held_back: false,
            is_opening: false,
            children: Vec::new(),
        };
        self.jobs.insert(id, holder);
        self.tally.turns += 1;
        self.change(id, |holder| holder.is_opening = needed_by.is_none());
        if let Some(parent) = needed_by.and_then(|parent| self.jobs.get_mut(&parent)) {
            parent.children.push(id);
        }
        loan.into_iter().for_each(|loan| self.lend(loan, id));
    }

    pub(super) fn remove(&mut self, job: Id) -> Option<Arc<Job>> {
        self.leave_chain(job);
        self.change(job, |holder| (holder.waits, holder.is_opening) = Default::default())?;
        self.tally.turns -= 1;
        Some(self.jobs.remove(&job)?.job)
    }

    pub(super) fn job(&self, job: Id) -> Option<&Job> {
        self.jobs.get(&job).map(|holder| &*holder.job)
    }

    /// Moves a job to the end of the order in which [`Self::frozen`] looks. Returns whether the job has
    /// a turn.
    pub(super) fn begin_anew(&mut self, job: Id) -> bool {
        self.jobs.to_back(&job).is_some()
    }

    /// Notes that a job's loader needs a queued job of this cache.
    pub(super) fn note_need(&mut self, job: Id) {
        self.change(job, |holder| holder.is_opening = false);
    }

    pub(super) fn begin_wait(&mut self, job: Id, awaited: Awaited) {
        self.change(job, |holder| {
            holder.waits[awaited as usize] += 1;
            holder.is_awake = false;
        });
    }

    /// A loader whose last wait ends is running already, so it has a turn even if none is free.
    pub(super) fn end_wait(&mut self, job: Id, awaited: Awaited) {
        let needs_turn = self.change(job, |holder| {
            // A call in a spawned task can outlast the turn in which it began.
            holder.waits[awaited as usize] = holder.waits[awaited as usize].saturating_sub(1);
            if !holder.is_waiting() {
                (holder.children, holder.call_waker, holder.is_held_back) = Default::default();
            }
            !holder.is_waiting() && holder.lent_to.is_some()
        });
        if needs_turn == Some(true) {
            self.lenders_work_beside = false;
            self.leave_chain(job);
        }
    }

    /// Says whether a loader that has been woken may be polled, and if not, lines it up for a turn.
    pub(super) fn resume(&mut self, job: Id, waker: Waker, was_woken_by_call: bool) -> Turn {
        let lent_to = self.change(job, |holder| {
            holder.waker = Some(waker);
            holder.is_awake = holder.lent_to.is_none();
            holder.lent_to
        });
        let Some(lent_to) = lent_to else { return Turn::Lost };
        let Some(borrower) = lent_to else { return Turn::Held };
        let loan = self.jobs[&borrower].borrowed.expect(IS_BORROWER);
        if !loan.is_firm && !loan.is_to_stranger {
            if self.lenders_work_beside {
                return Turn::Held;
            }
            self.jobs[&job].is_held_back |= !was_woken_by_call;
        }
        self.resuming.replace(job);
        Turn::Lent { is_firm: loan.is_firm }
    }

    /// Notes that a loader has returned `Pending`. Returns whether it had waited out the grace period
    /// for a turn, and has no need of one after all.
    pub(super) fn pause(&mut self, job: Id) -> bool {
        let state = self.change(job, |holder| {
            holder.is_awake = false;
            (mem::take(&mut holder.is_held_back), holder.call_waker.is_some())
        });
        let Some((was_held_back, false)) = state else { return false };
        self.lenders_work_beside |= was_held_back;
        self.resuming.remove(&job)
    }

    /// Ready once a call that has its answer may return to its loader. `waits` are that call's own. If
    /// they are all that the loader waits for, it is about to go on, and so needs a turn first.
    pub(super) fn poll_return(&mut self, job: Id, waits: Waits, waker: Waker) -> Poll<()> {
        let must_wait = |it: &&mut Holder| it.lent_to.is_some() && it.waits == waits;
        let Some(holder) = self.jobs.get_mut(&job).filter(must_wait) else {
            return Poll::Ready(());
        };
        holder.call_waker = Some(waker);
        // It no longer waits for its children, so the turn that it gets must not go back to one.
        holder.children.clear();
        self.resuming.replace(job);
        Poll::Pending
    }

    /// Gives a free turn to the lender that has wanted one for longest. Returns whether there is one.
    pub(super) fn resume_next(&mut self) -> bool {
        let Some(job) = self.resuming.pop_front() else { return false };
        self.leave_chain(job);
        self.wake(job);
        true
    }

    pub(super) fn has_lent_to_stranger(&self, job: Id) -> bool {
        let borrower = self.jobs.get(&job).and_then(|holder| holder.lent_to);
        borrower.and_then(|it| self.jobs[&it].borrowed).is_some_and(|loan| loan.is_to_stranger)
    }

    /// The idle jobs that wait for this, from the one that has been idle for longest.
    pub(super) fn idle(&self, awaited: Awaited) -> impl Iterator<Item = Id> {
        self.idle[awaited as usize].iter().copied()
    }

    pub(super) fn is_idle_for(&self, job: Id, awaited: Awaited) -> bool {
        self.idle[awaited as usize].contains(&job)
    }

    /// Whether a turn may change hands although no job is queued.
    pub(super) fn has_news(&self) -> bool {
        !(self.newly_idle.is_empty() && self.resuming.is_empty())
    }

    /// Has the queue look once more for a borrower of this job's turn.
    pub(super) fn look_again(&mut self, job: Id) {
        self.newly_idle.push(job);
    }

    pub(super) fn next_newly_idle(&mut self) -> Option<Id> {
        std::iter::from_fn(|| self.newly_idle.pop())
            .find(|job| self.jobs.get(job).is_some_and(Holder::is_idle))
    }

    /// Lends an idle job's turn to a child that has a turn to itself, which then becomes free.
    pub(super) fn lend_to_running_child(&mut self, lender: Id) {
        while let Some(&child) = self.jobs[&lender].children.last() {
            let is_alone = |it: &Holder| it.borrowed.is_none() && it.lent_to.is_none();
            if child != lender && self.jobs.get(&child).is_some_and(is_alone) {
                return self.lend(Loan { lender, is_firm: false, is_to_stranger: false }, child);
            }
            self.jobs[&lender].children.pop();
        }
    }

    /// The jobs whose runtime has stopped running, and which would keep their turns for ever. One
    /// that is blocking its thread is still using the source, and is not among them.
    pub(super) fn frozen(&self, now: Instant) -> Vec<Id> {
        let jobs = self.jobs.values().map(|holder| &holder.job);
        let overdue = jobs.take_while(|job| job.is_overdue(now));
        overdue.filter(|job| !job.is_on_thread.load(SeqCst)).map(|job| job.id).collect()
    }

    /// Takes a job out of its chain, and so gives it a turn to itself, even beyond the limit. The rest
    /// of the chain closes up and keeps its turn.
    pub(super) fn leave_chain(&mut self, job: Id) {
        self.resuming.remove(&job);
        let links = self.change(job, |holder| (holder.borrowed.take(), holder.lent_to.take()));
        match links.unwrap_or_default() {
            (Some(loan), Some(borrower)) => {
                let next = self.jobs[&borrower].borrowed.expect(IS_BORROWER);
                let is_firm = loan.is_firm || next.is_firm;
                let is_to_stranger = loan.is_to_stranger || next.is_to_stranger;
                self.lend(Loan { is_firm, is_to_stranger, ..loan }, borrower);
            }
            (None, Some(borrower)) => _ = self.change(borrower, |holder| holder.borrowed = None),
            (Some(Loan { lender, .. }), None) => {
                self.change(lender, |holder| holder.lent_to = None);
                // Its wait may be over, so it gets to run before the turn is lent again.
                self.wake(lender);
            }
            (None, None) => {}
        }
    }

    fn lend(&mut self, loan: Loan, borrower: Id) {
        self.change(loan.lender, |holder| holder.lent_to = Some(borrower));
        self.change(borrower, |holder| holder.borrowed = Some(loan));
    }

    /// A loader that is blocking its thread cannot be woken, and stays idle.
    fn wake(&mut self, job: Id) {
        self.resuming.remove(&job);
        let wakers = self.change(job, |holder| {
            holder.is_awake = !holder.job.is_on_thread.load(SeqCst);
            [holder.waker.take(), holder.call_waker.take()]
        });
        self.to_wake.extend(wakers.into_iter().flatten().flatten());
    }

    /// Every change goes through here, which keeps the tally and the lists of idle jobs right.
    fn change<R>(&mut self, job: Id, change: impl FnOnce(&mut Holder) -> R) -> Option<R> {
        let holder = self.jobs.get_mut(&job)?;
        let (before, was_idle) = (holder.tally(), holder.is_idle());
        let result = change(holder);
        let (after, is_idle) = (holder.tally(), holder.is_idle());
        let Tally { turns, opening, strangers, slow_foreign } = mem::take(&mut self.tally);
        self.tally = Tally {
            slow_foreign: slow_foreign + after.slow_foreign - before.slow_foreign,
            turns: turns + after.turns - before.turns,
            opening: opening + after.opening - before.opening,
            strangers: strangers + after.strangers - before.strangers,
        };
        if was_idle || is_idle {
            for (list, calls) in self.idle.iter_mut().zip(holder.waits) {
                if is_idle && calls > 0 {
                    list.replace(job);
                } else {
                    list.remove(&job);
                }
            }
            self.newly_idle.extend(is_idle.then_some(job));
        }
        Some(result)
    }
}

const IS_BORROWER: &str = "a job to which a turn is lent has a loan";
