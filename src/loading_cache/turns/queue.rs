//! The state behind a limit: which jobs have a turn, and which wait for one.

use std::collections::HashMap;
use std::mem;
use std::sync::Arc;
use std::sync::atomic::Ordering::SeqCst;
use std::task::{Poll, Waker};

use hashlink::{LinkedHashMap, LinkedHashSet};
use tokio::time::Instant;

use super::lane::{Lane, Order};
use crate::loading_cache::job::{Id, Job};

/// While callers are waiting, one turn in this many goes to a refresh. With none, a value that
/// never expires would stay as it is for as long as the overload lasts.
const BACKGROUND_SHARE: u64 = 16;

/// A caller who gives up shows that the queue is too long to serve in order. That holds for this
/// many times as long as it waited, so one very impatient caller has little effect.
const OVERLOAD_MEMORY: u32 = 4;

/// In overload, a call with several jobs may have every turn this many times over, so that it is
/// answered. A call that needs more gives way to newer ones, which it would otherwise starve.
const ROUNDS_TO_FINISH_A_CALL: usize = 16;

/// An empty queue with room for more jobs than this gives its memory back.
const IDLE_CAPACITY: usize = 256;

/// What a job that has a turn is doing with it.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum TurnUse {
    Working,
    /// Its loader is waiting for another cache. The turn is lent only if that may call back.
    Elsewhere,
    /// Its loader is waiting for other jobs of this cache, and those may borrow the turn.
    Reserved,
    /// Its loader is waiting for a load that might need any job, so any may have the turn.
    Released,
}

struct Turn {
    job: Arc<Job>,
    usage: TurnUse,
    /// The job got its turn because a loader needs it, and so runs in that loader's place.
    is_borrowed: bool,
}

struct Queued {
    job: Arc<Job>,
    claims: usize,
    has_expired: bool,
    waker: Option<Waker>,
}

pub(super) struct Queue {
    limit: usize,
    /// In the order in which they began.
    turns: LinkedHashMap<Id, Turn>,
    working: usize,
    elsewhere: usize,
    released: usize,
    /// The turns that are not borrowed.
    owned: usize,
    /// Another cache that this one's loaders wait for has loaders that wait for this one.
    pub(super) is_called_back: bool,
    turns_given: u64,
    newest_first_until: Option<Instant>,
    queued: HashMap<Id, Queued>,
    /// The claims of loaders whose wait is over, each with the job that wants its turn back.
    resuming: LinkedHashMap<Id, (Id, Waker)>,
    /// The claims that loaders have made, by the cache of the loader.
    by_loaders: HashMap<Id, Lane>,
    /// Every claim.
    by_callers: Lane,
    /// Jobs that are wanted although nobody waits for them, as refreshes are.
    background: LinkedHashSet<Id>,
    /// Jobs whose callers have left. A few are kept for turns that would be idle otherwise.
    abandoned: LinkedHashSet<Id>,
    to_wake: Vec<Waker>,
}

impl Queue {
    pub(super) fn new(limit: usize) -> Self {
        Self {
            limit,
            turns: LinkedHashMap::new(),
            working: 0,
            elsewhere: 0,
            released: 0,
            owned: 0,
            is_called_back: false,
            turns_given: 0,
            newest_first_until: None,
            queued: HashMap::new(),
            resuming: LinkedHashMap::new(),
            by_loaders: HashMap::new(),
            by_callers: Lane::default(),
            background: LinkedHashSet::new(),
            abandoned: LinkedHashSet::new(),
            to_wake: Vec::new(),
        }
    }

    pub(super) fn enter(&mut self, job: &Arc<Job>) {
        let queued = Queued { job: Arc::clone(job), claims: 0, has_expired: false, waker: None };
        self.queued.insert(job.id, queued);
    }

    /// Puts a claim in line, and keeps in `jobs` only those that have no turn yet.
    pub(super) fn add_claim(&mut self, claim: Id, jobs: &mut Vec<Id>, loaders_cache: Option<Id>) {
        jobs.retain(|job| {
            self.abandoned.remove(job);
            self.queued.get_mut(job).map(|queued| queued.claims += 1).is_some()
        });
        if !jobs.is_empty() {
            self.by_callers.push(claim, jobs);
            if let Some(cache) = loaders_cache {
                self.by_loaders.entry(cache).or_default().push(claim, jobs);
            }
        }
    }

