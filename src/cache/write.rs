//! Writing and removing one key.

use std::hash::{BuildHasher, Hash};
use std::time::Duration;

use equivalent::Equivalent;

use super::ShardedLfu;
use super::transaction::Transaction;
use crate::entry::Entry;
use crate::error::InsertError;
use crate::removal::{FirstPanic, RemovalCause};
use crate::shard_set::{Rejected, Rejection};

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
    /// Like `Put`, but the value expires, and is due for a refresh, when the present one would have.
    /// It is a use, so it restarts a time to idle. If the key has no value, this is `Put`.
    Update(V),
}

impl<K: Hash + Eq, V, S: BuildHasher> ShardedLfu<K, V, S> {
    /// Stores a value, and returns the live one that it replaced. A replacement counts a use, and
    /// starts a new lifetime.
    ///
    /// The value is readable when this returns, until a later write displaces it or it expires.
    /// The exception is an entry that is heavier than the whole cache, does not fit beside the
    /// [pinned](Self::insert_pinned) ones, or has not [earned](crate::Admission::Earned) its room: it is counted and reported as
    /// [rejected](crate::RemovalCause::Rejected), and the key's old value is still removed and
    /// returned.
    ///
    /// # Panics
    ///
    /// If one shard would hold 2^31 entries.
    ///
    /// ```
    /// let cache = sharded_lfu::ShardedLfu::new(10);
    /// assert_eq!(cache.insert("key", 1), None);
    /// assert_eq!(cache.insert("key", 2), Some(1));
    /// ```
    #[doc(alias("put", "replace"))]
    #[inline(never)] // Inlined, it would crowd the registers of the lookup that comes before it.
    pub fn insert(&self, key: K, value: V) -> Option<V> {
        self.put(key, value, None)
    }

    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(super) fn put(&self, key: K, value: V, ttl: Option<Duration>) -> Option<V> {
        let measures = self.measure(&key, &value, ttl);
        let mut work = self.shards.work();
        // This is `begin`, without the copy that returning a transaction takes.
        let (locked, hash) = self.lock_shard_of(&key);
        let mut transaction = Transaction { edit: locked.edit(&mut work), hash, present: None };
        transaction.present = self.find_for_write(&mut transaction.edit, hash, &key);
        transaction.beat_load(&key);
        let replaced = transaction.store_inline(Entry { key, value }, measures, &self.time, None);
        transaction.unlock();
        self.hand_back(replaced, RemovalCause::Replaced, &mut work)
    }

    /// Stores a value only if the key has none.
    ///
    /// # Errors
    ///
    /// If the key is present, or the entry would be [rejected](Self::insert).
    /// No entry changes, and the error hands the key and the value back.
    ///
    /// ```
    /// let cache = sharded_lfu::ShardedLfu::new(10);
    /// assert!(cache.try_insert("key", 1).is_ok());
    /// assert_eq!(cache.try_insert("key", 2).unwrap_err().into_inner(), ("key", 2));
    /// ```
    #[doc(alias = "or_insert")]
    pub fn try_insert(&self, key: K, value: V) -> Result<(), InsertError<K, V>> {
        let measures = self.measure(&key, &value, None);
        let mut work = self.shards.work();
        let mut transaction = self.begin(&key, &mut work);
        if transaction.value().is_some() {
            drop(transaction);
            drop(work);
            return Err(InsertError::Occupied { key, value });
        }
        // The store would take a value whose lifetime is zero without looking at its weight.
        if self.shards.is_too_heavy(measures.size.weight) {
            transaction.edit.counters.rejections += 1;
            drop(transaction);
            drop(work);
            return Err(InsertError::TooHeavy { key, value });
        }
        // An entry that is rejected changes nothing, so it must not beat the key's load.
        let affected = transaction.edit.loads.affected_by_write(transaction.hash, &key);
        let mut rejected = None;
        transaction.store(Entry { key, value }, measures, &self.time, Some(&mut rejected));
        if rejected.is_none() {
            transaction.edit.loads.end_affected(affected);
        }
        transaction.unlock();
        drop(work);
        insert_result(rejected)
    }

