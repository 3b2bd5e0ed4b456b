//! All that a shard knows about its entries, other than their keys and values.
//!
//! Nothing here is generic, so what is not marked for inlining is compiled once, and not again for
//! each type of cache in a program.

use std::sync::Arc;

use super::copied::{Copied, Versions};
use crate::expiry::{Lifetime, Timers};
use crate::facts::{Facts, Size};
use crate::frequency_list::FrequencyList;
use crate::hash::KeyHash;
use crate::policy::{
    Arrival, Displaced, Event, Exact, Exit, NewKey, Placed, Ranker, Ranking, TieBreak, Victim,
};
use crate::storage::{Cursor, Index, Slot};

#[derive(Clone)]
#[repr(C)] // A hit reads two cache lines: the index's, and one from the end of `list` into `ranker`.
pub(crate) struct Ledger {
    pub(super) index: Index,
    pub(crate) facts: Facts,
    /// Only while a reader may have a copy of some entry, so that other writes need not look.
    pub(super) copied: Option<Box<Copied>>,
    pub(super) list: FrequencyList,
    /// Made for the first entry that has a lifetime.
    pub(super) timers: Option<Box<Timers>>,
    pub(super) ranker: Ranker,
    /// An entry that must not be evicted, because room is being made for its new value.
    pub(super) spared: Option<Slot>,
}

impl Ledger {
    pub(super) fn new(ranker: Ranker, facts: Facts) -> Self {
        Self {
            index: Index::default(),
            timers: None,
            list: FrequencyList::new(),
            facts,
            copied: None,
            spared: None,
            ranker,
        }
    }

    /// Records a new entry in a new last slot.
    pub(super) fn record_push(&mut self, hash: KeyHash, size: Size, how: Arrival) -> Placed {
        self.fit_index();
        let slot = self.facts.push(hash, size);
        self.list.push();
        self.notice(Event::Reshaped);
        self.index.insert(hash, slot, |slot| self.facts.hash(slot));
        Placed { slot, may_be_colder: self.ranker.enter(&mut self.list, &self.facts, slot, how) }
    }

    /// Records that a new key takes the slot of the shard's victim, if `accepts` does when shown that
    /// and its weight. Returns the weight too. Call [`Self::reprieve_copied_victims`] first, and
    /// exchange the entries afterwards.
    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(crate) fn try_displace(
        &mut self,
        key: &NewKey,
        accepts: impl FnOnce(Victim, usize) -> bool,
    ) -> Result<(Placed, usize), Option<Victim>> {
        let Displaced { placed, hash, weight } =
            self.ranker.try_displace(&mut self.list, &mut self.facts, key, accepts)?;
        self.reindex(placed.slot, hash, key.hash);
        self.invalidate_copies_of(placed.slot, |_| hash);
        Ok((placed, weight))
    }

    /// [`Self::try_displace`] for a shard that is known to have the exact policy and no readers.
    /// It makes an eviction from an `LfuCache` 5% faster.
    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(crate) fn displace_exactly(&mut self, hash: KeyHash, order: TieBreak) -> Option<Slot> {
        let key = NewKey { hash, size: Size::UNIT, attempts: 0 };
        let displaced =
            Exact(order).try_displace(&mut self.list, &mut self.facts, &key, |_, _| true).ok()?;
        self.reindex(displaced.placed.slot, displaced.hash, hash);
        Some(displaced.placed.slot)
    }

    #[cfg_attr(not(debug_assertions), inline(always))]
    fn reindex(&mut self, slot: Slot, from: KeyHash, to: KeyHash) {
        self.index.remove(from, slot);
        self.index.insert(to, slot, |slot| self.facts.hash(slot));
    }

    /// Records that an entry has a new value, which counts a use. Returns whether its size changed.
    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(crate) fn record_new_value(&mut self, slot: Slot, size: Size) -> bool {
        self.invalidate_copies(slot);
        self.touch(slot);
        !self.facts.are_alike() && self.record_size(slot, size)
    }

    fn record_size(&mut self, slot: Slot, size: Size) -> bool {
        let before = self.facts.size(slot);
        if size == before {
            return false;
        }
        if let Some(count) = self.facts.pinned_count(slot) {
            self.facts.set_pinned_count(slot, None);
            self.facts.set_size(slot, size);
            self.facts.set_pinned_count(slot, Some(count));
        } else {
            self.facts.set_size(slot, size);
            self.notice(Event::Resized { slot, before });
        }
        true
    }

    /// Takes an entry out of the ranking, so that it is never a victim. False if it is pinned already.
    pub(crate) fn pin(&mut self, slot: Slot) -> bool {
        !self.is_pinned(slot) && {
            self.facts.set_pinned_count(slot, Some(self.count(slot)));
            self.ranker.leave(&mut self.list, &self.facts, slot, Exit::Removed);
            // A hit on this mark takes the long way, which knows of pins.
            self.list.marks[slot] = 0;
            self.notice(Event::Reshaped);
            true
        }
    }

