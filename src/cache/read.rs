//! Looking up one key.

use std::hash::{BuildHasher, Hash};
use std::hint::cold_path;
use std::time::Duration;

use equivalent::Equivalent;

use super::ShardedLfu;
use crate::expiry::Estimate;
use crate::hash::{FullHash, KeyHash};
use crate::removal::RemovalCause;
use crate::shard::Shard;
use crate::shard_set::Locked;
use crate::storage::Slot;

/// What a shard holds for a key.
pub(super) enum Found {
    Live(Slot),
    Expired(Slot),
    Nothing,
}

impl<K: Hash + Eq, V, S: BuildHasher> ShardedLfu<K, V, S> {
    /// Returns a clone of the key's value, and counts a use.
    ///
    /// Store an `Arc` if cloning is costly, or use [`read`](Self::read).
    ///
    /// ```
    /// let cache = sharded_lfu::ShardedLfu::new(10);
    /// cache.insert("three".to_owned(), 3);
    /// assert_eq!(cache.get("three"), Some(3));
    /// assert_eq!(cache.get("four"), None);
    /// ```
    #[inline(always)]
    pub fn get<Q>(&self, key: &Q) -> Option<V>
    where
        Q: Hash + Equivalent<K> + ?Sized,
        V: Clone,
    {
        self.read(key, V::clone)
    }

    /// Passes the key's value to `reader`, and counts a use. Nothing is cloned.
    ///
    /// `reader` runs under the shard's lock, and must not call the cache.
    ///
    /// ```
    /// let cache = sharded_lfu::ShardedLfu::new(10);
    /// cache.insert("page", vec![0_u8; 4096]);
    /// assert_eq!(cache.read("page", Vec::len), Some(4096));
    /// ```
    #[inline(always)]
    pub fn read<Q, R>(&self, key: &Q, reader: impl FnOnce(&V) -> R) -> Option<R>
    where
        Q: Hash + Equivalent<K> + ?Sized,
    {
        self.read_hashed(FullHash::of(key, &self.hasher), key, reader)
    }

    /// Returns a clone of the key's value, and counts no use.
    ///
    /// ```
    /// let cache = sharded_lfu::ShardedLfu::new(10);
    /// cache.insert("key", 7);
    /// assert_eq!(cache.peek("key"), Some(7));
    /// assert_eq!(cache.frequency("key"), Some(1));
    /// ```
    pub fn peek<Q>(&self, key: &Q) -> Option<V>
    where
        Q: Hash + Equivalent<K> + ?Sized,
        V: Clone,
    {
        self.inspect(key, |shard, slot, _| shard[slot].value.clone())
    }

    /// Whether the key has a value. Counts no use.
    pub fn contains_key<Q>(&self, key: &Q) -> bool
    where
        Q: Hash + Equivalent<K> + ?Sized,
    {
        self.inspect(key, |_, _, _| ()).is_some()
    }

    /// The key's count of uses, as its [`Policy`](crate::Policy) keeps it. Counts no use.
    ///
    /// ```
    /// let cache = sharded_lfu::ShardedLfu::new(10);
    /// cache.insert("key", 7);
    /// cache.get("key");
    /// assert_eq!(cache.frequency("key"), Some(2));
    /// ```
    pub fn frequency<Q>(&self, key: &Q) -> Option<u64>
    where
        Q: Hash + Equivalent<K> + ?Sized,
    {
        self.inspect(key, |shard, slot, _| shard.count(slot))
    }

    #[inline(always)]
    pub(crate) fn lock_shard_of<Q: Hash + ?Sized>(&self, key: &Q) -> (Locked<'_, K, V>, KeyHash) {
        let hash = FullHash::of(key, &self.hasher);
        (self.shards.lock(hash.shard(self.shards.count())), hash.within_shard())
    }