    pub(super) fn remove_claim(&mut self, claim: Id, jobs: &[Id], loaders_cache: Option<Id>) {
        self.by_callers.remove(claim);
        if let Some(cache) = loaders_cache
            && let Some(lane) = self.by_loaders.get_mut(&cache)
        {
            lane.remove(claim);
            if lane.is_empty() {
                self.by_loaders.remove(&cache);
            }
        }
        for &job in jobs {
            let Some(queued) = self.queued.get_mut(&job) else { continue };
            queued.claims -= 1;
            self.file_if_unclaimed(job);
        }
    }

    /// Notes that a caller who came at `since` has left without an answer.
    pub(super) fn note_giving_up(&mut self, since: Instant) {
        let now = Instant::now();
        let until = now.checked_add(now.duration_since(since).saturating_mul(OVERLOAD_MEMORY));
        self.newest_first_until = self.newest_first_until.max(until);
    }

    pub(super) fn put_in_background(&mut self, job: Id, room: usize) {
        if self.queued.contains_key(&job) {
            self.abandoned.remove(&job);
            self.background.replace(job);
        }
        // Two may go for each that comes, so that the line shrinks when `room` does.
        for _ in 0..self.background.len().saturating_sub(room).min(2) {
            let oldest = self.background.pop_front().expect("there are too many");
            self.file_if_unclaimed(oldest);
        }
    }

    pub(super) fn expire(&mut self, job: Id) {
        if let Some(queued) = self.queued.get_mut(&job) {
            queued.has_expired = true;
            self.file_if_unclaimed(job);
        }
    }

    fn file_if_unclaimed(&mut self, job: Id) {
        let Some(queued) = self.queued.get(&job).filter(|queued| queued.claims == 0) else {
            return;
        };
        if queued.has_expired {
            self.take_queued(job);
        } else if !self.background.contains(&job) {
            self.abandoned.insert(job);
            if self.abandoned.len() > self.limit {
                let oldest = self.abandoned.pop_front().expect("there are too many");
                self.take_queued(oldest);
            }
        }
    }

    /// Takes a job out of the queue, and wakes its task to see what has become of it.
    fn take_queued(&mut self, job: Id) -> Option<Arc<Job>> {
        let queued = self.queued.remove(&job)?;
        self.background.remove(&job);
        self.abandoned.remove(&job);
        self.to_wake.extend(queued.waker);
        if self.queued.is_empty() && self.queued.capacity() > IDLE_CAPACITY {
            self.queued = HashMap::new();
            self.by_callers = Lane::default();
            self.background = LinkedHashSet::new();
        }
        Some(queued.job)
    }

    pub(super) fn poll_turn(&mut self, job: Id, waker: Waker) -> Poll<bool> {
        if let Some(queued) = self.queued.get_mut(&job) {
            queued.waker = Some(waker);
            return Poll::Pending;
        }
        // The task is about to set the job's time anew, so the job is now the last to have begun.
        Poll::Ready(self.turns.to_back(&job).is_some())
    }

    pub(super) fn has_turn(&self, job: Id) -> bool {
        self.turns.contains_key(&job)
    }

    /// Ready once a job whose loader has waited may go on working.
    pub(super) fn poll_resume(&mut self, claim: Id, job: Id, waker: Waker) -> Poll<()> {
        let may_be_lent = self.turns.get(&job).is_some_and(|turn| match turn.usage {
            TurnUse::Working => false,
            TurnUse::Elsewhere => self.is_called_back,
            TurnUse::Reserved | TurnUse::Released => true,
        });
        if may_be_lent && !self.has_idle_turn() {
            self.resuming.replace(claim, (job, waker));
            return Poll::Pending;
        }
        self.cancel_resume(claim);
        self.set_use(job, TurnUse::Working);
        Poll::Ready(())
    }

    /// Whether some turn is free or may be lent.
    fn has_idle_turn(&self) -> bool {
        self.working + if self.is_called_back { 0 } else { self.elsewhere } < self.limit
    }

