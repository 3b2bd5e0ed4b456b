//! The shards, their locks, and the capacity that they share.
//!
//! # An insert that evicts
//!
//! 1. [`store`] takes the short way if it can: it evicts into a [`Permit`](pool::Permit) until the
//!    shard's own victim makes up the rest, and the new entry goes into that one's slot.
//! 2. Otherwise [`room`] fills the permit up to the entry's weight, from the
//!    [`pool`] of free capacity, then from expired entries ([`reclaim`]), then, if the entry is
//!    admitted, from victims. [`hints`] say which other shard has either, so that only that one
//!    is locked.
//! 3. If that would take long, or the shards that could help are busy, the write [`gather`]s.
//! 4. The permit is spent on the entry, and the shard is unlocked. Only then does the write's
//!    [`Work`] report and drop what was removed.
//!
//! Which entry is a shard's victim is for [`crate::policy`] to say. A rule about which *shard*
//! gives up an entry belongs in [`room`], and one that needs only an occasional look belongs in
//! [`maintenance`]. [`small`] has all that differs when shards hold too few entries to act alone.
//!
//! # Locks
//!
//! No thread waits for a shard while it holds one. It may *try* another shard's lock. If it has to
//! wait, it first *freezes* its own shard, which then admits evictions only, and unlocks it.

mod ageing;
mod edit;
mod gather;
mod hint_table;
mod hints;
mod least_used;
mod locked;
mod maintenance;
mod memos;
mod pool;
mod reclaim;
mod room;
mod small;
mod store;

use std::sync::{Arc, OnceLock};

use crossbeam_utils::CachePadded;

use self::ageing::AgeingClock;
pub(crate) use self::edit::{Edit, Work};
use self::hints::Hints;
pub(crate) use self::locked::Locked;
use self::locked::ShardLock;
use self::pool::Pool;
pub(crate) use self::room::Rejection;
pub(crate) use self::small::SMALL_BELOW;
pub(crate) use self::store::{Stored, Timing};
use crate::policy::{Admission, Doorkeeper, Policy, SharedWindow};
use crate::removal::Listener;
use crate::shard::Versions;
use crate::sync::Mutex;
use crate::weights::Weighing;

/// The most entries that one loop evicts while it holds a lock, so that others do not wait long.
const BATCH: usize = 64;

pub(crate) struct ShardSet<K, V> {
    locks: Box<[CachePadded<ShardLock<K, V>>]>,
    /// Made for the first reader.
    versions: OnceLock<Arc<Versions>>,
    /// This is [`SMALL_BELOW`], except in tests.
    small_below: usize,
    policy: Policy,
    /// Only under [`Admission::Earned`].
    doorkeeper: Option<Box<Doorkeeper>>,
    listener: Option<Box<Listener<K, V>>>,
    pool: CachePadded<Pool>,
    ageing: CachePadded<AgeingClock>,
    hints: Hints,
    shared_window: CachePadded<SharedWindow>,
    /// Held while gathering capacity, so that two heavy writes never each hold a part of it.
    gathering: CachePadded<Mutex<()>>,
}

/// What a [`ShardSet`] is made with.
pub(crate) struct ShardSettings<K, V> {
    pub(crate) shards: usize,
    pub(crate) small_below: usize,
    pub(crate) capacity: usize,
    pub(crate) policy: Policy,
    pub(crate) admission: Admission,
    pub(crate) weighing: Weighing,
    pub(crate) listener: Option<Box<Listener<K, V>>>,
}

impl<K, V> ShardSet<K, V> {
    pub(crate) fn new(settings: ShardSettings<K, V>) -> Self {
        let ShardSettings { shards, small_below, capacity, policy, admission, weighing, listener } =
            settings;
        Self {
            locks: (0..shards)
                .map(|number| CachePadded::new(ShardLock::new(number, policy, weighing)))
                .collect(),
            versions: OnceLock::new(),
            small_below,
            policy,
            doorkeeper: (admission == Admission::Earned).then(Box::default),
            listener,
            pool: CachePadded::new(Pool::new(capacity, weighing)),
            ageing: CachePadded::new(AgeingClock::new()),
            hints: Hints::new(shards),
            shared_window: CachePadded::default(),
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

    /// How often the counts have been halved. Each shard follows a moment later.
    pub(crate) fn epoch(&self) -> u32 {
        self.ageing.halvings()
    }

    pub(crate) fn versions(&self) -> &Arc<Versions> {
        self.versions.get_or_init(Versions::new)
    }

    #[inline]
    pub(crate) fn listener(&self) -> Option<&Listener<K, V>> {
        self.listener.as_deref()
    }

    #[inline]
    pub(crate) fn capacity(&self) -> usize {
        self.pool.capacity()
    }

    pub(crate) fn weight(&self) -> usize {
        self.pool.used()
    }

    /// About how many entries there are, without a visit to the shards.
    #[cfg(feature = "tokio")]
    pub(crate) fn entries(&self) -> usize {
        self.pool.entries()
    }

    /// Locks each shard in turn. Drop one guard before asking for the next.
    pub(crate) fn each(&self) -> impl Iterator<Item = Locked<'_, K, V>> {
        (0..self.count()).map(|number| self.lock(number))
    }

    /// Forgets what the shards have learned together. Call it before emptying each of them.
    pub(crate) fn reset_policy(&self) {
        self.shared_window.reset();
        self.doorkeeper.iter().for_each(|doorkeeper| doorkeeper.reset());
    }

    /// Checks the totals and the hints of an idle cache.
    pub(crate) fn assert_invariants(&self) {
        let (mut weight, mut entries) = (0, 0);
        for locked in self.each() {
            weight += locked.shard.weight();
            entries += locked.shard.len();
            assert!(locked.loads.is_empty(), "a load was left behind");
            locked.assert_hints_hold();
        }
        assert_eq!(weight, self.weight(), "capacity has leaked");
        assert_eq!(entries, self.pool.entries(), "the pool has miscounted the entries");
        assert!(weight <= self.capacity(), "the cache is over its capacity");
    }
}
