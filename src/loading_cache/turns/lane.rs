//! Claims in the order of their arrival.

use std::collections::VecDeque;

use hashlink::LinkedHashMap;

use crate::loading_cache::job::Id;

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Order {
    OldestFirst,
    /// A claim that has had a turn goes on before newer ones, if it has at most this many jobs left.
    /// Otherwise each call for several keys would get one of them loaded, and none would be answered.
    NewestFirst {
        finishes_up_to: usize,
    },
}

/// Each claim with the jobs that it is waiting for. Some of those may have begun or gone since.
#[derive(Default)]
pub(super) struct Lane {
    claims: LinkedHashMap<Id, VecDeque<Id>>,
    /// The claim that goes on before newer ones.
    finishing: Option<Id>,
}

impl Lane {
    pub(super) fn push(&mut self, claim: Id, jobs: &[Id]) {
        self.claims.insert(claim, jobs.iter().copied().collect());
    }

    pub(super) fn remove(&mut self, claim: Id) {
        self.claims.remove(&claim);
    }

    pub(super) fn is_empty(&self) -> bool {
        self.claims.is_empty()
    }

    /// Takes out the next job for which `is_queued` holds.
    pub(super) fn next(&mut self, order: Order, is_queued: impl Fn(Id) -> bool) -> Option<Id> {
        loop {
            let finishing = self.finishing.take().filter(|claim| self.claims.contains_key(claim));
            let claim = match order {
                Order::OldestFirst => self.claims.keys().next().copied(),
                Order::NewestFirst { .. } => finishing.or(self.claims.keys().next_back().copied()),
            }?;
            let jobs = &mut self.claims[&claim];
            let job = std::iter::from_fn(|| jobs.pop_front()).find(|&job| is_queued(job));
            if jobs.is_empty() {
                self.claims.remove(&claim);
            } else if let Order::NewestFirst { finishes_up_to } = order {
                self.finishing = (jobs.len() <= finishes_up_to).then_some(claim);
            } else {
                // Calls take turns, so that one with many keys does not hold up those with few.
                self.claims.to_back(&claim);
            }
            if job.is_some() {
                return job;
            }
        }
    }
}
