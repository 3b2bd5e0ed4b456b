//! Entries that are never evicted.

use std::hash::{BuildHasher, Hash};

use equivalent::Equivalent;

use super::ShardedLfu;
use super::write::insert_result;
use crate::entry::Entry;
use crate::error::InsertError;
use crate::removal::RemovalCause;

impl<K: Hash + Eq, V, S: BuildHasher> ShardedLfu<K, V, S> {
    /// Stores a value as [`insert`](Self::insert) does, and pins it in the same step.
    ///
    /// A pinned entry is never evicted, but it counts in the capacity, and it can still expire or be
    /// removed. It stays pinned when its value is replaced or refreshed. Any write that does not fit
    /// beside the pinned entries is [rejected](RemovalCause::Rejected) at once, and evicts nothing.
    /// A snapshot holds a pinned entry as an ordinary one.
    ///
    /// # Errors
    ///
    /// If the entry is heavier than the whole cache, or does not fit beside the other pinned ones.
    /// The error hands the key and the value back. As after any rejected write, the key's old value
    /// is removed.
    ///
    /// ```
    /// let cache = sharded_lfu::ShardedLfu::new(2);
    /// cache.insert_pinned(0, "config")?;
    /// (1..100).for_each(|key| _ = cache.insert(key, "page"));
    /// assert_eq!(cache.get(&0), Some("config"));
    /// # Ok::<_, sharded_lfu::InsertError<_, _>>(())
    /// ```
    pub fn insert_pinned(&self, key: K, value: V) -> Result<(), InsertError<K, V>> {
        let mut measures = self.measure(&key, &value, None);
        measures.pins = true;
        let mut work = self.shards.work();
        let mut transaction = self.begin(&key, &mut work);
        transaction.beat_load(&key);
        let (entry, mut rejected) = (Entry { key, value }, None);
        let replaced = transaction.store(entry, measures, &self.time, Some(&mut rejected));
        transaction.unlock();
        self.hand_back(replaced, RemovalCause::Replaced, &mut work);
        insert_result(rejected)
    }

    /// [Pins](Self::insert_pinned) the key's entry, and returns whether it has one. Counts no use.
    /// Pins do not add up: one [`unpin`](Self::unpin) undoes any number.
    pub fn pin<Q>(&self, key: &Q) -> bool
    where
        Q: Hash + Equivalent<K> + ?Sized,
    {
        let mut work = self.shards.work();
        let mut transaction = self.begin(key, &mut work);
        transaction.wanted().map(|slot| transaction.edit.pin(slot)).is_some()
    }

    /// Lets the key's entry be evicted again, and returns whether it was pinned.
    ///
    /// Its uses have been counted meanwhile. To find its place by them, this passes each lower count
    /// that the shard has, which only under [`Policy::Exact`](crate::Policy::Exact) can be many.
    pub fn unpin<Q>(&self, key: &Q) -> bool
    where
        Q: Hash + Equivalent<K> + ?Sized,
    {
        let mut work = self.shards.work();
        let mut transaction = self.begin(key, &mut work);
        let was_pinned = transaction.present.is_some_and(|slot| transaction.edit.unpin(slot));
        drop(transaction);
        drop(work);
        // The entry may have kept the cache above a capacity that was lowered.
        if was_pinned && self.shards.excess() > 0 {
            self.after_purging(|| self.shards.shrink());
        }
        was_pinned
    }
}
