//! What a shard answers about its entries' use. [`Ranker`](crate::policy::Ranker) explains each.

use super::Ledger;
use crate::hash::KeyHash;
use crate::policy::{Incoming, Score, Victim};
use crate::storage::Slot;

impl Ledger {
    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(crate) fn touch(&mut self, slot: Slot) {
        self.ranker.touch(slot);
    }

    pub(crate) fn touch_many(&mut self, slot: Slot, uses: u32) {
        self.ranker.touch_many(slot, uses);
    }

    pub(crate) fn saturated_in(&self, slot: Slot) -> Option<u32> {
        self.ranker.saturated_in(slot)
    }

    pub(crate) fn count(&self, slot: Slot) -> u64 {
        self.ranker.count(slot)
    }

    #[cfg(feature = "serde")]
    pub(crate) fn set_count(&mut self, slot: Slot, count: u64) {
        self.ranker.set_count(slot, count);
    }

    pub(crate) fn score(&self, slot: Slot) -> Score {
        self.ranker.score(slot)
    }

    pub(crate) fn credit(&mut self, hash: KeyHash, uses: u8) {
        self.ranker.credit(hash, uses);
    }

    pub(crate) fn age(&mut self, halvings_owed: impl FnOnce(u16) -> u32) {
        self.ranker.age(halvings_owed);
    }

    /// Never the pinned entry.
    pub(crate) fn victim(&mut self, incoming: Incoming) -> Option<Victim> {
        self.ranker.victim(incoming, self.pinned)
    }

    /// A cheaper [`Self::victim`], for a write that has pinned nothing.
    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(crate) fn victim_for_new_key(&mut self, weight: usize) -> Option<Victim> {
        debug_assert_eq!(self.pinned, None);
        self.ranker.victim(Incoming::NewKey { weight }, None)
    }

    pub(crate) fn victim_score_bound(&self) -> Option<Score> {
        self.ranker.victim_score_bound()
    }

    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(crate) fn lowest_possible_score(&self) -> Score {
        self.ranker.lowest_possible_score()
    }

    #[inline]
    pub(crate) fn clearly_colder(&self, own: Victim) -> Score {
        self.ranker.clearly_colder(own)
    }

    pub(crate) fn try_sort(&mut self) -> bool {
        self.ranker.try_sort()
    }

    #[inline]
    pub(crate) fn least_used(&self) -> Option<Slot> {
        self.ranker.least_used()
    }

    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(crate) fn is_small(&self) -> bool {
        self.ranker.is_small()
    }

    pub(crate) fn set_small(&mut self, is_small: bool) {
        self.ranker.set_small(is_small);
    }

    /// An entry of the window that has this hash.
    pub(crate) fn find_in_window(&self, hash: KeyHash) -> Option<Slot> {
        self.index
            .find(hash, |slot| self.hash(slot) == hash && self.ranker.use_in_window(slot).is_some())
    }

    pub(crate) fn was_used_in_window(&self, slot: Slot) -> bool {
        self.ranker.use_in_window(slot) == Some(true)
    }

    pub(crate) fn promote(&mut self, slot: Slot) {
        self.ranker.promote(slot);
    }

    pub(crate) fn restart_in_window(&mut self, slot: Slot) {
        self.ranker.restart_in_window(slot);
    }
}
