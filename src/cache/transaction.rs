//! The steps that every write to one key takes under its shard's lock.

use std::hash::{BuildHasher, Hash};
use std::time::Duration;

use equivalent::Equivalent;

use super::ShardedLfu;
use crate::entry::{Entry, Record};
use crate::expiry::{Lifetime, OwnSpans, Rules};
use crate::hash::KeyHash;
use crate::removal::RemovalCause;
use crate::shard_set::{Edit, Stored, Timing, Work};
use crate::storage::Slot;

/// What the settings' closures and the caller say of a new entry.
#[derive(Clone, Copy)]
pub(super) struct Measures {
    pub(super) weight: usize,
    term: Term,
}

/// How long a new value lives.
#[derive(Clone, Copy)]
enum Term {
    /// From now.
    New(OwnSpans),
    /// Until the value that it replaces would have expired.
    Inherited,
}

/// A key whose shard is locked.
pub(super) struct Transaction<'lock, 'cache, K, V> {
    pub(super) edit: Edit<'lock, 'cache, K, V>,
    pub(super) hash: KeyHash,
    /// The key's live entry.
    present: Option<Slot>,
    now: Option<Duration>,
}

impl<K, V, S> ShardedLfu<K, V, S> {
    /// Runs user code.
    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(super) fn measure(&self, key: &K, value: &V, ttl: Option<Duration>) -> Measures {
        Measures {
            weight: self.weigh(key, value),
            term: Term::New(self.own_spans(key, value, ttl)),
        }
    }

    /// Like [`Self::measure`], for a value that takes over the lifetime of the key's present one.
    pub(super) fn measure_update(&self, key: &K, value: &V) -> Measures {
        Measures { weight: self.weigh(key, value), term: Term::Inherited }
    }

    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(crate) fn weigh(&self, key: &K, value: &V) -> usize {
        self.weigher.as_ref().map_or(1, |weigher| weigher(key, value).max(1))
    }

    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(crate) fn own_ttl(&self, key: &K, value: &V, ttl: Option<Duration>) -> Option<Duration> {
        ttl.or_else(|| self.expire_after.as_ref()?(key, value))
    }

    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(crate) fn own_spans(&self, key: &K, value: &V, ttl: Option<Duration>) -> OwnSpans {
        OwnSpans { ttl: self.own_ttl(key, value, ttl), refresh: self.own_refresh_age(key, value) }
    }

    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(crate) fn own_refresh_age(&self, key: &K, value: &V) -> Option<Duration> {
        self.refresh_after_with.as_ref()?(key, value)
    }
}

impl<K: Hash + Eq, V, S: BuildHasher> ShardedLfu<K, V, S> {
    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(super) fn begin<'lock, 'cache, Q>(
        &'lock self,
        key: &Q,
        work: &'lock mut Work<'cache, K, V>,
    ) -> Transaction<'lock, 'cache, K, V>
    where
        Q: Hash + Equivalent<K> + ?Sized,
    {
        let (locked, hash) = self.lock_shard_of(key);
        let (mut edit, now) = (locked.edit(work), self.time.now());
        if let Some(now) = now {
            edit.reclaim_a_few(now);
        }
        let mut present = edit.shard.find(hash, key);
        if let Some(slot) = present
            && edit.shard.is_expired(slot, now)
        {
            edit.remove(slot, RemovalCause::Expired);
            present = None;
        }
        Transaction { edit, hash, present, now }
    }

    /// Adds an entry with a count if its key is absent and there is free capacity. `lifetime` makes
    /// the entry's from the one that the settings would give it at time zero.
    #[cfg(feature = "serde")]
    pub(crate) fn restore(
        &self,
        entry: Entry<K, V>,
        count: u64,
        lifetime: impl FnOnce(Lifetime) -> Lifetime,
    ) -> bool {
        let (key, value) = entry.as_pair();
        let (weight, own) = (self.weigh(key, value), self.own_spans(key, value, None));
        let mut work = self.shards.work();
        let Transaction { edit, hash, present, now } = self.begin(&entry.key, &mut work);
        let saved = lifetime(self.time.lifetime(Duration::ZERO, own, hash));
        let lifetime = now.map_or(saved, |now| saved.adopted(&self.time.lifetime(now, own, hash)));
        let timing = now.map(|now| Timing { now, lifetime });
        if present.is_some() || now.is_some_and(|now| lifetime.is_over(now)) {
            return false;
        }
        edit.restore(Record { entry, hash, weight }, count, timing.as_ref()).is_none()
    }

