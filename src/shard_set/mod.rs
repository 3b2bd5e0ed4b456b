//! The shards, their locks, and the capacity that they share.
//!
//! No thread waits for anything while it holds a shard's lock. It may *try* another shard's; if
//! it has to wait, it freezes its own shard and unlocks it first. See `docs/architecture.md`.

mod ageing;
mod board;
mod budget;
mod coldest;
mod locked;
mod reclaim;
mod review;
mod room;
mod store;

use std::sync::atomic::AtomicUsize;

use crossbeam_utils::CachePadded;

use self::ageing::AgeingClock;
use self::board::Board;
use self::budget::Budget;
pub(crate) use self::locked::Locked;
use self::locked::ShardLock;
pub(crate) use self::store::{Stored, Timing};
use crate::policy::Policy;
use crate::sync::Mutex;

/// The most entries that one hold of a lock evicts.
const BATCH: usize = 64;

pub(crate) struct ShardSet<K, V> {
    locks: Box<[CachePadded<ShardLock<K, V>>]>,
    policy: Policy,
    budget: CachePadded<Budget>,
    ageing: CachePadded<AgeingClock>,
    /// The small shard that was written last. A larger one keeps its newest key by itself.
    newest: CachePadded<AtomicUsize>,
    /// The count of the entry that each shard would give up.
    offers: Board,
    /// When each shard may next have an expired entry.
    due: Board,
    /// Held while gathering capacity, so that two heavy writes never each hold a part of it.
    gathering: CachePadded<Mutex<()>>,
}

impl<K, V> ShardSet<K, V> {
    pub(crate) fn new(shards: usize, capacity: usize, policy: Policy) -> Self {
        Self {
            locks: (0..shards)
                .map(|number| CachePadded::new(ShardLock::new(number, policy)))
                .collect(),
            policy,
            budget: CachePadded::new(Budget::new(capacity)),
            ageing: CachePadded::new(AgeingClock::new()),
            newest: CachePadded::new(AtomicUsize::new(0)),
            offers: Board::new(shards),
            due: Board::new(shards),
            gathering: CachePadded::new(Mutex::new(())),
        }
    }

    #[inline]
    pub(crate) fn count(&self) -> usize {
        self.locks.len()
    }

    pub(crate) fn policy(&self) -> Policy {
        self.policy
    }

    #[inline]
    pub(crate) fn capacity(&self) -> usize {
        self.budget.capacity()
    }

    pub(crate) fn weight(&self) -> usize {
        self.budget.used()
    }

    /// Locks each shard in turn. Drop one guard before asking for the next.
    pub(crate) fn each(&self) -> impl Iterator<Item = Locked<'_, K, V>> {
        (0..self.count()).map(|number| self.lock(number))
    }

    /// Checks the totals of an idle cache.
    pub(crate) fn assert_invariants(&self) {
        let mut weight = 0;
        for locked in self.each() {
            weight += locked.shard.weight();
            assert!(locked.loads.is_empty(), "a load was left behind");
            let is_hidden = self.offers.hint(locked.number()) == board::NOTHING;
            assert!(locked.shard.len() == 0 || !is_hidden, "a shard's entries cannot be evicted");
        }
        assert_eq!(weight, self.weight(), "capacity has leaked");
        assert!(weight <= self.capacity(), "the cache is over its capacity");
    }
}