    /// Returns whether the entry was pinned.
    pub(crate) fn unpin(&mut self, slot: Slot) -> bool {
        let Some(count) = self.facts.pinned_count(slot) else { return false };
        self.facts.set_pinned_count(slot, None);
        self.notice(Event::Reshaped);
        self.ranker.enter(&mut self.list, &self.facts, slot, Arrival::Unpinned { count });
        true
    }

    #[inline]
    pub(crate) fn is_pinned(&self, slot: Slot) -> bool {
        self.facts.pinned_count(slot).is_some()
    }

    /// Records that an entry leaves, and that the one in the last slot moves into its place.
    /// Returns its weight.
    pub(super) fn record_remove(&mut self, slot: Slot, how: Exit) -> usize {
        debug_assert_ne!(Some(slot), self.spared);
        let (last, weight) = (Slot::new(self.facts.len() - 1), self.facts.weight(slot));
        self.invalidate_copies(slot);
        if self.is_pinned(slot) {
            self.facts.set_pinned_count(slot, None);
        } else {
            self.ranker.leave(&mut self.list, &self.facts, slot, how);
        }
        self.index.remove(self.facts.hash(slot), slot);
        if slot != last {
            self.index.repoint(self.facts.hash(last), last, slot);
        }
        if self.spared == Some(last) {
            self.spared = Some(slot);
        }
        self.list.swap_remove(slot, !self.is_pinned(last));
        self.facts.swap_remove(slot);
        if let Some(timers) = &mut self.timers {
            timers.swap_remove(slot, last);
        }
        if let Some(copied) = &mut self.copied {
            copied.swap_remove(slot, last);
        }
        self.notice(Event::Reshaped);
        self.fit_index();
        weight
    }

    #[inline]
    fn fit_index(&mut self) {
        self.index.fit(self.facts.len(), |slot| self.facts.hash(slot));
    }

    /// Notes that a reader is copying an entry, so that its next change moves the key's version.
    pub(crate) fn mark_copied(&mut self, slot: Slot, shard: usize, versions: &Arc<Versions>) {
        self.copied.get_or_insert_with(|| Box::new(Copied::new(shard, versions))).insert(slot);
    }

    /// Call it before an entry's value or deadline changes, or it leaves.
    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(crate) fn invalidate_copies(&mut self, slot: Slot) {
        self.invalidate_copies_of(slot, |facts| facts.hash(slot));
    }

    #[cfg_attr(not(debug_assertions), inline(always))]
    fn invalidate_copies_of(&mut self, slot: Slot, hash: impl FnOnce(&Facts) -> KeyHash) {
        if let Some(copied) = &mut self.copied
            && copied.invalidate(slot, || hash(&self.facts))
        {
            self.copied = None;
        }
    }

    /// Keeps an entry from being evicted, or reclaimed: its next value brings a new lifetime.
    pub(crate) fn spare(&mut self, slot: Slot) {
        self.set_lifetime(slot, &Lifetime::default());
        self.spared = Some(slot);
    }

    /// Returns the slot that the spared entry has now.
    pub(crate) fn stop_sparing(&mut self) -> Slot {
        self.spared.take().expect("an entry is being spared")
    }

    /// See [`Index::scan`].
    pub(crate) fn scan(&self, cursor: Cursor) -> (impl Iterator<Item = Slot>, Option<Cursor>) {
        self.index.scan(cursor, |slot| self.facts.hash(slot))
    }

    /// The cursor from which a scan begins with this entry.
    #[cfg(feature = "serde")]
    pub(crate) fn cursor_at(&self, slot: Slot) -> Cursor {
        Cursor::at(self.facts.hash(slot))
    }

    pub(crate) fn slots(&self) -> impl DoubleEndedIterator<Item = Slot> + Clone + use<> {
        (0..self.facts.len()).map(Slot::new)
    }

    pub(super) fn assert_consistent(&self) {
        let len = self.facts.len();
        let ranked = self.slots().filter(|&slot| !self.is_pinned(slot));
        let ranked_len = self.ranker.checked_len(&self.list, &self.facts);
        assert_eq!(
            [ranked.clone().count(), self.facts.ranked_len()],
            [ranked_len; 2],
            "an entry is not ranked"
        );
        let ranked_weight: usize = ranked.map(|slot| self.facts.weight(slot)).sum();
        assert_eq!(ranked_weight, self.facts.ranked_weight(), "the pinned weight is off");
        assert_eq!(self.index.checked_len(), len, "the index has stray slots");
        assert_eq!(self.spared, None, "an entry is still being spared");
        if let Some(timers) = &self.timers {
            timers.assert_invariants(self.slots());
        }
        let weight: usize = self.slots().map(|slot| self.facts.weight(slot)).sum();
        assert_eq!(weight, self.facts.total_weight(), "the shard's weight is off");
    }
}
