//! The shards, their locks, and the capacity that they share.
//!
//! # An insert that evicts
//!
//! 1. [`store`] asks [`room`] for the entry's weight. Usually this shard's next victim makes up that
//!    room, and the new entry takes its slot.
//! 2. Otherwise one loop fills a [`Permit`](pool::Permit) from the [`pool`] of free capacity, from
//!    expired entries ([`reclaim`]), from this shard's victims and from other shards'. [`hints`] say
//!    which other shard has something to give, so that only that one is locked.
//! 3. The shard is unlocked. Only then does the write's [`Work`] report and drop what was removed.
//!
//! Which entry is a shard's victim is for [`crate::policy`] to say. A rule about which *shard*
//! gives up an entry belongs in [`room`], and one that needs only an occasional look belongs in
//! [`maintenance`]. [`small`] has all that differs when shards hold too few entries to act alone.
//!
//! # Locks
//!
//! No thread waits for a shard while it holds one. It may *try* another shard's lock. If it has to
//! wait, it first *freezes* its own shard, which then admits evictions only, and unlocks it.

mod edit;
mod hint_table;
mod hints;
mod least_used;
mod locked;
mod maintenance;
mod memos;
mod pins;
mod pool;
mod reclaim;
mod room;
mod small;
mod store;

use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::{Arc, OnceLock};

use crossbeam_utils::CachePadded;

pub(crate) use self::edit::{Edit, Work};
use self::hints::Hints;
pub(crate) use self::locked::Locked;
use self::locked::ShardLock;
use self::pool::Pool;
pub(crate) use self::room::Rejection;
pub(crate) use self::small::SMALL_BELOW;
pub(crate) use self::store::Rejected;
use crate::facts::Sizing;
use crate::policy::{Admission, Policy, Ranker, Shared};
use crate::removal::Listener;
use crate::shard::Versions;
use crate::sync::Mutex;

/// The most entries that one loop evicts while it holds a lock, so that others do not wait long.
const BATCH: usize = 64;

pub(crate) struct ShardSet<K, V> {
    locks: Box<[CachePadded<ShardLock<K, V>>]>,
    /// Made for the first reader.
    versions: OnceLock<Arc<Versions>>,
    /// This is [`SMALL_BELOW`], except in tests.
    small_below: usize,
    pub(crate) shared: Arc<Shared>,
    /// These two are what `shared` says, kept here so that a write need not fetch it.
    has_doorkeeper: bool,
    reviews_newcomers: bool,
    listener: Option<Box<Listener<K, V>>>,
    pool: CachePadded<Pool>,
    hints: Hints,
    /// Held while gathering capacity, so that two heavy writes never each hold a part of it.
    gathering: CachePadded<Mutex<()>>,
    /// Whether pinned entries have ever weighed more than a capacity that was asked for. It is not
    /// loom's, because it changes only what [`Self::capacity`] reports.
    was_held_up_by_pins: AtomicBool,
}

/// What a [`ShardSet`] is made with.
pub(crate) struct ShardSettings<K, V> {
    pub(crate) shards: usize,
    pub(crate) small_below: usize,
    pub(crate) capacity: usize,
    pub(crate) policy: Policy,
    pub(crate) admission: Admission,
    pub(crate) sizing: Sizing,
    pub(crate) listener: Option<Box<Listener<K, V>>>,
}

impl<K, V> ShardSet<K, V> {
    pub(crate) fn new(settings: ShardSettings<K, V>) -> Self {
        let ShardSettings { shards, small_below, capacity, policy, admission, sizing, listener } =
            settings;
        let shared = Shared::new(policy, admission);
        Self {
            locks: (0..shards)
                .map(|number| {
                    CachePadded::new(ShardLock::new(number, Ranker::new(&shared), sizing))
                })
                .collect(),
            versions: OnceLock::new(),
            small_below,
            has_doorkeeper: shared.has_doorkeeper(),
            reviews_newcomers: shared.reviews_newcomers(),
            shared,
            listener,
            pool: CachePadded::new(Pool::new(capacity, sizing)),
            hints: Hints::new(shards),
            gathering: CachePadded::new(Mutex::new(())),
            was_held_up_by_pins: AtomicBool::new(false),
        }
    }

    #[inline]
    pub(crate) fn count(&self) -> usize {
        self.locks.len()
    }

    pub(crate) fn versions(&self) -> &Arc<Versions> {
        self.versions.get_or_init(Versions::new)
    }

    #[inline]
    pub(crate) fn listener(&self) -> Option<&Listener<K, V>> {
        self.listener.as_deref()
    }

    /// The pool's capacity is the one that was asked for. While pinned entries weigh more, no write
    /// can take anything from the pool, so the weight only falls and can stand for the capacity.
    #[inline]
    pub(crate) fn capacity(&self) -> usize {
        let held = if self.was_held_up_by_pins.load(Relaxed) { self.weight() } else { 0 };
        self.pool.capacity().max(held)
    }

    /// Whether an entry is heavier than the capacity that was asked for.
    pub(crate) fn is_too_heavy(&self, weight: usize) -> bool {
        weight > self.pool.capacity()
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

    /// Checks the totals and the hints of an idle cache.
    pub(crate) fn assert_invariants(&self) {
        let (mut weight, mut ranked_weight, mut entries) = (0, 0, 0);
        for locked in self.each() {
            weight += locked.shard.facts.total_weight();
            ranked_weight += locked.shard.facts.ranked_weight();
            entries += locked.shard.len();
            assert!(locked.loads.is_empty(), "a load was left behind");
            locked.assert_hints_hold();
        }
        assert_eq!(weight, self.weight(), "capacity has leaked");
        assert_eq!(weight - ranked_weight, self.pool.pinned(), "the pinned weight is off");
        assert_eq!(entries, self.pool.entries(), "the pool has miscounted the entries");
        assert_eq!(self.excess(), 0, "the cache is over its capacity");
    }
}