    pub(super) fn cancel_resume(&mut self, claim: Id) {
        self.resuming.remove(&claim);
    }

    pub(super) fn set_use(&mut self, job: Id, usage: TurnUse) {
        let Some(turn) = self.turns.get_mut(&job) else { return };
        let before = mem::replace(&mut turn.usage, usage);
        self.working += usize::from(usage == TurnUse::Working);
        self.working -= usize::from(before == TurnUse::Working);
        self.elsewhere += usize::from(usage == TurnUse::Elsewhere);
        self.elsewhere -= usize::from(before == TurnUse::Elsewhere);
        self.released += usize::from(usage == TurnUse::Released);
        self.released -= usize::from(before == TurnUse::Released);
    }

    pub(super) fn leave(&mut self, job: Id) {
        // Nothing counts the turns in this state.
        self.set_use(job, TurnUse::Reserved);
        self.owned -= usize::from(self.turns.remove(&job).is_some_and(|turn| !turn.is_borrowed));
        self.take_queued(job);
    }

    /// Gives each free turn away, and returns the wakers of all who have news. `downstream` lists the
    /// caches whose loaders' claims may borrow a reserved turn.
    pub(super) fn hand_out_turns(&mut self, downstream: impl Fn() -> Vec<Id>) -> Vec<Waker> {
        if !self.queued.is_empty() || !self.resuming.is_empty() {
            let now = Instant::now();
            self.take_back_overdue_turns(now);
            while self.has_idle_turn() {
                if let Some((_, (job, waker))) = self.resuming.pop_front() {
                    self.set_use(job, TurnUse::Working);
                    self.to_wake.push(waker);
                } else if let Some(job) = self.next_borrower(&downstream) {
                    self.give_turn(job, now, true);
                } else if let Some(job) = self.next_owner(now) {
                    self.give_turn(job, now, false);
                } else {
                    break;
                }
            }
        }
        mem::take(&mut self.to_wake)
    }

    /// A task on a runtime that has stopped running would keep its turn for ever. One that is
    /// blocking its thread is still using the source, and keeps it.
    fn take_back_overdue_turns(&mut self, now: Instant) {
        let overdue =
            self.turns.values().map(|turn| &turn.job).take_while(|job| job.is_overdue(now));
        let frozen = overdue.filter(|job| !job.is_on_thread.load(SeqCst)).map(|job| job.id);
        Vec::from_iter(frozen).into_iter().for_each(|job| self.leave(job));
    }

    fn next_borrower(&mut self, downstream: impl Fn() -> Vec<Id>) -> Option<Id> {
        if self.by_loaders.is_empty() {
            return None;
        }
        let is_queued = |job| self.queued.contains_key(&job);
        let next_of = |cache| self.by_loaders.get_mut(&cache)?.next(Order::OldestFirst, is_queued);
        downstream().into_iter().find_map(next_of)
    }

    fn next_owner(&mut self, now: Instant) -> Option<Id> {
        // Any waiting loader may depend on one that has released its turn, and so on any job.
        if self.owned >= self.limit && self.released == 0 {
            return None;
        }
        let is_queued = |job| self.queued.contains_key(&job);
        // In a long queue that is served in order, each turn goes to the caller who is about to leave.
        let is_overloaded = self.newest_first_until.is_some_and(|until| now < until);
        let finishes_up_to = self.limit.saturating_mul(ROUNDS_TO_FINISH_A_CALL);
        let order =
            if is_overloaded { Order::NewestFirst { finishes_up_to } } else { Order::OldestFirst };
        let background = self.background.front().copied();
        (background.filter(|_| (self.turns_given + 1).is_multiple_of(BACKGROUND_SHARE)))
            .or_else(|| self.by_callers.next(order, is_queued))
            .or(background)
            .or(self.abandoned.back().copied())
    }

    fn give_turn(&mut self, job: Id, now: Instant, is_borrowed: bool) {
        let job = self.take_queued(job).expect("only queued jobs are chosen");
        job.begin(now);
        self.turns.insert(job.id, Turn { job, usage: TurnUse::Working, is_borrowed });
        self.owned += usize::from(!is_borrowed);
        self.working += 1;
        self.turns_given += 1;
    }
}
