//! Looking up one key.

use std::hash::{BuildHasher, Hash};

use equivalent::Equivalent;

use super::{Errand, ShardedLfu};
use crate::expiry::{Estimate, Stamp};
use crate::hash::{FullHash, KeyHash};
use crate::hint::cold_path;
use crate::removal::RemovalCause;
use crate::shard::{Accessed, Shard};
use crate::shard_set::Locked;
use crate::storage::Slot;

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
    #[cfg_attr(not(debug_assertions), inline(always))]
    pub fn get<Q>(&self, key: &Q) -> Option<V>
    where
        Q: Hash + Equivalent<K> + ?Sized,
        V: Clone,
    {
        let hash = FullHash::of(key, &self.hasher);
        if let Some(value) = self.get_copy(hash, key) {
            return Some(value);
        }
        self.read_hashed(hash, key, V::clone)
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
    #[cfg_attr(not(debug_assertions), inline(always))]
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
        self.inspect(key, |shard, slot| shard[slot].value.clone())
    }

    /// Whether the key has a value. Counts no use.
    pub fn contains_key<Q>(&self, key: &Q) -> bool
    where
        Q: Hash + Equivalent<K> + ?Sized,
    {
        self.inspect(key, |_, _| ()).is_some()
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
        if self.readers.is_some() {
            self.ask_readers(Errand::ReportUses(Some(FullHash::of(key, &self.hasher))));
        }
        self.inspect(key, |shard, slot| shard.count(slot))
    }

    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(crate) fn lock_shard_of<Q: Hash + ?Sized>(&self, key: &Q) -> (Locked<'_, K, V>, KeyHash) {
        self.lock_shard_at(FullHash::of(key, &self.hasher))
    }

    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(super) fn lock_shard_at(&self, hash: FullHash) -> (Locked<'_, K, V>, KeyHash) {
        (self.shards.lock(hash.shard(self.shards.count())), hash.within_shard())
    }

    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(super) fn read_hashed<Q, R>(
        &self,
        hash: FullHash,
        key: &Q,
        reader: impl FnOnce(&V) -> R,
    ) -> Option<R>
    where
        Q: Equivalent<K> + ?Sized,
    {
        let (locked, hash) = self.lock_shard_at(hash);
        // Each case is compiled by itself, so that a cache without lifetimes tests for them once.
        if self.time.is_in_use() {
            self.read_locked(hash, key, Some(self.time.estimate()), reader, locked)
        } else {
            self.read_locked(hash, key, None, reader, locked)
        }
    }

    /// The guard comes last so that it is dropped first, before what `reader` has captured.
    #[cfg_attr(not(debug_assertions), inline(always))]
    fn read_locked<Q: Equivalent<K> + ?Sized, R>(
        &self,
        hash: KeyHash,
        key: &Q,
        now: Option<Estimate>,
        reader: impl FnOnce(&V) -> R,
        mut locked: Locked<'_, K, V>,
    ) -> Option<R> {
        let state = &mut *locked;
        let slot = match state.shard.access(hash, key) {
            Some(mut entry) => {
                if self.try_plain_hit(&mut entry, now, None) {
                    state.counters.hits += 1;
                    return Some(reader(entry.value));
                }
                Some(entry.slot)
            }
            None if now.is_none_or(|now| !self.shards.has_overdue(now)) => {
                state.counters.misses += 1;
                return None;
            }
            None => None,
        };
        cold_path();
        self.finish_read(slot, now, |locked, slot| reader(&locked.shard[slot].value), locked)
    }

    /// Restarts the entry's time to idle, and returns whether a read then has nothing to do but take
    /// the value: the entry is far from its deadline and from `refresh_horizon`, and no other entry
    /// waits to be reclaimed. `now` is `None` in a cache that has no lifetimes.
    ///
    /// This and what it calls use no closures, which a program with several caches may not inline.
    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(super) fn try_plain_hit(
        &self,
        entry: &mut Accessed<'_, V>,
        now: Option<Estimate>,
        refresh_horizon: Option<Stamp>,
    ) -> bool {
        let Some(now) = now else { return true };
        entry.is_fresh(now.latest, refresh_horizon)
            && !self.shards.has_overdue(now)
            && match self.time.idles_out_roughly(now) {
                Some(idles_out) => entry.try_keep_alive(idles_out),
                None => true,
            }
    }

    /// Shows the entry that was accessed to `reader` if it is live, counts a hit or a miss, and unlocks.
    /// The guard comes last as in [`Self::read_locked`].
    #[inline(never)]
    pub(super) fn finish_read<R>(
        &self,
        accessed: Option<Slot>,
        now: Option<Estimate>,
        reader: impl FnOnce(&mut Locked<'_, K, V>, Slot) -> R,
        mut locked: Locked<'_, K, V>,
    ) -> Option<R> {
        match accessed {
            Some(slot) if now.is_none_or(|now| self.keep_alive(&mut locked.shard, slot, now)) => {
                locked.counters.hits += 1;
                let result = reader(&mut locked, slot);
                self.unlock_after_read(locked, now);
                return Some(result);
            }
            Some(slot) => self.miss_expired(locked, slot),
            None => {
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
    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(super) fn unlock_after_read(&self, locked: Locked<'_, K, V>, now: Option<Estimate>) {
        let number = locked.number();
        drop(locked);
        if let Some(now) = now.filter(|&now| self.shards.has_overdue(now)) {
            self.shards.reclaim_overdue(number, now);
        }
    }

    /// Restarts an entry's time to idle. False if it has expired.
    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(super) fn keep_alive(&self, shard: &mut Shard<K, V>, slot: Slot, now: Estimate) -> bool {
        let is_live = !shard.is_expired(slot, Some(now), &self.time);
        if is_live && let Some(idles_out) = self.time.idles_out(now) {
            shard.keep_alive(slot, idles_out);
        }
        is_live
    }

    /// Shows the key's live entry to `look`, and changes nothing.
    pub(super) fn inspect<Q, R>(
        &self,
        key: &Q,
        look: impl FnOnce(&Shard<K, V>, Slot) -> R,
    ) -> Option<R>
    where
        Q: Hash + Equivalent<K> + ?Sized,
    {
        let (locked, hash) = self.lock_shard_of(key);
        let (slot, now) = (locked.shard.find(hash, key)?, self.time.estimate_if_in_use());
        (!locked.shard.is_expired(slot, now, &self.time)).then(|| look(&locked.shard, slot))
    }
}
