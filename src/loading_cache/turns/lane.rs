//! Claims in the order of their arrival.

use std::collections::VecDeque;
use std::time::Duration;

use hashlink::LinkedHashMap;
use tokio::time::Instant;

use super::waiting::Waiting;
use crate::loading_cache::job::Id;

#[derive(Default)]
pub(super) struct Lane {
    claims: LinkedHashMap<Id, Place>,
    /// The claim that had the last turn in overload.
    finishing: Option<Id>,
}

struct Place {
    made: Instant,
    /// Some of these may have begun or gone since the claim was made.
    jobs: VecDeque<Id>,
    last_chosen: Option<Id>,
}

impl Lane {
    pub(super) fn is_empty(&self) -> bool {
        self.claims.is_empty()
    }

    /// A claim that is in line already keeps its place.
    pub(super) fn push(&mut self, claim: Id, jobs: &[Id], made: Instant) {
        match self.claims.get_mut(&claim) {
            Some(place) => place.jobs.extend(jobs),
            None => {
                let jobs = jobs.iter().copied().collect();
                self.claims.insert(claim, Place { made, jobs, last_chosen: None });
            }
        }
    }

    pub(super) fn remove(&mut self, claim: Id) {
        self.claims.remove(&claim);
    }

    /// Calls take turns, so that one with many keys does not hold up those with few.
    pub(super) fn next_in_order(&mut self, waiting: &Waiting) -> Option<Id> {
        let (claim, job) = self.next_by(waiting, |lane| lane.claims.keys().next().copied())?;
        self.claims.to_back(&claim);
        Some(job)
    }

    /// The newest claim goes first, because the oldest is about to give up. But one that has had a
    /// turn is finished before that, or each call for several keys would get one of them loaded and
    /// none would be answered. That ends once it is older than `patience`, so that a huge call
    /// cannot take everything.
    pub(super) fn next_in_overload(
        &mut self,
        waiting: &Waiting,
        now: Instant,
        patience: Duration,
    ) -> Option<Id> {
        let is_young = |place: &Place| now.duration_since(place.made) < patience;
        let (claim, job) = self.next_by(waiting, |lane| {
            let finishing = lane.finishing.filter(|it| lane.claims.get(it).is_some_and(is_young));
            finishing.or(lane.claims.keys().next_back().copied())
        })?;
        self.finishing = Some(claim);
        Some(job)
    }

    /// A job of the newest claim whose previous job has ended. Each call so has one job running at a
    /// time, and a call for many keys cannot begin them all on borrowed turns.
    pub(super) fn next_unserved(
        &mut self,
        waiting: &Waiting,
        has_turn: impl Fn(Id) -> bool,
    ) -> Option<Id> {
        let is_unserved = |(_, place): &(&Id, &Place)| !place.last_chosen.is_some_and(&has_turn);
        let choose = |lane: &Self| Some(*lane.claims.iter().rev().find(is_unserved)?.0);
        Some(self.next_by(waiting, choose)?.1)
    }

    /// Takes out the next queued job of the claim that `choose` names, and returns both.
    fn next_by(
        &mut self,
        waiting: &Waiting,
        choose: impl Fn(&Self) -> Option<Id>,
    ) -> Option<(Id, Id)> {
        loop {
            let claim = choose(self)?;
            let place = &mut self.claims[&claim];
            let job = waiting.pop_queued(&mut place.jobs);
            place.last_chosen = job;
            if place.jobs.is_empty() {
                self.claims.remove(&claim);
            }
            if let Some(job) = job {
                return Some((claim, job));
            }
        }
    }
}
