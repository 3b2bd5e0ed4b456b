//! The concurrent cache: its type and totals here, and one family of methods in each submodule.

mod exclusive;
mod expire;
#[cfg(feature = "tokio")]
mod for_loading;
mod guard;
mod iter;
mod leader;
mod load;
mod lookup;
mod measures;
mod pin;
mod read;
mod reader;
mod single_flight;
mod sweep;
mod transaction;
mod write;

use std::fmt;
use std::hash::{BuildHasher, Hash};
use std::panic::{RefUnwindSafe, UnwindSafe};

pub use self::guard::LoadGuard;
pub use self::iter::{IntoIter, Iter};
#[cfg(feature = "tokio")]
pub(crate) use self::leader::{Cause, Delegation, Leader};
pub use self::lookup::Lookup;
pub(crate) use self::measures::Measurers;
pub use self::reader::Reader;
pub(crate) use self::reader::{Errand, ThreadReaders};
#[cfg(feature = "tokio")]
pub(crate) use self::single_flight::Unanswered;
#[cfg(feature = "serde")]
pub(crate) use self::sweep::Position;
pub use self::write::Compute;
use crate::entry::Entry;
use crate::expiry::Rules;
use crate::hash::{DefaultHashBuilder, FullHash};
use crate::removal::RemovalCause;
use crate::shard_set::{Locked, ShardSet};
use crate::stats::Stats;

/// A concurrent LFU cache. Share it between threads in an [`Arc`](std::sync::Arc).
///
/// Keys hash to shards, each with its own lock and its own O(1) frequency list. The shards draw
/// on one capacity, and one whose victim is clearly hotter than another's evicts there instead.
/// The [crate documentation](crate#promises) lists what the cache promises.
///
/// ```
/// use std::{sync::Arc, thread};
/// use sharded_lfu::ShardedLfu;
///
/// let cache = Arc::new(ShardedLfu::new(1_000));
/// let writer = Arc::clone(&cache);
/// thread::spawn(move || writer.insert("ada".to_owned(), 1815)).join().unwrap();
/// assert_eq!(cache.get("ada"), Some(1815));
/// ```
///
/// Keys and values are stored inline and moved by value. Put any of more than a few kilobytes in
/// a `Box` or an `Arc`.
///
/// # What runs under a lock
///
/// `Hash`, `Eq`, `Clone`, `ToOwned`, `Serialize`, the clock, and the closures of [`read`](Self::read),
/// [`compute`](Self::compute), [`update`](Self::update), [`retain`](Self::retain), [`retain_keys`](Self::retain_keys) and a
/// [`Lookup`] may run under a shard's lock; within
/// `compute` and `update`, so do the weigher and the builder's other closures. Keep them short, and do not call the cache from
/// them: that can deadlock. Loaders, listeners and destructors run with no lock held, and may call
/// it. A panic in any of these leaves the cache consistent and usable.
///
/// A slow closure delays other calls on its shard. If a write has to evict from that shard, it
/// delays the calls on the writer's shard too.
#[doc(alias = "Cache")]
pub struct ShardedLfu<K, V, S = DefaultHashBuilder> {
    pub(crate) shards: ShardSet<K, V>,
    pub(crate) hasher: S,
    /// Only with `thread_local_reads`.
    pub(crate) readers: Option<ThreadReaders<K, V>>,
    pub(crate) measurers: Option<Box<Measurers<K, V>>>,
    pub(crate) time: Rules,
    /// Whether a loading cache may have left memos of absences and errors in the shards.
    pub(crate) has_memos: bool,
}

impl<K, V, S> ShardedLfu<K, V, S> {
    /// The number of entries, expired ones included until they are reclaimed. It visits every shard.
    #[doc(alias = "entry_count")]
    pub fn len(&self) -> usize {
        let len: usize = self.shards.each().map(|locked| locked.shard.len()).sum();
        // Capacity that moves to a later shard during the visit would be counted twice.
        len.min(self.weight())
    }

    /// Whether the cache has no entries.
    pub fn is_empty(&self) -> bool {
        self.shards.each().all(|locked| locked.shard.len() == 0)
    }