    /// Reports all that a write removed, and returns the value that it replaced.
    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(super) fn conclude(&self, stored: Stored<K, V>, work: &mut Work<'_, K, V>) -> Option<V> {
        let replaced = stored.into_replaced(work);
        self.hand_back(replaced, RemovalCause::Replaced, work)
    }

    /// Reports an entry whose value goes to the caller, and then the rest of what was removed.
    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(super) fn hand_back(
        &self,
        entry: Option<Entry<K, V>>,
        cause: RemovalCause,
        work: &mut Work<'_, K, V>,
    ) -> Option<V> {
        let entry = entry.map(|entry| self.report(entry, cause));
        // If a listener panicked after the value had been returned, the value would leak.
        work.finish();
        entry.map(Entry::into_value)
    }
}

impl<K, V> Transaction<'_, '_, K, V> {
    pub(super) fn value(&self) -> Option<&V> {
        self.present.map(|slot| &self.edit.shard[slot].value)
    }

    /// Stops the key's load in progress from storing its value.
    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(super) fn beat_load<Q: Equivalent<K> + ?Sized>(&mut self, key: &Q) {
        self.edit.loads.note_write(self.hash, key);
    }

    /// Removes the key's entry and unlocks.
    pub(super) fn remove(self) -> Option<Entry<K, V>> {
        self.remove_if(true)
    }

    /// Unlocks, after removing the key's entry if `condition` holds.
    pub(super) fn remove_if(self, condition: bool) -> Option<Entry<K, V>> {
        self.present.filter(|_| condition).map(|slot| self.edit.into_removed(slot))
    }

    /// Gives the key's entry a new time to live, and restarts its time to idle. False if there is none.
    pub(super) fn set_ttl(&mut self, ttl: Duration, rules: &Rules) -> bool {
        let (Some(slot), Some(now)) = (self.present, self.now) else { return false };
        let Lifetime { stale, outdated, .. } = self.edit.shard.lifetime(slot);
        let lifetime = Lifetime { stale, outdated, ..rules.deadlines(now, Some(ttl)) };
        self.edit.set_lifetime(slot, &lifetime);
        true
    }

    /// Stores the entry and unlocks. Runs no user code.
    #[inline]
    pub(super) fn store(
        mut self,
        entry: Entry<K, V>,
        measures: Measures,
        rules: &Rules,
    ) -> Stored<K, V> {
        let stored = self.store_locked(entry, measures, rules);
        self.unlock_after(&stored);
        stored
    }

    /// [`Self::store`] for `insert`, which alone is worth its own copy of the usual path.
    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(super) fn store_inline(
        mut self,
        entry: Entry<K, V>,
        measures: Measures,
        rules: &Rules,
    ) -> Stored<K, V> {
        if self.now.is_some() {
            return self.store(entry, measures, rules);
        }
        let record = Record { entry, hash: self.hash, weight: measures.weight };
        let stored = self.edit.store(self.present, record, None);
        self.unlock_after(&stored);
        stored
    }

    /// Follow it with [`Self::unlock_after`].
    #[inline(never)] // Every kind of write shares this one copy, which keeps builds short.
    pub(super) fn store_locked(
        &mut self,
        entry: Entry<K, V>,
        measures: Measures,
        rules: &Rules,
    ) -> Stored<K, V> {
        let record = Record { entry, hash: self.hash, weight: measures.weight };
        let timing = self.now.map(|now| {
            let lifetime = match (measures.term, self.present) {
                (Term::New(own), _) => rules.lifetime(now, own, self.hash),
                (Term::Inherited, None) => rules.lifetime(now, OwnSpans::default(), self.hash),
                (Term::Inherited, Some(slot)) => {
                    rules.after_use(now, self.edit.shard.lifetime(slot))
                }
            };
            Timing { now, lifetime }
        });
        self.edit.store(self.present, record, timing.as_ref())
    }

    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(super) fn unlock_after(self, stored: &Stored<K, V>) {
        if stored.was_gathered {
            self.edit.unlock_fair();
        }
    }
}
