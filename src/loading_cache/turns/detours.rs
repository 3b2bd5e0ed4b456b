//! The jobs of a cache with a second level, which stay out of the queue while they look there.
//!
//! Such a job may join the queue long after its callers made their claims, and more than once. So
//! the claims are kept here for as long as the job lives, and it takes them along each time.

use std::collections::{BTreeMap, HashMap};
use std::task::{Poll, Waker};

use hashlink::LinkedHashSet;

use super::nested::Maker;
use crate::loading_cache::job::Id;

/// This many jobs may go on looking after their callers have left. A lookup takes no turn, so the
/// limit on loads is no measure of how many are worth finishing.
const LEAST_ROOM: usize = 1024;

#[derive(Default)]
pub(super) struct Detours {
    jobs: HashMap<Id, Detour>,
    abandoned: LinkedHashSet<Id>,
}

#[derive(Default)]
pub(super) struct Detour {
    pub(super) claims: BTreeMap<Id, Option<Maker>>,
    /// Set if the job is wanted although nobody waits for it: how many such jobs may be queued.
    pub(super) background_room: Option<usize>,
    /// How many abandoned jobs could be queued when its last caller left.
    pub(super) abandoned_room: usize,
    waker: Option<Waker>,
}

impl Detours {
    pub(super) fn add(&mut self, job: Id) {
        self.jobs.insert(job, Detour::default());
    }

    pub(super) fn get(&self, job: Id) -> Option<&Detour> {
        self.jobs.get(&job)
    }

    pub(super) fn remove(&mut self, job: Id) -> Option<Waker> {
        self.abandoned.remove(&job);
        let detour = self.jobs.remove(&job)?;
        // A burst of lookups must not leave large tables behind.
        if self.jobs.is_empty() && self.jobs.capacity() > LEAST_ROOM {
            *self = Self::default();
        }
        detour.waker
    }

    /// Returns whether the claim is new to the job, or `None` if the job is not one of these.
    pub(super) fn claim(&mut self, job: Id, claim: Id, maker: Option<Maker>) -> Option<bool> {
        let is_new = self.jobs.get_mut(&job)?.claims.insert(claim, maker).is_none();
        self.abandoned.remove(&job);
        Some(is_new)
    }

    /// Returns the wakers of the abandoned jobs that are dropped to make room for this one.
    pub(super) fn unclaim(&mut self, job: Id, claim: Id, room: usize) -> Vec<Waker> {
        let Some(detour) = self.jobs.get_mut(&job) else { return Vec::new() };
        detour.claims.remove(&claim);
        if !detour.claims.is_empty() || detour.background_room.is_some() {
            return Vec::new();
        }
        detour.abandoned_room = room;
        self.abandoned.insert(job);
        let dropped = super::waiting::trim(&mut self.abandoned, room.max(LEAST_ROOM));
        dropped.into_iter().filter_map(|job| self.remove(job)).collect()
    }

    pub(super) fn put_in_background(&mut self, job: Id, room: usize) {
        if let Some(detour) = self.jobs.get_mut(&job) {
            detour.background_room = Some(room);
            self.abandoned.remove(&job);
        }
    }

    pub(super) fn poll_dropped(&mut self, job: Id, waker: Waker) -> Poll<()> {
        let Some(detour) = self.jobs.get_mut(&job) else { return Poll::Ready(()) };
        detour.waker = Some(waker);
        Poll::Pending
    }
}