    /// The total weight of the entries, with the room claimed by writes in progress. Without a
    /// weigher, each entry weighs 1.
    ///
    /// It is never above the [capacity](Self::capacity), except while that is being lowered.
    #[doc(alias = "weighted_size")]
    pub fn weight(&self) -> usize {
        self.shards.weight()
    }

    /// The total weight of the entries that have been [evicted](Stats::evictions) since the cache was
    /// built. It visits every shard.
    #[doc(alias = "eviction_weight")]
    pub fn evicted_weight(&self) -> u64 {
        let of_shard =
            |it: Locked<'_, K, V>| it.shard.facts.evicted_weight().unwrap_or(it.counters.evictions);
        self.shards.each().map(of_shard).fold(0, u64::saturating_add)
    }

    /// The most weight that the cache holds, over all shards.
    #[doc(alias = "max_capacity")]
    pub fn capacity(&self) -> usize {
        self.shards.capacity()
    }

    /// Changes the capacity. Lowering it evicts the least used entries before it returns, and
    /// gives their memory back. The number of shards stays.
    ///
    /// The capacity stops at the weight of the [pinned](Self::insert_pinned) entries. It then goes on
    /// falling as they leave or are unpinned.
    ///
    /// ```
    /// let cache = sharded_lfu::ShardedLfu::new(10);
    /// cache.insert("cold", 1);
    /// cache.insert("hot", 2);
    /// cache.get("hot");
    /// cache.set_capacity(1);
    /// assert!(cache.contains_key("hot") && !cache.contains_key("cold"));
    /// ```
    pub fn set_capacity(&self, capacity: usize) {
        self.after_purging(|| self.shards.set_capacity(capacity));
        if self.has_memos {
            // Each shard keeps no more memos than it has entries, and it may now have fewer of those.
            self.purge_expired();
        }
    }

    /// The number of shards.
    #[doc(alias = "num_shards")]
    pub fn shard_count(&self) -> usize {
        self.shards.count()
    }

    /// The totals since the cache was built. It visits every shard.
    ///
    /// ```
    /// let cache = sharded_lfu::ShardedLfu::new(10);
    /// cache.insert(1, "one");
    /// cache.get(&1);
    /// cache.get(&2);
    /// assert_eq!(cache.stats().hit_ratio(), 0.5);
    /// ```
    #[doc(alias("hits", "misses"))]
    pub fn stats(&self) -> Stats {
        self.ask_readers(Errand::ReportHits);
        let mut stats = Stats::default();
        stats.entries_per_shard.reserve_exact(self.shard_count());
        for locked in self.shards.each() {
            stats.add_shard(&locked.counters, locked.shard.len());
            stats.loads += locked.loads.begun();
            stats.load_failures += locked.loads.failures();
        }
        stats
    }

    /// Reports an entry that goes to the caller instead of being dropped. Hold no lock.
    #[inline]
    fn report(&self, entry: Entry<K, V>, cause: RemovalCause) -> Entry<K, V> {
        if let Some(listener) = self.shards.listener() {
            listener(&entry.key, &entry.value, cause);
        }
        entry
    }
}

impl<K: Hash + Eq, V, S: BuildHasher> ShardedLfu<K, V, S> {
    /// Panics if an idle cache is inconsistent. For this crate's tests; not a stable API.
    #[doc(hidden)]
    pub fn assert_invariants(&self) {
        self.shards.assert_invariants();
        for locked in self.shards.each() {
            locked.shard.assert_invariants(|key| {
                let hash = FullHash::of(key, &self.hasher);
                assert_eq!(hash.shard(self.shard_count()), locked.number(), "a key is astray");
                hash.within_shard()
            });
        }
    }
}

/// Shows the settings and totals, not the entries.
impl<K, V, S> fmt::Debug for ShardedLfu<K, V, S> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("ShardedLfu")
            .field("len", &self.len())
            .field("weight", &self.weight())
            .field("capacity", &self.capacity())
            .field("shards", &self.shard_count())
            .field("policy", &self.shards.shared.policy())
            .finish_non_exhaustive()
    }
}

impl<K, V, S> UnwindSafe for ShardedLfu<K, V, S> {}
impl<K, V, S> RefUnwindSafe for ShardedLfu<K, V, S> {}
