//! The steps that every write to one key takes under its shard's lock.

use std::hash::{BuildHasher, Hash};
use std::time::Duration;

use equivalent::Equivalent;

use super::ShardedLfu;
use crate::entry::{Entry, Record};
use crate::expiry::Rules;
use crate::hash::KeyHash;
use crate::removal::{Departures, RemovalCause};
use crate::shard_set::{Locked, Stored, Timing};
use crate::storage::Slot;

/// What the user's functions say of a new entry.
#[derive(Clone, Copy)]
pub(super) struct Terms {
    pub(super) weight: usize,
    own_ttl: Option<Duration>,
}

/// A key whose shard is locked.
pub(super) struct Transaction<'a, K, V> {
    pub(super) locked: Locked<'a, K, V>,
    hash: KeyHash,
    /// The key's live entry.
    present: Option<Slot>,
    now: Option<Duration>,
}

impl<K: Hash + Eq, V, S: BuildHasher> ShardedLfu<K, V, S> {
    #[inline(always)]
    pub(super) fn terms(&self, key: &K, value: &V, ttl: Option<Duration>) -> Terms {
        Terms {
            weight: self.weigher.as_ref().map_or(1, |weigher| weigher(key, value).max(1)),
            own_ttl: ttl.or_else(|| self.expire_after.as_ref()?(key, value)),
        }
    }

    #[inline(always)]
    pub(super) fn begin<Q>(
        &self,
        key: &Q,
        departures: &mut Departures<'_, K, V>,
    ) -> Transaction<'_, K, V>
    where
        Q: Hash + Equivalent<K> + ?Sized,
    {
        let (mut locked, hash) = self.lock_shard_of(key);
        let now = self.time.now();
        if let Some(now) = now {
            locked.reclaim_a_few(now, departures);
        }
        let mut present = locked.shard.find(hash, key);
        if let Some(expired) = present.take_if(|slot| locked.shard.is_expired(*slot, now)) {
            locked.remove_expired(expired, departures);
        }
        Transaction { locked, hash, present, now }
    }

    /// Adds an entry with a count if its key is absent and there is free capacity. `lifetime` makes
    /// the entry's from the one that the settings would give it at time zero.
    #[cfg(feature = "serde")]
    pub(crate) fn restore(
        &self,
        entry: Entry<K, V>,
        count: u64,
        lifetime: impl FnOnce(crate::expiry::Lifetime) -> crate::expiry::Lifetime,
    ) -> bool {
        let Terms { weight, own_ttl } = self.terms(&entry.key, &entry.value, None);
        let lifetime = lifetime(self.time.lifetime(Duration::ZERO, own_ttl));
        let mut departures = self.departures();
        let Transaction { mut locked, hash, present, now } =
            self.begin(&entry.key, &mut departures);
        let timing = now.map(|now| Timing { now, lifetime });
        if present.is_some() || now.is_some_and(|now| lifetime.is_over(now)) {
            return false;
        }
        let refused = locked.restore(Record { entry, hash, weight }, count, timing.as_ref());
        drop(locked);
        refused.is_none()
    }

    /// Reports all that a write removed, and returns the value that it replaced. Hold no lock.
    #[inline(always)]
    pub(super) fn conclude(
        &self,
        stored: Stored<K, V>,
        mut departures: Departures<'_, K, V>,
    ) -> Option<V> {
        let replaced = stored
            .into_replaced(&mut departures)
            .map(|entry| self.report(entry, RemovalCause::Replaced));
        drop(departures);
        replaced.map(Entry::into_value)
    }

    /// Ends a transaction by removing its key, and returns the value.
    pub(super) fn conclude_removal(
        &self,
        departures: Departures<'_, K, V>,
        transaction: Transaction<'_, K, V>,
    ) -> Option<V> {
        let Transaction { mut locked, present, .. } = transaction;
        let removed = present.map(|slot| locked.remove(slot));
        drop(locked);
        let removed = removed.map(|entry| self.report(entry, RemovalCause::Removed));
        drop(departures);
        removed.map(Entry::into_value)
    }
}

impl<K, V> Transaction<'_, K, V> {
    pub(super) fn value(&self) -> Option<&V> {
        self.present.map(|slot| &self.locked.shard[slot].value)
    }

    /// Stops the key's load in progress from storing its value.
    #[inline(always)]
    pub(super) fn supersede_load<Q: Equivalent<K> + ?Sized>(&mut self, key: &Q) {
        self.locked.loads.supersede(self.hash, key);
    }

    /// Stores the entry and unlocks. Runs no user code.
    #[inline(always)]
    pub(super) fn store(
        self,
        entry: Entry<K, V>,
        terms: Terms,
        rules: &Rules,
        departures: &mut Departures<'_, K, V>,
    ) -> Stored<K, V> {
        let record = Record { entry, hash: self.hash, weight: terms.weight };
        match self.now {
            None => self.locked.store(self.present, record, None, departures),
            Some(now) => {
                let timing = Timing { now, lifetime: rules.lifetime(now, terms.own_ttl) };
                self.locked.store_timed(self.present, record, &timing, departures)
            }
        }
    }
}
