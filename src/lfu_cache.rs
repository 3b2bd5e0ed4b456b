//! The paper's cache, for one thread.

use std::fmt;
use std::hash::{BuildHasher, Hash};
use std::iter::FusedIterator;
use std::ops::Range;

use equivalent::Equivalent;

use crate::cache::IntoIter;
use crate::entry::{Entry, Record};
use crate::error::InsertError;
use crate::facts::{Size, Sizing};
use crate::hash::{DefaultHashBuilder, FullHash, KeyHash};
use crate::policy::{Arrival, Exit, Ranker, TieBreak};
use crate::shard::Shard;
use crate::storage::Slot;

/// The O(1) LFU cache of Shah, Mitra and Matani (2010), for one thread.
///
/// It takes no lock, returns references and clones nothing. It is one shard of a
/// [`ShardedLfu`](crate::ShardedLfu) under [`Policy::Exact`](crate::Policy::Exact), and its methods mean what they mean
/// there.
///
/// ```
/// let mut cache = sharded_lfu::LfuCache::new(2);
/// cache.insert("read", 1);
/// cache.insert("unread", 2);
/// assert_eq!(cache.get("read"), Some(&1));
/// cache.insert("new", 3);
/// assert!(!cache.contains_key("unread"));
/// ```
#[derive(Clone)]
pub struct LfuCache<K, V, S = DefaultHashBuilder> {
    shard: Shard<K, V>,
    capacity: usize,
    tie_break: TieBreak,
    hasher: S,
}

impl<K, V> LfuCache<K, V> {
    /// Creates a cache for `capacity` entries, with [`TieBreak::Oldest`].
    #[must_use]
    pub fn new(capacity: usize) -> Self {
        Self::with_tie_break(capacity, TieBreak::default())
    }

    /// Creates a cache that chooses among its least used entries by `tie_break`.
    #[must_use]
    pub fn with_tie_break(capacity: usize, tie_break: TieBreak) -> Self {
        Self::with_hasher(capacity, tie_break, DefaultHashBuilder::new())
    }
}

impl<K, V, S> LfuCache<K, V, S> {
    /// Creates a cache with every setting given.
    pub fn with_hasher(capacity: usize, tie_break: TieBreak, hasher: S) -> Self {
        Self {
            shard: Shard::new(Ranker::exact(tie_break), Sizing::Alike),
            capacity,
            tie_break,
            hasher,
        }
    }

    /// The number of entries.
    pub fn len(&self) -> usize {
        self.shard.len()
    }

    /// Whether the cache has no entries.
    pub fn is_empty(&self) -> bool {
        self.len() == 0
    }

    /// The most entries that the cache holds.
    pub fn capacity(&self) -> usize {
        self.capacity
    }

    /// Changes the capacity, and evicts the least used entries that no longer fit.
    pub fn set_capacity(&mut self, capacity: usize) {
        while self.len() > capacity {
            self.pop_lfu();
        }
        self.capacity = capacity;
    }

    /// The entry that would be evicted next. Counts no use.
    pub fn peek_lfu(&self) -> Option<(&K, &V)> {
        Some(self.shard[self.shard.least_used()?.0].as_pair())
    }

    /// Removes and returns the entry that would be evicted next.
    pub fn pop_lfu(&mut self) -> Option<(K, V)> {
        let (Entry { key, value }, _) =
            self.shard.remove(self.shard.least_used()?.0, Exit::Removed);
        Some((key, value))
    }

    /// Removes every entry for which `keep` returns false. Counts no use.
    pub fn retain(&mut self, mut keep: impl FnMut(&K, &V) -> bool) {
        // A removal moves the last entry, so the highest slots go first.
        for slot in self.shard.slots().rev() {
            if !keep(&self.shard[slot].key, &self.shard[slot].value) {
                self.shard.remove(slot, Exit::Removed);
            }
        }
    }

    /// Removes every entry and gives their memory back.
    pub fn clear(&mut self) {
        self.shard.take();
    }

    /// Iterates over the entries, in no particular order. Counts no use.
    pub fn iter(&self) -> LfuIter<'_, K, V> {
        LfuIter { shard: &self.shard, positions: 0..self.len() }
    }
}

impl<K: Hash + Eq, V, S: BuildHasher> LfuCache<K, V, S> {
    /// Returns the key's value, and counts a use.
    #[inline]
    pub fn get<Q: Hash + Equivalent<K> + ?Sized>(&mut self, key: &Q) -> Option<&V> {
        self.get_mut(key).map(|value| &*value)
    }

    /// Returns the key's value for changing, and counts a use.
    #[inline]
    pub fn get_mut<Q: Hash + Equivalent<K> + ?Sized>(&mut self, key: &Q) -> Option<&mut V> {
        let slot = self.find(key)?;
        self.shard.touch_exactly(slot);
        Some(&mut self.shard[slot].value)
    }

    /// Returns the key's value, and counts no use.
    pub fn peek<Q: Hash + Equivalent<K> + ?Sized>(&self, key: &Q) -> Option<&V> {
        Some(&self.shard[self.find(key)?].value)
    }

    /// Whether the key has a value. Counts no use.
    pub fn contains_key<Q: Hash + Equivalent<K> + ?Sized>(&self, key: &Q) -> bool {
        self.find(key).is_some()
    }

