//! Iterating over the entries.

use std::fmt;
use std::hash::{BuildHasher, Hash};
use std::iter::FusedIterator;
use std::time::Duration;
use std::vec;

use super::ShardedLfu;
use super::sweep::Position;
use crate::entry::Entry;
use crate::hash::DefaultHashBuilder;

impl<K: Hash + Eq + Clone, V: Clone, S: BuildHasher> ShardedLfu<K, V, S> {
    /// Iterates over clones of the entries, in no particular order. Counts no use.
    ///
    /// No lock is held between items, so the loop may call the cache. Every key that is present
    /// throughout comes exactly once, and no key comes twice. Entries are cloned in batches: an
    /// item may have been replaced or removed since, but has not expired.
    ///
    /// ```
    /// let cache: sharded_lfu::ShardedLfu<_, _> = [(1, "one"), (2, "two")].into_iter().collect();
    /// for (key, _) in cache.iter() {
    ///     cache.remove(&key);
    /// }
    /// assert!(cache.is_empty());
    /// ```
    pub fn iter(&self) -> Iter<'_, K, V, S> {
        Iter { cache: self, position: Position::default(), batch: Vec::new() }
    }
}

/// Clones of a cache's entries, from [`ShardedLfu::iter`].
#[must_use = "an iterator does nothing until it is consumed"]
pub struct Iter<'a, K, V, S = DefaultHashBuilder> {
    cache: &'a ShardedLfu<K, V, S>,
    position: Position,
    /// Each with its deadline, which may pass before its turn.
    batch: Vec<(K, V, Option<Duration>)>,
}

impl<K: Hash + Eq + Clone, V: Clone, S: BuildHasher> Iterator for Iter<'_, K, V, S> {
    type Item = (K, V);

    fn next(&mut self) -> Option<(K, V)> {
        loop {
            while let Some((key, value, deadline)) = self.batch.pop() {
                if deadline.is_none_or(|deadline| Some(deadline) > self.cache.time.now()) {
                    return Some((key, value));
                }
                // A use or a write may have given the key more time.
                if let Some(value) = self.cache.peek(&key) {
                    return Some((key, value));
                }
            }
            let (mut locked, slots) = self.cache.next_batch(&mut self.position)?;
            for slot in slots {
                let (key, value) = locked.clone_entry(slot);
                self.batch.push((key, value, locked.shard.lifetime(slot).deadline()));
            }
            locked.unlock_fair();
        }
    }
}

impl<K: Hash + Eq + Clone, V: Clone, S: BuildHasher> FusedIterator for Iter<'_, K, V, S> {}

impl<K, V, S> fmt::Debug for Iter<'_, K, V, S> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Iter").finish_non_exhaustive()
    }
}

impl<'a, K: Hash + Eq + Clone, V: Clone, S: BuildHasher> IntoIterator for &'a ShardedLfu<K, V, S> {
    type Item = (K, V);
    type IntoIter = Iter<'a, K, V, S>;

    fn into_iter(self) -> Iter<'a, K, V, S> {
        self.iter()
    }
}

/// The entries of a cache that was consumed, in no particular order.
#[derive(Debug)]
pub struct IntoIter<K, V>(vec::IntoIter<(K, V)>);

impl<K, V> IntoIter<K, V> {
    pub(crate) fn new(entries: impl Iterator<Item = Entry<K, V>>) -> Self {
        Self(Vec::from_iter(entries.map(|entry| (entry.key, entry.value))).into_iter())
    }
}

impl<K, V> Iterator for IntoIter<K, V> {
    type Item = (K, V);

    fn next(&mut self) -> Option<(K, V)> {
        self.0.next()
    }

    fn size_hint(&self) -> (usize, Option<usize>) {
        self.0.size_hint()
    }
}

impl<K, V> ExactSizeIterator for IntoIter<K, V> {}
impl<K, V> FusedIterator for IntoIter<K, V> {}

impl<K, V, S> IntoIterator for ShardedLfu<K, V, S> {
    type Item = (K, V);
    type IntoIter = IntoIter<K, V>;

    fn into_iter(self) -> IntoIter<K, V> {
        self.purge_expired();
        IntoIter::new(self.drain())
    }
}
