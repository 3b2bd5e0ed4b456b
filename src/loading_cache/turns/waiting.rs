//! The jobs that have no turn yet, and how long those stay that nobody has claimed.

use std::collections::{HashMap, VecDeque};
use std::iter;
use std::sync::Arc;
use std::task::Waker;

use hashlink::LinkedHashSet;

use crate::loading_cache::job::{Id, Job};

/// An empty queue with room for more jobs than this gives its memory back.
const IDLE_CAPACITY: usize = 256;

pub(super) struct Queued {
    pub(super) job: Arc<Job>,
    pub(super) claims: usize,
    pub(super) waker: Option<Waker>,
}

#[derive(Default)]
pub(super) struct Waiting {
    jobs: HashMap<Id, Queued>,
    /// Jobs that are wanted although nobody waits for them, as refreshes are.
    background: LinkedHashSet<Id>,
    /// Jobs whose callers have left. Some are kept for turns that would be idle otherwise.
    abandoned: LinkedHashSet<Id>,
}

impl Waiting {
    pub(super) fn is_empty(&self) -> bool {
        self.jobs.is_empty()
    }

    pub(super) fn is_oversized(&self) -> bool {
        self.jobs.is_empty() && self.jobs.capacity() > IDLE_CAPACITY
    }

    pub(super) fn add(&mut self, job: &Arc<Job>) {
        self.jobs.insert(job.id, Queued { job: Arc::clone(job), claims: 0, waker: None });
    }

    pub(super) fn contains_any(&self, jobs: &[Id]) -> bool {
        jobs.iter().any(|job| self.jobs.contains_key(job))
    }

    pub(super) fn get_mut(&mut self, job: Id) -> Option<&mut Queued> {
        self.jobs.get_mut(&job)
    }

    pub(super) fn remove(&mut self, job: Id) -> Option<Queued> {
        self.background.remove(&job);
        self.abandoned.remove(&job);
        self.jobs.remove(&job)
    }

    /// Takes jobs off the front of a list, up to the first that is still queued.
    pub(super) fn pop_queued(&self, jobs: &mut VecDeque<Id>) -> Option<Id> {
        iter::from_fn(|| jobs.pop_front()).find(|job| self.jobs.contains_key(job))
    }

    /// Returns whether the job is queued.
    pub(super) fn claim(&mut self, job: Id) -> bool {
        self.abandoned.remove(&job);
        self.jobs.get_mut(&job).map(|queued| queued.claims += 1).is_some()
    }

    /// Returns the jobs that no longer fit into the background.
    pub(super) fn put_in_background(&mut self, job: Id, room: usize) -> Vec<Id> {
        if self.jobs.contains_key(&job) {
            self.abandoned.remove(&job);
            self.background.replace(job);
        }
        trim(&mut self.background, room)
    }

    pub(super) fn take_from_background(&mut self, job: Id) {
        self.background.remove(&job);
    }

    /// Keeps an unclaimed job, and returns those that are to be dropped to make room for it.
    pub(super) fn abandon(&mut self, job: Id, room: usize) -> Vec<Id> {
        if self.background.contains(&job) {
            return Vec::new();
        }
        self.abandoned.insert(job);
        trim(&mut self.abandoned, room)
    }

    pub(super) fn oldest_in_background(&self) -> Option<Id> {
        self.background.front().copied()
    }

    pub(super) fn last_abandoned(&self) -> Option<Id> {
        self.abandoned.back().copied()
    }
}

/// Two jobs may go for each that comes, so that a line shrinks when its `room` does.
pub(super) fn trim(line: &mut LinkedHashSet<Id>, room: usize) -> Vec<Id> {
    let excess = line.len().saturating_sub(room).min(2);
    iter::from_fn(|| line.pop_front()).take(excess).collect()
}
