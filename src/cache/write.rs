//! Writing and removing one key.

use std::hash::{BuildHasher, Hash};

use equivalent::Equivalent;

use super::ShardedLfu;
use crate::error::InsertError;
use crate::removal::{Departures, RemovalCause};
use crate::shard::{Entry, Record};
use crate::shard_set::Stored;

/// What the closure of [`ShardedLfu::compute`] decides.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[doc(alias = "Op")]
#[non_exhaustive]
pub enum Compute<V> {
    /// Leave the key as it is, and count no use.
    #[doc(alias = "Nop")]
    Keep,
    /// Store this value, as `insert` does.
    Put(V),
    /// Remove the key, as `remove` does.
    Remove,
}

impl<K: Hash + Eq, V, S: BuildHasher> ShardedLfu<K, V, S> {
    /// Stores a value, and returns the one that it replaced. A replacement counts a use.
    ///
    /// The value is readable when this returns, until a later write displaces it. The exception
    /// is an entry heavier than the whole cache: it is counted as a rejection and dropped, and
    /// the key's old value is still removed and returned.
    ///
    /// ```
    /// let cache = sharded_lfu::ShardedLfu::new(10);
    /// assert_eq!(cache.insert("key", 1), None);
    /// assert_eq!(cache.insert("key", 2), Some(1));
    /// ```
    #[doc(alias("put", "replace"))]
    pub fn insert(&self, key: K, value: V) -> Option<V> {
        let weight = self.weigh(&key, &value);
        let mut departures = self.departures();
        let (locked, hash) = self.lock_shard_of(&key);
        let present = locked.shard.find(hash, &key);
        let record = Record { entry: Entry { key, value }, hash, weight };
        let stored = locked.store(present, record, &mut departures);
        self.replaced_value(stored, &mut departures)
    }

    /// Stores a value only if the key has none.
    ///
    /// # Errors
    ///
    /// If the key is present, or the entry is heavier than the whole cache. No entry changes, and
    /// the error hands the key and the value back.
    ///
    /// ```
    /// let cache = sharded_lfu::ShardedLfu::new(10);
    /// assert!(cache.try_insert("key", 1).is_ok());
    /// assert_eq!(cache.try_insert("key", 2).unwrap_err().into_inner(), ("key", 2));
    /// ```
    #[doc(alias = "or_insert")]
    pub fn try_insert(&self, key: K, value: V) -> Result<(), InsertError<K, V>> {
        let weight = self.weigh(&key, &value);
        let mut departures = self.departures();
        let (locked, hash) = self.lock_shard_of(&key);
        if locked.shard.find(hash, &key).is_some() {
            return Err(InsertError::Occupied { key, value });
        }
        let record = Record { entry: Entry { key, value }, hash, weight };
        match locked.store(None, record, &mut departures).rejected {
            Some(Entry { key, value }) => Err(InsertError::TooHeavy { key, value }),
            None => Ok(()),
        }
    }

    /// Decides from the key's present value whether to keep, put or remove, as one atomic step.
    /// Returns the value that was replaced or removed.
    ///
    /// `decide` runs once, under the shard's lock, and must not call the cache.
    ///
    /// ```
    /// use sharded_lfu::{Compute, ShardedLfu};
    ///
    /// let visits = ShardedLfu::new(10);
    /// for _ in 0..3 {
    ///     visits.compute("home", |count| Compute::Put(count.map_or(1, |count| count + 1)));
    /// }
    /// assert_eq!(visits.get("home"), Some(3));
    /// ```
    #[doc(alias("and_compute_with", "and_upsert_with", "entry", "remove_if"))]
    pub fn compute(&self, key: K, decide: impl FnOnce(Option<&V>) -> Compute<V>) -> Option<V> {
        let mut departures = self.departures();
        // Declared before the guard, so that a panic in the weigher drops it unlocked.
        let value;
        let (mut locked, hash) = self.lock_shard_of(&key);
        let present = locked.shard.find(hash, &key);
        value = match decide(present.map(|slot| &locked.shard[slot].value)) {
            Compute::Put(value) => value,
            Compute::Keep => return None,
            Compute::Remove => {
                let removed = locked.remove(present?);
                drop(locked);
                return Some(self.report(removed, RemovalCause::Removed).value);
            }
        };
        let weight = self.weigh(&key, &value);
        let record = Record { entry: Entry { key, value }, hash, weight };
        let stored = locked.store(present, record, &mut departures);
        self.replaced_value(stored, &mut departures)
    }

    /// Removes a key and returns its value.
    ///
    /// ```
    /// let cache = sharded_lfu::ShardedLfu::new(10);
    /// cache.insert("key", 1);
    /// assert_eq!(cache.remove("key"), Some(1));
    /// assert_eq!(cache.remove("key"), None);
    /// ```
    #[doc(alias = "invalidate")]
    pub fn remove<Q>(&self, key: &Q) -> Option<V>
    where
        Q: Hash + Equivalent<K> + ?Sized,
    {
        let (mut locked, hash) = self.lock_shard_of(key);
        let present = locked.shard.find(hash, key);
        let removed = locked.remove(present?);
        drop(locked);
        Some(self.report(removed, RemovalCause::Removed).value)
    }

    #[inline]
    fn weigh(&self, key: &K, value: &V) -> usize {
        self.weigher.as_ref().map_or(1, |weigher| weigher(key, value).max(1))
    }

    #[inline]
    fn replaced_value(
        &self,
        stored: Stored<K, V>,
        departures: &mut Departures<'_, K, V>,
    ) -> Option<V> {
        if let Some(rejected) = stored.rejected {
            departures.push(rejected, RemovalCause::Rejected);
        }
        Some(self.report(stored.replaced?, RemovalCause::Replaced).value)
    }
}

impl<K: Hash + Eq, V, S: BuildHasher> Extend<(K, V)> for &ShardedLfu<K, V, S> {
    fn extend<I: IntoIterator<Item = (K, V)>>(&mut self, entries: I) {
        for (key, value) in entries {
            self.insert(key, value);
        }
    }
}

impl<K: Hash + Eq, V, S: BuildHasher> Extend<(K, V)> for ShardedLfu<K, V, S> {
    fn extend<I: IntoIterator<Item = (K, V)>>(&mut self, entries: I) {
        (&*self).extend(entries);
    }
}

/// Makes a cache whose capacity is the number of pairs.
impl<K: Hash + Eq, V> FromIterator<(K, V)> for ShardedLfu<K, V> {
    fn from_iter<I: IntoIterator<Item = (K, V)>>(entries: I) -> Self {
        let entries = Vec::from_iter(entries);
        let mut cache = Self::new(entries.len());
        cache.extend(entries);
        cache
    }
}
