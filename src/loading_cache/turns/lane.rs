//! Claims in the order of their arrival.

use std::collections::VecDeque;

use hashlink::LinkedHashMap;

use crate::loading_cache::job::Id;

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Order {
    OldestFirst,
    NewestFirst,
}

/// Each claim with the jobs that it is waiting for. Some of those may have begun or gone since.
#[derive(Default)]
pub(super) struct Lane(LinkedHashMap<Id, VecDeque<Id>>);

impl Lane {
    pub(super) fn push(&mut self, claim: Id, jobs: &[Id]) {
        self.0.insert(claim, jobs.iter().copied().collect());
    }

    pub(super) fn remove(&mut self, claim: Id) {
        self.0.remove(&claim);
    }

    pub(super) fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    /// Takes out the next job for which `is_queued` holds.
    pub(super) fn next(&mut self, order: Order, is_queued: impl Fn(Id) -> bool) -> Option<Id> {
        loop {
            let (&claim, jobs) = match order {
                Order::OldestFirst => self.0.iter_mut().next(),
                Order::NewestFirst => self.0.iter_mut().next_back(),
            }?;
            let job = std::iter::from_fn(|| jobs.pop_front()).find(|&job| is_queued(job));
            if jobs.is_empty() {
                self.0.remove(&claim);
            } else if order == Order::OldestFirst {
                // Calls take turns, so that one with many keys does not hold up those with few.
                self.0.to_back(&claim);
            }
            if job.is_some() {
                return job;
            }
        }
    }
}
