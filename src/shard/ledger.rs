//! All that a shard knows about its entries, other than their keys and values.
//!
//! Nothing here is generic, so what is not marked for inlining is compiled once, and not again for
//! each type of cache in a program.

use std::sync::Arc;

use super::copied::{Copied, Versions};
use crate::expiry::{Lifetime, Timers};
use crate::hash::KeyHash;
use crate::policy::{Exit, Policy, Ranker};
use crate::storage::{Cursor, Index, Slot};
use crate::weights::Weighing;

#[derive(Clone)]
#[repr(C)] // What a hit reads comes first.
pub(crate) struct Ledger {
    pub(super) index: Index,
    /// Made for the first entry that has a lifetime.
    pub(super) timers: Option<Box<Timers>>,
    pub(super) ranker: Ranker,
    /// Only while a reader may have a copy of some entry, so that other writes need not look.
    pub(super) copied: Option<Box<Copied>>,
    /// An entry that must not be evicted, because room is being made for its new value.
    pub(super) pinned: Option<Slot>,
}

impl Ledger {
    pub(super) fn new(policy: Policy, weighing: Weighing) -> Self {
        Self {
            index: Index::default(),
            ranker: Ranker::new(policy, weighing),
            timers: None,
            copied: None,
            pinned: None,
        }
    }

    #[inline]
    pub(crate) fn weight(&self) -> usize {
        self.ranker.total_weight()
    }

    #[inline]
    pub(crate) fn hash(&self, slot: Slot) -> KeyHash {
        self.ranker.hash(slot)
    }

    #[inline]
    pub(crate) fn weight_of(&self, slot: Slot) -> usize {
        self.ranker.weight(slot)
    }

    /// Records a new entry in the slot after the `len` that there are. Also returns what
    /// [`Ranker::enter`] does.
    pub(super) fn record_push(&mut self, len: usize, hash: KeyHash, weight: usize) -> (Slot, bool) {
        self.fit_index(len);
        let slot = self.ranker.push(hash, weight);
        (slot, self.enter(slot, hash))
    }

    /// Records that a new entry takes the slot of `victim`. Returns what [`Ranker::enter`] does.
    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(super) fn record_displace(&mut self, victim: Slot, hash: KeyHash, weight: usize) -> bool {
        self.invalidate_copies(victim);
        self.ranker.leave(victim, Exit::Displaced);
        self.index.remove(self.ranker.reuse(victim, hash, weight), victim);
        self.enter(victim, hash)
    }

    /// Records that an entry has a new value, which counts a use.
    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(super) fn record_overwrite(&mut self, slot: Slot, weight: usize) {
        self.invalidate_copies(slot);
        self.ranker.touch(slot);
        self.ranker.set_weight(slot, weight);
    }

    /// Records that an entry leaves, and that the one in the `last` slot moves into its place.
    /// Returns its weight.
    pub(super) fn record_remove(&mut self, slot: Slot, last: Slot, exit: Exit) -> usize {
        debug_assert_ne!(Some(slot), self.pinned);
        let weight = self.weight_of(slot);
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
        if let Some(timers) = &mut self.timers {
            timers.swap_remove(slot, last);
        }
        if let Some(copied) = &mut self.copied {
            copied.swap_remove(slot, last);
        }
        self.fit_index(last.position());
        weight
    }

    #[inline]
    fn fit_index(&mut self, len: usize) {
        self.index.fit(len, |slot| self.ranker.hash(slot));
    }

    /// Notes that a reader is copying an entry, so that its next change moves the key's version.
    pub(crate) fn mark_copied(&mut self, slot: Slot, versions: &Arc<Versions>) {
        self.copied.get_or_insert_with(|| Box::new(Copied::new(versions))).insert(slot);
    }

    /// Call it before an entry's value or deadline changes, or it leaves.
    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(super) fn invalidate_copies(&mut self, slot: Slot) {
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

    #[inline]
    pub(crate) fn is_pinned(&self, slot: Slot) -> bool {
        self.pinned == Some(slot)
    }

    /// Returns the slot that the pinned entry has now.
    #[inline]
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
}
