//! The engine of both caches: an index, the frequency list and a policy. It knows nothing of
//! locks or capacity, runs no user code but `Eq`, and hands back whatever it removes.

mod copied;
mod ledger;
mod lifetimes;
mod prefetching;
mod ranking;

use std::mem;
use std::ops::{Deref, DerefMut, Index, IndexMut};

use equivalent::Equivalent;

pub(crate) use self::copied::Versions;
use self::ledger::Ledger;
use crate::entry::{Entry, Record};
use crate::expiry::Timers;
use crate::hash::KeyHash;
use crate::hint::cold_path;
use crate::policy::{Exit, Policy};
use crate::storage::{Guess, Slab, Slot};
use crate::weights::Weighing;

#[derive(Clone)]
#[repr(C)] // What a hit reads comes first.
pub(crate) struct Shard<K, V> {
    entries: Slab<Entry<K, V>>,
    ledger: Ledger,
}

/// An entry that has just been found, and may be expired.
pub(crate) struct Accessed<'shard, V> {
    pub(crate) slot: Slot,
    pub(crate) value: &'shard V,
    timers: &'shard Option<Box<Timers>>,
}

impl<K, V> Shard<K, V> {
    pub(crate) fn new(policy: Policy, weighing: Weighing) -> Self {
        Self { entries: Slab::new(), ledger: Ledger::new(policy, weighing) }
    }

    #[inline]
    pub(crate) fn len(&self) -> usize {
        self.entries.len()
    }

    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(crate) fn find<Q: Equivalent<K> + ?Sized>(&self, hash: KeyHash, key: &Q) -> Option<Slot> {
        match self.index.guess(hash) {
            Guess::Likely(slot, _) if key.equivalent(&self[slot].key) => Some(slot),
            Guess::Absent => None,
            _ => self.search(hash, key),
        }
    }

    #[inline(never)]
    fn search<Q: Equivalent<K> + ?Sized>(&self, hash: KeyHash, key: &Q) -> Option<Slot> {
        self.index.find(hash, |slot| key.equivalent(&self[slot].key))
    }

    /// [`Self::find`], counting a use. The usual hit looks its entry up only once.
    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(crate) fn access<Q: Equivalent<K> + ?Sized>(
        &mut self,
        hash: KeyHash,
        key: &Q,
    ) -> Option<Accessed<'_, V>> {
        let guess = self.index.guess(hash);
        let (slot, entry, note) = if let Guess::Likely(slot, note) = guess
            && let entry = &self.entries[slot]
            && key.equivalent(&entry.key)
        {
            (slot, entry, note)
        } else if let Guess::Absent = guess {
            return None;
        } else {
            cold_path();
            self.search(hash, key).map(|slot| (slot, &self.entries[slot], None))?
        };
        // The index notes whose count is at its cap, which spares the hottest entries a cache line.
        if !note.is_some_and(|note| self.ranker.is_saturated(note)) {
            let new_note = self.ledger.ranker.touch_and_note(slot);
            if note.is_some_and(|note| note != new_note) {
                self.ledger.index.set_note(hash, slot, new_note);
            }
        }
        Some(Accessed { slot, value: &entry.value, timers: &self.ledger.timers })
    }

    /// Panics, before anything has changed, if one more entry could not be numbered.
    pub(crate) fn assert_can_grow(&self) {
        assert!(self.len() < Slot::LIMIT - 2, "one shard or `LfuCache` is limited to 2^31 entries");
    }

    /// Adds an entry whose key is absent. Also returns whether any entry has joined a bucket, and
    /// may be a colder victim.
    pub(crate) fn push(&mut self, record: Record<K, V>) -> (Slot, bool) {
        let len = self.len();
        self.entries.push(record.entry);
        self.ledger.record_push(len, record.hash, record.weight)
    }

    /// Like [`Self::push`], but evicts `victim` and uses its slot.
    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(crate) fn displace(&mut self, victim: Slot, record: Record<K, V>) -> (Entry<K, V>, bool) {
        let is_main_changed = self.ledger.record_displace(victim, record.hash, record.weight);
        (mem::replace(&mut self.entries[victim], record.entry), is_main_changed)
    }

    /// Replaces an entry's value, which counts a use. Returns the old value with the spare key.
    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(crate) fn overwrite(&mut self, slot: Slot, record: Record<K, V>) -> Entry<K, V> {
        self.ledger.record_overwrite(slot, record.weight);
        let Entry { key, value } = record.entry;
        Entry { key, value: mem::replace(&mut self[slot].value, value) }
    }

    /// Removes an entry and returns it with its weight. The last entry moves into its slot.
    pub(crate) fn remove(&mut self, slot: Slot, exit: Exit) -> (Entry<K, V>, usize) {
        let weight = self.ledger.record_remove(slot, Slot::new(self.len() - 1), exit);
        (self.entries.swap_remove(slot), weight)
    }

    /// Leaves the shard empty and returns what it held.
    pub(crate) fn take(&mut self) -> Self {
        self.copied.iter().for_each(|copied| copied.invalidate_all());
        mem::replace(self, Self::new(self.ranker.policy(), self.ranker.weighing()))
    }

    pub(crate) fn slots(&self) -> impl DoubleEndedIterator<Item = Slot> + Clone + use<K, V> {
        (0..self.len()).map(Slot::new)
    }

    pub(crate) fn into_entries(self) -> impl Iterator<Item = Entry<K, V>> {
        self.entries.into_items()
    }

    pub(crate) fn assert_invariants(&self, hash_of: impl Fn(&K) -> KeyHash)
    where
        K: Eq,
    {
        self.ranker.assert_invariants(self.len());
        if let Some(timers) = &self.timers {
            timers.assert_invariants(self.slots());
        }
        assert_eq!(self.index.checked_len(), self.len(), "the index has stray slots");
        assert_eq!(self.pinned, None, "an entry is still pinned");
        for slot in self.slots() {
            let key = &self[slot].key;
            assert_eq!(self.ranker.hash(slot), hash_of(key), "a stored hash is wrong");
            assert_eq!(self.find(hash_of(key), key), Some(slot), "a key is lost or doubled");
        }
        let weight: usize = self.slots().map(|slot| self.weight_of(slot)).sum();
        assert_eq!(weight, self.weight(), "the shard's weight is off");
    }
}

impl<K, V> Deref for Shard<K, V> {
    type Target = Ledger;

    #[cfg_attr(not(debug_assertions), inline(always))]
    fn deref(&self) -> &Ledger {
        &self.ledger
    }
}

impl<K, V> DerefMut for Shard<K, V> {
    #[cfg_attr(not(debug_assertions), inline(always))]
    fn deref_mut(&mut self) -> &mut Ledger {
        &mut self.ledger
    }
}

impl<K, V> Index<Slot> for Shard<K, V> {
    type Output = Entry<K, V>;

    #[cfg_attr(not(debug_assertions), inline(always))]
    fn index(&self, slot: Slot) -> &Entry<K, V> {
        &self.entries[slot]
    }
}

impl<K, V> IndexMut<Slot> for Shard<K, V> {
    #[cfg_attr(not(debug_assertions), inline(always))]
    fn index_mut(&mut self, slot: Slot) -> &mut Entry<K, V> {
        &mut self.entries[slot]
    }
}
