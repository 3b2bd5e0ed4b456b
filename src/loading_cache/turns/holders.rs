//! The jobs that have a turn, and what each is doing with it.

use std::mem;
use std::sync::Arc;
use std::sync::atomic::Ordering::SeqCst;

use hashlink::LinkedHashMap;
use tokio::time::Instant;

use crate::loading_cache::job::{Id, Job};

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum TurnUse {
    Working,
    /// The loader is waiting for another cache. The turn is lent only if that may call back.
    AwaitsOtherCache,
    /// The loader is waiting for other jobs of this cache, and those may borrow the turn.
    AwaitsOwnCache,
    /// The loader is waiting for a guard or a loading method, which might need any job.
    AwaitsForeign,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Tenure {
    Owned,
    /// The job got its turn because a loader needs it, and so runs in that loader's place.
    Borrowed,
}

struct Turn {
    job: Arc<Job>,
    usage: TurnUse,
    tenure: Tenure,
}

pub(super) struct Holders {
    limit: usize,
    /// In the order in which they began.
    turns: LinkedHashMap<Id, Turn>,
    /// How many turns there are of each [`TurnUse`].
    by_use: [usize; 4],
    owned: usize,
    /// Another cache that this one's loaders wait for has loaders that wait for this one.
    pub(super) is_called_back: bool,
}

impl Holders {
    pub(super) fn new(limit: usize) -> Self {
        Self { limit, turns: LinkedHashMap::new(), by_use: [0; 4], owned: 0, is_called_back: false }
    }

    pub(super) fn add(&mut self, job: Arc<Job>, tenure: Tenure) {
        self.turns.insert(job.id, Turn { job, usage: TurnUse::Working, tenure });
        self.by_use[TurnUse::Working as usize] += 1;
        self.owned += usize::from(tenure == Tenure::Owned);
    }

    pub(super) fn remove(&mut self, job: Id) -> Option<Arc<Job>> {
        let turn = self.turns.remove(&job)?;
        self.by_use[turn.usage as usize] -= 1;
        self.owned -= usize::from(turn.tenure == Tenure::Owned);
        Some(turn.job)
    }

    pub(super) fn contains(&self, job: Id) -> bool {
        self.turns.contains_key(&job)
    }

    /// Makes a job the last to have begun. Returns whether it has a turn.
    pub(super) fn begin_anew(&mut self, job: Id) -> bool {
        self.turns.to_back(&job).is_some()
    }

    pub(super) fn set_use(&mut self, job: Id, usage: TurnUse) {
        let Some(turn) = self.turns.get_mut(&job) else { return };
        self.by_use[mem::replace(&mut turn.usage, usage) as usize] -= 1;
        self.by_use[usage as usize] += 1;
    }

    /// Whether another job may be running in this one's place.
    pub(super) fn may_have_lent(&self, job: Id) -> bool {
        self.turns.get(&job).is_some_and(|turn| match turn.usage {
            TurnUse::Working => false,
            TurnUse::AwaitsOtherCache => self.is_called_back,
            TurnUse::AwaitsOwnCache | TurnUse::AwaitsForeign => true,
        })
    }

    /// Whether some turn is free or may be lent.
    pub(super) fn has_idle(&self) -> bool {
        self.busy() < self.limit
    }

    /// Whether fewer jobs than the limit have a turn of their own.
    pub(super) fn has_unowned(&self) -> bool {
        self.owned < self.limit
    }

    /// Whether one job may run beyond the turns of the loaders that wait for a foreign load.
    pub(super) fn has_spare(&self) -> bool {
        let waiting = self.by_use[TurnUse::AwaitsForeign as usize];
        waiting > 0 && self.busy() <= self.limit.saturating_sub(waiting)
    }

    fn busy(&self) -> usize {
        let elsewhere = self.by_use[TurnUse::AwaitsOtherCache as usize];
        self.by_use[TurnUse::Working as usize] + if self.is_called_back { 0 } else { elsewhere }
    }

    /// The jobs whose runtime has stopped running, and which would keep their turns for ever. One
    /// that is blocking its thread is still using the source, and is not among them.
    pub(super) fn frozen(&self, now: Instant) -> Vec<Id> {
        let jobs = self.turns.values().map(|turn| &turn.job);
        let overdue = jobs.take_while(|job| job.is_overdue(now));
        overdue.filter(|job| !job.is_on_thread.load(SeqCst)).map(|job| job.id).collect()
    }
}