    /// Decides from the key's present value whether to keep, put, update or remove, as one atomic step.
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
        let mut work = self.shards.work();
        let mut transaction = self.begin(&key, &mut work);
        let is_present = transaction.wanted().is_some();
        let (value, is_update) = match decide(transaction.value()) {
            Compute::Put(value) => (value, false),
            Compute::Update(value) => (value, is_present),
            Compute::Keep => return None,
            Compute::Remove => {
                transaction.beat_load(&key);
                let removed =
                    self.hand_back(transaction.remove(), RemovalCause::Removed, &mut work);
                return removed.map(|value| Entry { key, value }.into_value());
            }
        };
        let hash = transaction.hash;
        let (value, measures) = transaction.edit.holding(value, |locked, value| {
            let measures = if is_update {
                self.measure_update(&key, value)
            } else {
                self.measure(&key, value, None)
            };
            locked.loads.note_write(hash, &key);
            measures
        });
        let replaced = transaction.store(Entry { key, value }, measures, &self.time, None);
        transaction.unlock();
        self.hand_back(replaced, RemovalCause::Replaced, &mut work)
    }

    /// Changes the key's value in place, as one atomic step, and returns what `change` does. `None` if
    /// the key has no value. Nothing is cloned.
    ///
    /// This is a write and a use, as [`Compute::Update`] is: the value keeps its lifetime, and a load
    /// in progress is beaten. The entry is weighed again, and evicts others if it has grown. If it
    /// can no longer be stored, it is removed and reported as
    /// [rejected](crate::RemovalCause::Rejected). Otherwise the listener hears nothing.
    ///
    /// `change` and the weigher run under the shard's lock, and must not call the cache. If `change`
    /// panics, the value stays as it left it. If the weigher does, the entry is removed.
    ///
    /// ```
    /// let lists = sharded_lfu::ShardedLfu::builder(100).weigher(|_, list: &Vec<u8>| list.len()).build();
    /// lists.insert("ada", vec![1, 8]);
    /// assert_eq!(lists.update("ada", |list| { list.push(1); list.len() }), Some(3));
    /// assert_eq!(lists.weight(), 3);
    /// ```
    #[doc(alias("get_mut", "alter", "modify"))]
    pub fn update<Q, R>(&self, key: &Q, change: impl FnOnce(&mut V) -> R) -> Option<R>
    where
        Q: Hash + Equivalent<K> + ?Sized,
    {
        let (mut result, mut size, mut first_panic) = (None, None, FirstPanic::default());
        let mut work = self.shards.work();
        let mut transaction = self.begin(key, &mut work);
        let slot = transaction.wanted()?;
        transaction.beat_load(key);
        let shard = &mut transaction.edit.shard;
        shard.invalidate_copies(slot);
        first_panic.catch(|| result = Some(change(&mut shard[slot].value)));
        first_panic.catch(|| size = Some(self.size_of(&shard[slot].key, &shard[slot].value)));
        let (removed, cause) = match size {
            Some(size) => (transaction.revalue(slot, size, &self.time), RemovalCause::Rejected),
            None => (transaction.remove(), RemovalCause::Removed),
        };
        removed.into_iter().for_each(|entry| work.discard(entry, cause));
        drop(work);
        first_panic.resume();
        result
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
        self.dropping_copies_of(key, || {
            let mut work = self.shards.work();
            let mut transaction = self.begin(key, &mut work);
            transaction.beat_load(key);
            self.hand_back(transaction.remove(), RemovalCause::Removed, &mut work)
        })
    }
}

pub(super) fn insert_result<K, V>(rejected: Rejected<K, V>) -> Result<(), InsertError<K, V>> {
    let Some((Entry { key, value }, why)) = rejected else { return Ok(()) };
    Err(match why {
        Rejection::TooHeavy => InsertError::TooHeavy { key, value },
        Rejection::CrowdedOut => InsertError::CrowdedOut { key, value },
        Rejection::Declined => InsertError::Declined { key, value },
    })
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
