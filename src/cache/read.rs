//! Looking up one key.

use std::hash::{BuildHasher, Hash};
use std::hint::cold_path;
use std::time::Duration;

use equivalent::Equivalent;

use super::ShardedLfu;
use crate::hash::{FullHash, KeyHash};
use crate::removal::RemovalCause;
use crate::shard::Shard;
use crate::shard_set::Locked;
use crate::storage::Slot;

pub(super) struct Expired;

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
        let (mut locked, hash) = self.lock_shard_of(key);
        if self.time.is_in_use() {
            cold_path();
            return self.read_if_live(key, hash, reader, locked);
        }
        let state = &mut *locked;
        let Some(value) = state.shard.access(hash, key) else {
            state.counters.misses += 1;
            return None;
        };
        state.counters.hits += 1;
        Some(reader(value))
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
    pub(super) fn lock_shard_of<Q: Hash + ?Sized>(&self, key: &Q) -> (Locked<'_, K, V>, KeyHash) {
        let hash = FullHash::of(key, &self.hasher);
        (self.shards.lock(hash.shard(self.shards.count())), hash.within_shard())
    }

    /// The guard comes last so that it is dropped first, before what `reader` has captured.
    #[inline(never)]
    fn read_if_live<Q, R>(
        &self,
        key: &Q,
        hash: KeyHash,
        reader: impl FnOnce(&V) -> R,
        mut locked: Locked<'_, K, V>,
    ) -> Option<R>
    where
        Q: Equivalent<K> + ?Sized,
    {
        let Some(slot) = locked.shard.find(hash, key) else {
            locked.counters.misses += 1;
            self.unlock_after_read(locked, self.time.now());
            return None;
        };
        let Ok(now) = self.use_if_live(&mut locked, slot) else {
            locked.counters.misses += 1;
            let mut work = self.shards.work();
            locked.edit(&mut work).remove(slot, RemovalCause::Expired);
            return None;
        };
        locked.counters.hits += 1;
        let result = reader(&locked.shard[slot].value);
        self.unlock_after_read(locked, now);
        Some(result)
    }

    /// Unlocks, and then reclaims a few expired entries if the writes have fallen behind with that.
    #[inline(always)]
    pub(super) fn unlock_after_read(&self, locked: Locked<'_, K, V>, now: Option<Duration>) {
        let number = locked.number();
        drop(locked);
        if let Some(now) = now {
            self.shards.reclaim_overdue(number, now);
        }
    }

    /// Counts a use, restarts the entry's time to idle, and returns the time if the cache keeps it.
    #[inline]
    pub(super) fn use_if_live(
        &self,
        locked: &mut Locked<'_, K, V>,
        slot: Slot,
    ) -> Result<Option<Duration>, Expired> {
        // Reading the clock stalls the processor, so the loads from memory all go before it. The
        // count of an expired entry does not matter.
        locked.shard.touch(slot);
        let now = self.time.now();
        if locked.shard.is_expired(slot, now) {
            return Err(Expired);
        }
        if let (Some(now), Some(idle)) = (now, self.time.time_to_idle) {
            locked.shard.keep_alive(slot, now.saturating_add(idle));
        }
        Ok(now)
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
