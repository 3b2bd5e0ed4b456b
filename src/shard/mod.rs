//! The engine of both caches: an index, the frequency list and a policy. It knows nothing of
//! locks or capacity, runs no user code but `Eq`, and hands back whatever it removes.

mod copied;
mod lifetimes;
mod prefetching;
mod ranking;

use std::mem;
use std::ops::{Index as IndexOp, IndexMut};
use std::sync::Arc;

use equivalent::Equivalent;

use self::copied::Copied;
pub(crate) use self::copied::Versions;
use crate::entry::{Entry, Record};
use crate::expiry::{Lifetime, Timers};
use crate::hash::KeyHash;
use crate::hint::cold_path;
use crate::policy::{Exit, Policy, Ranker};
use crate::storage::{Cursor, Guess, Index, Slab, Slot};
use crate::weights::Weighing;

#[derive(Clone)]
#[repr(C)] // What a hit reads comes first.
pub(crate) struct Shard<K, V> {
    index: Index,
    entries: Slab<Entry<K, V>>,
    /// Made for the first entry that has a lifetime.
    timers: Option<Box<Timers>>,
    ranker: Ranker,
    /// Only while a reader may have a copy of some entry, so that other writes need not look.
    copied: Option<Box<Copied>>,
    /// An entry that must not be evicted, because room is being made for its new value.
    pinned: Option<Slot>,
}

/// An entry that has just been found, and may be expired.
pub(crate) struct Accessed<'shard, V> {
    pub(crate) slot: Slot,
    pub(crate) value: &'shard V,
    timers: &'shard Option<Box<Timers>>,
}

impl<K, V> Shard<K, V> {
    pub(crate) fn new(policy: Policy, weighing: Weighing) -> Self {
        Self {
            index: Index::default(),
            entries: Slab::new(),
            ranker: Ranker::new(policy, weighing),
            timers: None,
            copied: None,
            pinned: None,
        }
    }

    #[inline]
    pub(crate) fn len(&self) -> usize {
        self.entries.len()
    }

