//! The steps that every write to one key takes under its shard's lock.

use std::hash::{BuildHasher, Hash};
use std::time::Duration;

use equivalent::Equivalent;

use super::ShardedLfu;
use super::measures::Measures;
use crate::entry::{Entry, Record};
use crate::expiry::{Lifetime, OwnSpans, Rules};
use crate::facts::Size;
use crate::hash::KeyHash;
use crate::removal::RemovalCause;
use crate::shard_set::{Edit, Rejected, Work};
use crate::storage::Slot;

/// A key whose shard is locked.
pub(super) struct Transaction<'lock, 'cache, K, V> {
    pub(super) edit: Edit<'lock, 'cache, K, V>,
    pub(super) hash: KeyHash,
    /// The key's live entry.
    pub(super) present: Option<Slot>,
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
        let mut edit = locked.edit(work);
        let present = self.find_for_write(&mut edit, hash, key);
        Transaction { edit, hash, present }
    }

    /// Notes the time of a write, and finds its key's live entry. An expired one is removed.
    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(super) fn find_for_write<Q>(
        &self,
        edit: &mut Edit<'_, '_, K, V>,
        hash: KeyHash,
        key: &Q,
    ) -> Option<Slot>
    where
        Q: Equivalent<K> + ?Sized,
    {
        if self.time.is_in_use() {
            edit.begin_at(self.time.write_time());
        }
        let slot = edit.shard.find(hash, key)?;
        if edit.shard.is_expired(slot, edit.now().map(|now| now.estimate), &self.time) {
            edit.remove(slot, RemovalCause::Expired);
            return None;
        }
        Some(slot)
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
        let (size, own) = (self.size_of(key, value), self.own_spans(key, value));
        let mut work = self.shards.work();
        let Transaction { edit, hash, present } = self.begin(&entry.key, &mut work);
        let now = edit.now().map(|now| self.time.refine(now.estimate));
        let saved = lifetime(self.time.lifetime(Duration::ZERO, own, hash));
        let lifetime = now.map_or(saved, |now| saved.adopted(&self.time.lifetime(now, own, hash)));
        if present.is_some() || now.is_some_and(|now| lifetime.is_over(now)) {
            return false;
        }
        edit.restore(Record { entry, hash, size }, count, now.map(|_| &lifetime)).is_none()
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

    /// The key's live entry, for a caller that wants its value. The policy learns from a miss.
    pub(super) fn wanted(&mut self) -> Option<Slot> {
        if self.present.is_none() {
            self.edit.shard.note_miss(self.hash);
        }
        self.present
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
        let (Some(slot), Some(now)) = (self.present, self.edit.now_mut()) else { return false };
        let now = rules.refine_for(OwnSpans { ttl: Some(ttl), refresh: None }, now);
        let Lifetime { stale, outdated, .. } = self.edit.shard.lifetime(slot);
        let lifetime = Lifetime { stale, outdated, ..rules.deadlines(now, Some(ttl)) };
        self.edit.set_lifetime(slot, &lifetime);
        true
    }

    /// Accounts for a value that has been changed in place, which keeps its lifetime, and unlocks.
    /// If there is no room for it, the entry is removed and handed back.
    pub(super) fn revalue(mut self, slot: Slot, size: Size, rules: &Rules) -> Option<Entry<K, V>> {
        let lifetime =
            self.edit.now().map(|now| rules.after_use(now.moment, self.edit.shard.lifetime(slot)));
        let result = self.edit.revalue(slot, size, false);
        if let (Ok(slot), Some(lifetime)) = (&result, &lifetime) {
            self.edit.set_lifetime(*slot, lifetime);
        }
        self.unlock();
        result.err().map(|(entry, _)| entry)
    }

    /// See [`Edit::store`]. Follow it with [`Self::unlock`].
    #[inline(never)] // Every kind of write but `insert` shares this one copy, which keeps builds short.
    pub(super) fn store(
        &mut self,
        entry: Entry<K, V>,
        measures: Measures,
        rules: &Rules,
        rejected: Option<&mut Rejected<K, V>>,
    ) -> Option<Entry<K, V>> {
        self.store_inline(entry, measures, rules, rejected)
    }

    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(super) fn store_inline(
        &mut self,
        entry: Entry<K, V>,
        measures: Measures,
        rules: &Rules,
        rejected: Option<&mut Rejected<K, V>>,
    ) -> Option<Entry<K, V>> {
        let record = Record { entry, hash: self.hash, size: measures.size };
        // Each case has a variable of its own, because one for both would be filled by copying.
        let (new, inherited);
        let lifetime = match (self.edit.now_mut(), measures.own_spans, self.present) {
            (None, ..) => None,
            (Some(now), None, Some(slot)) => {
                inherited = rules.after_use(now.moment, self.edit.shard.lifetime(slot));
                Some(&inherited)
            }
            (Some(now), own, _) => {
                let own = own.unwrap_or_default();
                new = rules.lifetime(rules.refine_for(own, now), own, self.hash);
                Some(&new)
            }
        };
        self.edit.store(self.present, record, lifetime, measures.pins, rejected)
    }

    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(super) fn unlock(self) {
        self.edit.unlock();
    }
}