    #[inline(always)]
    pub(super) fn read_hashed<Q, R>(
        &self,
        hash: FullHash,
        key: &Q,
        reader: impl FnOnce(&V) -> R,
    ) -> Option<R>
    where
        Q: Equivalent<K> + ?Sized,
    {
        let (mut locked, hash) =
            (self.shards.lock(hash.shard(self.shards.count())), hash.within_shard());
        if self.time.is_in_use() {
            cold_path();
            return self.read_slot(
                key,
                hash,
                |locked, slot| reader(&locked.shard[slot].value),
                locked,
            );
        }
        let state = &mut *locked;
        let Some((_, value)) = state.shard.access(hash, key) else {
            state.counters.misses += 1;
            return None;
        };
        state.counters.hits += 1;
        Some(reader(value))
    }

    /// Shows the key's live entry to `reader`, counts a hit or a miss, and unlocks.
    ///
    /// The guard comes last so that it is dropped first, before what `reader` has captured.
    #[inline(never)]
    pub(super) fn read_slot<Q, R>(
        &self,
        key: &Q,
        hash: KeyHash,
        reader: impl FnOnce(&mut Locked<'_, K, V>, Slot) -> R,
        mut locked: Locked<'_, K, V>,
    ) -> Option<R>
    where
        Q: Equivalent<K> + ?Sized,
    {
        match self.use_entry(&mut locked, hash, key) {
            (Found::Live(slot), now) => {
                locked.counters.hits += 1;
                let result = reader(&mut locked, slot);
                self.unlock_after_read(locked, now);
                return Some(result);
            }
            (Found::Expired(slot), _) => self.miss_expired(locked, slot),
            (Found::Nothing, now) => {
                locked.counters.misses += 1;
                self.unlock_after_read(locked, now);
            }
        }
        None
    }

    #[cold]
    fn miss_expired(&self, mut locked: Locked<'_, K, V>, slot: Slot) {
        locked.counters.misses += 1;
        let mut work = self.shards.work();
        locked.edit(&mut work).remove(slot, RemovalCause::Expired);
    }

    /// Unlocks, and then reclaims a few expired entries if the writes have fallen behind with that.
    #[inline(always)]
    pub(super) fn unlock_after_read(&self, locked: Locked<'_, K, V>, now: Option<Estimate>) {
        let number = locked.number();
        drop(locked);
        if let Some(now) = now {
            self.shards.reclaim_overdue(number, now);
        }
    }

    /// Finds a key, counts a use, and restarts its time to idle. Also returns the time, if the
    /// cache keeps it.
    #[inline(always)]
    pub(super) fn use_entry<Q: Equivalent<K> + ?Sized>(
        &self,
        locked: &mut Locked<'_, K, V>,
        hash: KeyHash,
        key: &Q,
    ) -> (Found, Option<Estimate>) {
        // The count of an expired entry does not matter.
        let slot = locked.shard.access(hash, key).map(|(slot, _)| slot);
        if !self.time.is_in_use() {
            return (slot.map_or(Found::Nothing, Found::Live), None);
        }
        let now = self.time.estimate();
        let found = match slot {
            None => Found::Nothing,
            Some(slot)
                if self.time.time_to_idle.is_none() && locked.shard.outlives(slot, now.latest) =>
            {
                Found::Live(slot)
            }
            Some(slot) => self.check_closely(&mut locked.shard, slot, now),
        };
        (found, Some(now))
    }

    /// For an entry that is near its deadline, or can idle out.
    #[inline(never)]
    fn check_closely(&self, shard: &mut Shard<K, V>, slot: Slot, now: Estimate) -> Found {
        if !shard.outlives(slot, now.latest) && shard.is_expired(slot, Some(self.time.refine(now)))
        {
            return Found::Expired(slot);
        }
        if let Some(idles_out) = self.time.idles_out(now) {
            shard.keep_alive(slot, idles_out);
        }
        Found::Live(slot)
    }

    /// Shows the key's live entry and the time to `look`, and changes nothing.
    pub(super) fn inspect<Q, R>(
        &self,
        key: &Q,
        look: impl FnOnce(&Shard<K, V>, Slot, Option<Duration>) -> R,
    ) -> Option<R>
    where
        Q: Hash + Equivalent<K> + ?Sized,
    {
        let (locked, hash) = self.lock_shard_of(key);
        let (slot, now) = (locked.shard.find(hash, key)?, self.time.now());
        (!locked.shard.is_expired(slot, now)).then(|| look(&locked.shard, slot, now))
    }
}