    pub(crate) fn weight(&self) -> usize {
        self.ranker.total_weight()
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
            let new_note = self.ranker.touch_and_note(slot);
            if note.is_some_and(|note| note != new_note) {
                self.index.set_note(hash, slot, new_note);
            }
        }
        Some(Accessed { slot, value: &entry.value, timers: &self.timers })
    }

    #[inline]
    pub(crate) fn hash(&self, slot: Slot) -> KeyHash {
        self.ranker.hash(slot)
    }

    #[inline]
    pub(crate) fn weight_of(&self, slot: Slot) -> usize {
        self.ranker.weight(slot)
    }

    /// Panics, before anything has changed, if one more entry could not be numbered.
    pub(crate) fn assert_can_grow(&self) {
        assert!(self.len() < Slot::LIMIT - 2, "one shard or `LfuCache` is limited to 2^31 entries");
    }

    /// Adds an entry whose key is absent. Also returns what [`Ranker::enter`] does.
    pub(crate) fn push(&mut self, record: Record<K, V>) -> (Slot, bool) {
        self.index.fit(self.len(), |slot| self.ranker.hash(slot));
        self.entries.push(record.entry);
        let slot = self.ranker.push(record.hash, record.weight);
        (slot, self.enter(slot, record.hash))
    }

    /// Evicts `victim` and adds, in its slot, an entry whose key is absent. Also
    /// returns what [`Ranker::enter`] does.
    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(crate) fn displace(&mut self, victim: Slot, record: Record<K, V>) -> (Entry<K, V>, bool) {
        self.invalidate_copies(victim);
        self.ranker.leave(victim, Exit::Displaced);
        self.index.remove(self.ranker.reuse(victim, record.hash, record.weight), victim);
        let evicted = mem::replace(&mut self.entries[victim], record.entry);
        (evicted, self.enter(victim, record.hash))
    }

    /// Replaces an entry's value, which counts a use. Returns the old value with the spare key.
    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(crate) fn overwrite(&mut self, slot: Slot, record: Record<K, V>) -> Entry<K, V> {
        self.invalidate_copies(slot);
        self.ranker.touch(slot);
        self.ranker.set_weight(slot, record.weight);
        let Entry { key, value } = record.entry;
        Entry { key, value: mem::replace(&mut self[slot].value, value) }
    }

    /// Removes an entry and returns it with its weight. The last entry moves into its slot.
    pub(crate) fn remove(&mut self, slot: Slot, exit: Exit) -> (Entry<K, V>, usize) {
        debug_assert_ne!(Some(slot), self.pinned);
        let (last, weight) = (Slot::new(self.len() - 1), self.weight_of(slot));
        self.invalidate_copies(slot);
        self.ranker.leave(slot, exit);
        self.index.remove(self.ranker.hash(slot), slot);
        if slot != last {
            self.index.repoint(self.ranker.hash(last), last, slot);
        }
        if self.pinned == Some(last) {
            self.pinned = Some(slot);
        }
        self.ranker.swap_remove(slot);
        let entry = self.entries.swap_remove(slot);
        if let Some(timers) = &mut self.timers {
            timers.swap_remove(slot, last);
        }
        if let Some(copied) = &mut self.copied {
            copied.swap_remove(slot, last);
        }
        self.index.fit(self.len(), |slot| self.ranker.hash(slot));
        (entry, weight)
    }

    /// Leaves the shard empty and returns what it held.
    pub(crate) fn take(&mut self) -> Self {
        self.copied.iter().for_each(|copied| copied.invalidate_all());
        mem::replace(self, Self::new(self.ranker.policy(), self.ranker.weighing()))
    }

    /// Notes that a reader is copying an entry, so that its next change moves the key's version.
    pub(crate) fn mark_copied(&mut self, slot: Slot, versions: &Arc<Versions>) {
        self.copied.get_or_insert_with(|| Box::new(Copied::new(versions))).insert(slot);
    }

    /// Call it before an entry's value or deadline changes, or it leaves.
    #[cfg_attr(not(debug_assertions), inline(always))]
    fn invalidate_copies(&mut self, slot: Slot) {
        if let Some(copied) = &mut self.copied
            && copied.invalidate(slot, || self.ranker.hash(slot))
        {
            self.copied = None;
        }
    }

    #[cfg_attr(not(debug_assertions), inline(always))]
    fn enter(&mut self, slot: Slot, hash: KeyHash) -> bool {
        self.index.insert(hash, slot, |slot| self.ranker.hash(slot));
        self.ranker.enter(slot, hash)
    }

    /// Keeps an entry from being evicted, or reclaimed: its next value brings a new lifetime.
    pub(crate) fn pin(&mut self, slot: Slot) {
        self.set_lifetime(slot, &Lifetime::default());
        self.pinned = Some(slot);
    }

    pub(crate) fn is_pinned(&self, slot: Slot) -> bool {
        self.pinned == Some(slot)
    }

    /// Returns the slot that the pinned entry has now.
    pub(crate) fn unpin(&mut self) -> Option<Slot> {
        // Other cores may have this cache line for reading, so it is written only for a change.
        self.pinned.take_if(|_| true)
    }

    /// See [`Index::scan`].
    pub(crate) fn scan(&self, cursor: Cursor) -> (impl Iterator<Item = Slot>, Option<Cursor>) {
        self.index.scan(cursor, |slot| self.ranker.hash(slot))
    }

    /// The cursor from which a scan begins with this entry.
    #[cfg(feature = "serde")]
    pub(crate) fn cursor_at(&self, slot: Slot) -> Cursor {
        Cursor::at(self.ranker.hash(slot))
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

impl<K, V> IndexOp<Slot> for Shard<K, V> {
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
