//! Counting a shard's uses, and asking its policy for a victim.

use super::Ledger;
use crate::hint::cold_path;
use crate::policy::{Event, Exact, Need, Newcomer, Ranking, Review, Score, Victim};
use crate::storage::Slot;

/// The most copied entries that one search for a victim passes over.
const MAX_REPRIEVES: usize = 64;

/// Enough to outlast new keys until a reader returns. With more, keys that were once hot stay too long.
const REPRIEVE_USES: u32 = 2;

impl Ledger {
    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(crate) fn touch(&mut self, slot: Slot) {
        if !self.ranker.try_touch(&mut self.list, slot) {
            cold_path();
            self.touch_in_full(slot);
        }
    }

    /// [`Self::touch`] for a shard that is known to have the exact policy and no pins.
    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(crate) fn touch_exactly(&mut self, slot: Slot) {
        Exact::count_uses(&mut self.list, slot, 1);
    }

    #[inline(never)]
    fn touch_in_full(&mut self, slot: Slot) {
        self.count_uses(slot, 1);
    }

    #[cfg_attr(not(debug_assertions), inline(always))]
    fn count_uses(&mut self, slot: Slot, uses: u32) {
        match self.facts.pinned_count(slot) {
            None => self.ranker.touch(&mut self.list, &self.facts, slot, uses),
            Some(count) => self.count_pinned_uses(slot, count, uses),
        }
    }

    #[cold]
    fn count_pinned_uses(&mut self, slot: Slot, count: u64, uses: u32) {
        let most = self.ranker.max_count().map_or(u64::MAX, u64::from);
        if count < most {
            self.facts.set_pinned_count(slot, Some(count.saturating_add(uses.into()).min(most)));
        }
    }

    /// Counts uses that a reader has served from its copy. Returns what
    /// [`Ranker::saturated_in`](crate::policy::Ranker::saturated_in) does then.
    pub(crate) fn count_copy_uses(&mut self, slot: Slot, uses: u32) -> Option<u32> {
        if uses > 0 {
            self.count_uses(slot, uses);
        }
        self.ranker.saturated_in(&self.list, slot)
    }

    pub(crate) fn counts_exactly(&self) -> bool {
        self.ranker.max_count().is_none()
    }

    pub(crate) fn count(&self, slot: Slot) -> u64 {
        self.facts.pinned_count(slot).unwrap_or_else(|| self.ranker.count(&self.list, slot))
    }

    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(crate) fn notice(&mut self, event: Event) {
        self.ranker.notice(&mut self.list, &self.facts, event);
    }

    pub(crate) fn set_small(&mut self, is_small: bool) {
        self.facts.is_small = is_small;
        self.notice(Event::Reshaped);
    }

    /// The entry to evict for a new key of this shard that weighs `incoming`, or with 0 for any
    /// other need.
    pub(crate) fn victim(&mut self, incoming: usize) -> Option<Victim> {
        self.reprieve_copied_victims(incoming);
        self.ranker.victim(&mut self.list, &self.facts, Need { incoming, spared: self.spared })
    }

    /// Readers report the uses of their copies late, so a policy that forgets may take the hottest
    /// entries for cold ones. Such a victim is given a few uses, and its copies are ended. Its
    /// readers then come back to the cache if they still want it, and otherwise it goes next time.
    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(crate) fn reprieve_copied_victims(&mut self, incoming: usize) {
        if self.copied.is_some() {
            self.reprieve(Need { incoming, spared: self.spared });
        }
    }

    #[cold]
    fn reprieve(&mut self, need: Need) {
        // True counts are never forgotten, and must not be made up.
        if self.counts_exactly() {
            return self.collect_uses_of_victims(need);
        }
        for _ in 0..MAX_REPRIEVES {
            let victim = self.ranker.victim(&mut self.list, &self.facts, need).map(|it| it.slot);
            let is_copied = |&slot: &Slot| self.copied.as_ref().is_some_and(|it| it.contains(slot));
            let Some(slot) = victim.filter(is_copied) else { return };
            self.invalidate_copies(slot);
            self.count_uses(slot, REPRIEVE_USES);
        }
    }

    /// Gives each victim in turn the uses that threads have served from its copies, until one has
    /// none. Each turn is paid for by a hit, and the limit only keeps new hits from prolonging it.
    fn collect_uses_of_victims(&mut self, need: Need) {
        for _ in 0..self.facts.len() {
            let victim = self.ranker.victim(&mut self.list, &self.facts, need);
            let Some((Victim { slot, .. }, copied)) = victim.zip(self.copied.as_ref()) else {
                return;
            };
            let hash = self.facts.hash(slot);
            // Readers are asked by hash, so they could not tell two such entries apart.
            let has_same_hash = |other| other != slot && self.facts.hash(other) == hash;
            if !copied.contains(slot) || self.index.find(hash, has_same_hash).is_some() {
                return;
            }
            match copied.take_unreported_uses(hash) {
                0 => return,
                uses => self.count_uses(slot, uses),
            }
        }
    }

    /// See [`Ranking::lowest_score`].
    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(crate) fn lowest_score(&self, limit: Score) -> Option<Score> {
        self.ranker.lowest_score(&self.list, &self.facts, limit)
    }

    /// See [`Ranking::try_sort`].
    pub(crate) fn try_sort(&mut self) -> bool {
        self.ranker.try_sort(&mut self.list, &self.facts)
    }

    /// See [`Ranking::least_used`].
    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(crate) fn least_used(&self) -> Option<(Slot, u64)> {
        self.ranker.least_used(&self.list)
    }

    /// See [`Ranker::review`](crate::policy::Ranker::review).
    pub(crate) fn review(&mut self, newcomer: Newcomer, review: Review<'_>) -> Option<Slot> {
        self.ranker.review(
            (&mut self.list, &self.facts, &self.index),
            newcomer,
            review,
            self.spared,
        )
    }
}
