//! What the shards of one cache learn together.

use std::sync::Arc;
// Not loom's: no promise rests on it, and it would multiply the interleavings.
use std::sync::atomic::AtomicU64;

use crossbeam_utils::CachePadded;

use super::adaptive::{AgeingClock, SharedWindow};
use super::admission::Doorkeeper;
use super::{Admission, Applicant, Occupancy, Policy, Score};
use crate::hash::KeyHash;

pub(crate) struct Shared {
    policy: Policy,
    /// Only under [`Admission::Earned`].
    doorkeeper: Option<Doorkeeper>,
    pub(super) ageing: CachePadded<AgeingClock>,
    pub(super) window: CachePadded<SharedWindow>,
    /// The clock of [`Policy::Lru`].
    pub(super) ticks: CachePadded<AtomicU64>,
}

/// How many entries something serves, and their total weight.
#[derive(Clone, Copy)]
pub(crate) struct Scale {
    pub(crate) entries: usize,
    pub(crate) weight: usize,
}

/// A new key of a small shard. Such a shard is too small to judge it alone, so it waits in one
/// queue with those of the other shards, and is *reviewed* when it reaches the front.
#[derive(Clone, Copy)]
pub(crate) struct Newcomer {
    pub(crate) shard: u32,
    pub(crate) hash: KeyHash,
    pub(crate) weight: usize,
}

/// What may come of a newcomer's review.
#[derive(Clone, Copy)]
pub(crate) enum Review<'cache> {
    /// No room is needed, so it stays.
    Keep,
    /// It may be evicted. This says whether some shard has a victim that scores so much or less.
    MayEvict(&'cache dyn Fn(Score) -> bool),
}

impl Shared {
    pub(crate) fn new(policy: Policy, admission: Admission) -> Arc<Self> {
        Arc::new(Self {
            policy,
            doorkeeper: (admission == Admission::Earned).then(Doorkeeper::default),
            ageing: CachePadded::default(),
            window: CachePadded::default(),
            ticks: CachePadded::default(),
        })
    }

    pub(crate) fn policy(&self) -> Policy {
        self.policy
    }

    /// A number that changes whenever the counts of all entries do.
    pub(crate) fn generation(&self) -> u32 {
        self.ageing.halvings()
    }

    /// Forgets what has been learned about keys.
    pub(crate) fn reset(&self) {
        self.window.reset();
        self.doorkeeper.iter().for_each(Doorkeeper::reset);
    }

    /// Whether an entry can be declined at all.
    pub(crate) fn has_doorkeeper(&self) -> bool {
        self.doorkeeper.is_some()
    }

    /// If live entries may be evicted for an applicant, returns how often it was declined before.
    pub(crate) fn admit(&self, applicant: &Applicant, cache: &Occupancy) -> Option<u8> {
        let Some(doorkeeper) = &self.doorkeeper else { return Some(0) };
        doorkeeper.admit(applicant, cache, self.generation())
    }

    /// Notes that an entry has been removed or has expired, so that it need not earn its room again.
    pub(crate) fn vouch_for(&self, entry: &Applicant, cache: &Occupancy) {
        self.doorkeeper.iter().for_each(|it| it.vouch_for(entry, cache, self.generation()));
    }

    /// Whether the new keys of small shards are reviewed.
    pub(crate) fn reviews_newcomers(&self) -> bool {
        self.policy == Policy::Adaptive
    }

    /// Queues a key that has just entered a small shard. If this returns false, review it at once.
    pub(crate) fn try_queue(&self, newcomer: Newcomer, cache: Scale) -> bool {
        self.window.try_join(newcomer, cache)
    }

    /// Takes out the next key to review, if the queue is too long once a key that weighs `incoming`
    /// has joined it.
    pub(crate) fn next_to_review(&self, incoming: usize, cache: Scale) -> Option<Newcomer> {
        self.window.pop_if_full(incoming, cache)
    }

    /// Puts back a key whose shard was busy.
    pub(crate) fn postpone_review(&self, newcomer: Newcomer) {
        self.window.rejoin(newcomer);
    }
}