    /// The number of uses since the key entered, its insert included. Counts no use.
    pub fn frequency<Q: Hash + Equivalent<K> + ?Sized>(&self, key: &Q) -> Option<u64> {
        Some(self.shard.count(self.find(key)?))
    }

    /// Stores a value, and returns the one that it replaced. A replacement counts a use; a new
    /// key in a full cache evicts the least used entry.
    pub fn insert(&mut self, key: K, value: V) -> Option<V> {
        let record = self.record(key, value);
        if let Some(slot) = self.shard.find(record.hash, &record.entry.key) {
            self.shard.touch_exactly(slot);
            return Some(self.shard.swap_value(slot, record.entry).into_value());
        }
        // Only a capacity of 0 refuses it.
        let _ = self.add(record);
        None
    }

    /// Stores a value only if the key has none, as the paper's INSERT does.
    ///
    /// # Errors
    ///
    /// If the key is present or the capacity is 0. The error hands the key and the value back.
    pub fn try_insert(&mut self, key: K, value: V) -> Result<(), InsertError<K, V>> {
        let record = self.record(key, value);
        if self.shard.find(record.hash, &record.entry.key).is_some() {
            let Entry { key, value } = record.entry;
            return Err(InsertError::Occupied { key, value });
        }
        self.add(record).map_err(|Entry { key, value }| InsertError::TooHeavy { key, value })
    }

    /// Removes a key and returns its value.
    pub fn remove<Q: Hash + Equivalent<K> + ?Sized>(&mut self, key: &Q) -> Option<V> {
        Some(self.shard.remove(self.find(key)?, Exit::Removed).0.into_value())
    }

    /// Panics if the cache is inconsistent. For this crate's tests; not a stable API.
    #[doc(hidden)]
    pub fn assert_invariants(&self) {
        self.shard.assert_invariants(|key| self.hash(key));
        assert!(self.len() <= self.capacity, "the cache is over its capacity");
    }

    #[inline]
    fn hash<Q: Hash + ?Sized>(&self, key: &Q) -> KeyHash {
        FullHash::of(key, &self.hasher).within_shard()
    }

    #[inline]
    fn find<Q: Hash + Equivalent<K> + ?Sized>(&self, key: &Q) -> Option<Slot> {
        self.shard.find(self.hash(key), key)
    }

    fn record(&self, key: K, value: V) -> Record<K, V> {
        Record { hash: self.hash(&key), entry: Entry { key, value }, size: Size::UNIT }
    }

    fn add(&mut self, record: Record<K, V>) -> Result<(), Entry<K, V>> {
        let hash = record.hash;
        if self.len() < self.capacity {
            self.shard.assert_can_grow();
            self.shard.push(record, Arrival::new(hash));
        } else if let Some(slot) = self.shard.displace_exactly(hash, self.tie_break) {
            self.shard[slot] = record.entry;
        } else {
            return Err(record.entry);
        }
        Ok(())
    }
}

impl<K: fmt::Debug, V: fmt::Debug, S> fmt::Debug for LfuCache<K, V, S> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_map().entries(self).finish()
    }
}

impl<K: Hash + Eq, V, S: BuildHasher> Extend<(K, V)> for LfuCache<K, V, S> {
    fn extend<I: IntoIterator<Item = (K, V)>>(&mut self, entries: I) {
        for (key, value) in entries {
            self.insert(key, value);
        }
    }
}

/// Makes a cache whose capacity is the number of pairs.
impl<K: Hash + Eq, V> FromIterator<(K, V)> for LfuCache<K, V> {
    fn from_iter<I: IntoIterator<Item = (K, V)>>(entries: I) -> Self {
        let mut cache = Self::new(0);
        for (key, value) in entries {
            cache.capacity += 1;
            cache.insert(key, value);
        }
        cache
    }
}

impl<K, V, S> IntoIterator for LfuCache<K, V, S> {
    type Item = (K, V);
    type IntoIter = IntoIter<K, V>;

    fn into_iter(self) -> IntoIter<K, V> {
        IntoIter::new(self.shard.into_entries())
    }
}

impl<'a, K, V, S> IntoIterator for &'a LfuCache<K, V, S> {
    type Item = (&'a K, &'a V);
    type IntoIter = LfuIter<'a, K, V>;

    fn into_iter(self) -> LfuIter<'a, K, V> {
        self.iter()
    }
}

/// References to a cache's entries, from [`LfuCache::iter`].
#[must_use = "an iterator does nothing until it is consumed"]
pub struct LfuIter<'a, K, V> {
    shard: &'a Shard<K, V>,
    positions: Range<usize>,
}

impl<'a, K, V> Iterator for LfuIter<'a, K, V> {
    type Item = (&'a K, &'a V);

    fn next(&mut self) -> Option<(&'a K, &'a V)> {
        Some(self.shard[Slot::new(self.positions.next()?)].as_pair())
    }

    fn size_hint(&self) -> (usize, Option<usize>) {
        self.positions.size_hint()
    }
}

impl<K, V> ExactSizeIterator for LfuIter<'_, K, V> {}
impl<K, V> FusedIterator for LfuIter<'_, K, V> {}

impl<K, V> fmt::Debug for LfuIter<'_, K, V> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("LfuIter").finish_non_exhaustive()
    }
}
