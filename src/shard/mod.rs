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

pub(crate) use self::copied::{UnreportedUses, Versions};
pub(crate) use self::ledger::Ledger;
use crate::entry::{Entry, Record};
use crate::expiry::Timers;
use crate::facts::{Facts, Sizing};
use crate::hash::KeyHash;
use crate::hint::cold_path;
use crate::policy::{Arrival, Event, Exit, Placed, Ranker};
use crate::storage::{Guess, Slab, Slot};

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
    timers: &'shard mut Option<Box<Timers>>,
}

impl<K, V> Shard<K, V> {
    pub(crate) fn new(ranker: Ranker, sizing: Sizing) -> Self {
        Self { entries: Slab::new(), ledger: Ledger::new(ranker, Facts::new(sizing)) }
    }

    #[inline]
    pub(crate) fn len(&self) -> usize {
        self.entries.len()
    }

    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(crate) fn find<Q: Equivalent<K> + ?Sized>(&self, hash: KeyHash, key: &Q) -> Option<Slot> {
        match self.index.guess(hash) {
            Guess::Likely(slot) if key.equivalent(&self[slot].key) => Some(slot),
            Guess::Absent => None,
            _ => self.search(hash, key),
        }
    }

    #[inline(never)]
    fn search<Q: Equivalent<K> + ?Sized>(&self, hash: KeyHash, key: &Q) -> Option<Slot> {
        self.index.find(hash, |slot| key.equivalent(&self[slot].key))
    }

    /// [`Self::find`], counting a use or telling the policy of the miss. The usual hit looks its entry up only once.
    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(crate) fn access<Q: Equivalent<K> + ?Sized>(
        &mut self,
        hash: KeyHash,
        key: &Q,
    ) -> Option<Accessed<'_, V>> {
        let guess = self.index.guess(hash);
        let (slot, entry) = if let Guess::Likely(slot) = guess
            && let entry = &self.entries[slot]
            && key.equivalent(&entry.key)
        {
            (slot, entry)
        } else if !matches!(guess, Guess::Absent)
            && let Some(slot) = self.search(hash, key)
        {
            cold_path();
            (slot, &self.entries[slot])
        } else {
            self.ledger.notice(Event::Miss(hash));
            return None;
        };
        self.ledger.touch(slot);
        Some(Accessed { slot, value: &entry.value, timers: &mut self.ledger.timers })
    }

    /// Tells the policy that a caller wanted a key which is absent, as [`Self::access`] does.
    pub(crate) fn note_miss(&mut self, hash: KeyHash) {
        self.ledger.notice(Event::Miss(hash));
    }

    /// Panics, before anything has changed, if one more entry could not be numbered.
    pub(crate) fn assert_can_grow(&self) {
        assert!(self.len() < Slot::LIMIT - 2, "one shard or `LfuCache` is limited to 2^31 entries");
    }

    /// Adds an entry whose key is absent.
    pub(crate) fn push(&mut self, record: Record<K, V>, how: Arrival) -> Placed {
        self.entries.push(record.entry);
        self.ledger.record_push(record.hash, record.size, how)
    }

    /// Gives an entry the value of `new`, and returns the old value with the spare key. Tell the
    /// ledger through [`Ledger::record_new_value`].
    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(crate) fn swap_value(&mut self, slot: Slot, new: Entry<K, V>) -> Entry<K, V> {
        Entry { key: new.key, value: mem::replace(&mut self[slot].value, new.value) }
    }

    /// Removes an entry and returns it with its weight. The last entry moves into its slot.
    pub(crate) fn remove(&mut self, slot: Slot, how: Exit) -> (Entry<K, V>, usize) {
        let weight = self.ledger.record_remove(slot, how);
        (self.entries.swap_remove(slot), weight)
    }

    /// Leaves the shard empty and returns what it held.
    pub(crate) fn take(&mut self) -> Self {
        self.copied.iter().for_each(|copied| copied.invalidate_all());
        let ledger = Ledger::new(self.ranker.restarted(), self.facts.emptied());
        mem::replace(self, Self { entries: Slab::new(), ledger })
    }

    pub(crate) fn into_entries(self) -> impl Iterator<Item = Entry<K, V>> {
        self.entries.into_items()
    }

    pub(crate) fn assert_invariants(&self, hash_of: impl Fn(&K) -> KeyHash)
    where
        K: Eq,
    {
        assert_eq!(self.facts.len(), self.len(), "the ledger has stray slots");
        self.assert_consistent();
        for slot in self.slots() {
            let key = &self[slot].key;
            assert_eq!(self.facts.hash(slot), hash_of(key), "a stored hash is wrong");
            assert_eq!(self.find(hash_of(key), key), Some(slot), "a key is lost or doubled");
        }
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
