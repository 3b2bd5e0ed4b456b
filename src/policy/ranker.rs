//! One shard's policy, behind the calls that every policy answers.

use super::adaptive::Adaptive;
use super::usage::{InPlaceMarks, MAX_COUNT, Place};
use super::{Exit, Incoming, Policy, Score, TieBreak, Victim, exact, score};
use crate::frequency_list::{FrequencyList, HEAD};
use crate::hash::KeyHash;
use crate::hint::cold_path;
use crate::storage::{Note, Slot, prefetch};
use crate::weights::Weighing;

#[derive(Clone)]
enum Kind {
    Adaptive(Adaptive),
    Exact { tie: TieBreak, is_small: bool },
}

/// The frequency list, and the policy that keeps it in order.
#[derive(Clone)]
#[repr(C)] // What a hit reads comes first.
pub(crate) struct Ranker {
    in_place: InPlaceMarks,
    list: FrequencyList,
    kind: Kind,
}

impl Ranker {
    pub(crate) fn new(policy: Policy, weighing: Weighing) -> Self {
        let (in_place, kind) = match policy {
            Policy::Adaptive => {
                let adaptive = Adaptive::new();
                (adaptive.in_place_marks(InPlaceMarks::none()), Kind::Adaptive(adaptive))
            }
            Policy::Exact(tie) => (InPlaceMarks::none(), Kind::Exact { tie, is_small: false }),
        };
        Self { in_place, list: FrequencyList::new(weighing), kind }
    }

    pub(crate) fn policy(&self) -> Policy {
        match self.kind {
            Kind::Adaptive(_) => Policy::Adaptive,
            Kind::Exact { tie, .. } => Policy::Exact(tie),
        }
    }

    pub(crate) fn weighing(&self) -> Weighing {
        self.list.weights.weighing()
    }

    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(crate) fn hash(&self, slot: Slot) -> KeyHash {
        self.list.hash(slot)
    }

    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(crate) fn weight(&self, slot: Slot) -> usize {
        self.list.weights.get(slot)
    }

    pub(crate) fn total_weight(&self) -> usize {
        self.list.weights.total(self.list.len())
    }

    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(crate) fn set_weight(&mut self, slot: Slot, weight: usize) {
        match &mut self.kind {
            _ if weight == self.list.weights.get(slot) => {}
            Kind::Adaptive(adaptive) => adaptive.set_weight(&mut self.list, slot, weight),
            Kind::Exact { .. } => self.list.weights.set(slot, weight),
        }
    }

    /// Adds a slot, which [`Self::enter`] then ranks.
    #[inline]
    pub(crate) fn push(&mut self, hash: KeyHash, weight: usize) -> Slot {
        let slot = self.list.push(hash, weight);
        self.fit();
        slot
    }

    /// Gives a slot whose entry has left to another key, which [`Self::enter`] then ranks.
    /// Returns the hash of the key before.
    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(crate) fn reuse(&mut self, slot: Slot, hash: KeyHash, weight: usize) -> KeyHash {
        self.list.weights.set(slot, weight);
        self.list.reuse(slot, hash)
    }

    /// Removes a slot whose entry has left, and moves the last one into its place.
    #[inline]
    pub(crate) fn swap_remove(&mut self, slot: Slot) {
        self.list.swap_remove(slot);
        self.fit();
    }

    /// Follows a change in the number of entries.
    #[cfg_attr(not(debug_assertions), inline(always))]
    fn fit(&mut self) {
        let len = self.list.len();
        match &mut self.kind {
            Kind::Adaptive(adaptive) => {
                let counts = (usize::from(MAX_COUNT) + 1) * self.list.class_count();
                self.list.fit_buckets(len.min(counts));
                adaptive.fit(len);
            }
            Kind::Exact { .. } => self.list.fit_buckets(len),
        }
    }

    /// Starts to fetch what is remembered of a key, which is about to enter or leave.
    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(crate) fn prefetch_history(&self, hash: KeyHash) {
        if let Kind::Adaptive(adaptive) = &self.kind {
            adaptive.prefetch_history(hash);
        }
    }

    /// Starts to fetch what it takes to score an entry and evict it.
    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(crate) fn prefetch_victim(&self, slot: Slot) {
        prefetch(&self.list.marks[slot]);
        self.list.weights.prefetch(slot);
        self.prefetch_history(self.hash(slot));
    }

    /// A guess at [`Self::victim`] that looks at no entry.
    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(crate) fn likely_victims(&self) -> [Option<Slot>; 2] {
        match &self.kind {
            Kind::Adaptive(adaptive) => adaptive.likely_victims(&self.list),
            Kind::Exact { .. } => [self.least_used(), None],
        }
    }

    /// Has a key that is about to enter start with these uses, if the policy remembers keys.
    pub(crate) fn credit(&mut self, hash: KeyHash, uses: u8) {
        if let Kind::Adaptive(adaptive) = &mut self.kind {
            adaptive.remember(hash, uses);
        }
    }

    /// Ranks a new entry. Returns whether any entry has joined a bucket, and may be a colder victim.
    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(crate) fn enter(&mut self, slot: Slot, hash: KeyHash) -> bool {
        match &mut self.kind {
            Kind::Adaptive(adaptive) => adaptive.enter(&mut self.list, slot, hash),
            Kind::Exact { .. } => {
                exact::enter(&mut self.list, slot, 1);
                true
            }
        }
    }

    /// Counts a use.
    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(crate) fn touch(&mut self, slot: Slot) {
        self.touch_and_note(slot);
    }

    /// Counts a use, and returns the note that the index should keep for the entry.
    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(crate) fn touch_and_note(&mut self, slot: Slot) -> Note {
        self.in_place.try_count(&mut self.list.marks[slot]).unwrap_or_else(|| {
            cold_path();
            self.touch_in_full(slot);
            Note::BLANK
        })
    }

    /// Whether a note says that the count cannot rise, so that a hit need not fetch the mark.
    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(crate) fn is_saturated(&self, note: Note) -> bool {
        note == self.in_place.saturated_note()
    }

    pub(crate) fn touch_many(&mut self, slot: Slot, uses: u32) {
        match self.kind {
            Kind::Adaptive(_) => (0..uses.min(MAX_COUNT.into())).for_each(|_| self.touch(slot)),
            Kind::Exact { .. } => exact::touch_many(&mut self.list, slot, uses),
        }
    }

    #[inline(never)]
    fn touch_in_full(&mut self, slot: Slot) {
        match &mut self.kind {
            Kind::Adaptive(adaptive) => adaptive.touch(&mut self.list, slot),
            Kind::Exact { .. } => exact::touch(&mut self.list, slot),
        }
    }

    /// If more uses would change nothing until the counts are next halved, the present epoch.
    pub(crate) fn saturated_in(&self, slot: Slot) -> Option<u32> {
        match &self.kind {
            Kind::Adaptive(adaptive) => adaptive.saturated_in(&self.list, slot),
            Kind::Exact { .. } => None,
        }
    }

    pub(crate) fn count(&self, slot: Slot) -> u64 {
        match &self.kind {
            Kind::Adaptive(adaptive) => adaptive.count(&self.list, slot),
            Kind::Exact { .. } => exact::count(&self.list, slot),
        }
    }

    pub(crate) fn score(&self, slot: Slot) -> Score {
        match &self.kind {
            Kind::Adaptive(adaptive) => adaptive.score(&self.list, slot),
            Kind::Exact { .. } => exact::count(&self.list, slot),
        }
    }

    /// Walks the buckets below `count`, so set the highest counts first.
    #[cfg(feature = "serde")]
    pub(crate) fn set_count(&mut self, slot: Slot, count: u64) {
        self.leave(slot, Exit::Removed);
        match &mut self.kind {
            Kind::Adaptive(adaptive) => {
                let count = count.clamp(1, MAX_COUNT.into()) as u8;
                adaptive.join(&mut self.list, slot, super::usage::Usage::main(count));
            }
            Kind::Exact { .. } => exact::enter(&mut self.list, slot, count.max(1)),
        }
    }

    /// Takes an entry out of the ranking.
    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(crate) fn leave(&mut self, slot: Slot, exit: Exit) {
        match &mut self.kind {
            Kind::Adaptive(adaptive) => adaptive.leave(&mut self.list, slot, exit),
            Kind::Exact { .. } => _ = self.list.detach(slot),
        }
    }

    /// Halves the counts as often as `halvings_owed` says. That is told how many misses since the
    /// last call were for keys remembered as popular.
    pub(crate) fn age(&mut self, halvings_owed: impl FnOnce(u16) -> u32) {
        if let Kind::Adaptive(adaptive) = &mut self.kind {
            adaptive.age(&mut self.list, halvings_owed);
            let in_place = adaptive.in_place_marks(self.in_place);
            // Other cores have this cache line for reading, so it is written only for a change.
            if self.in_place != in_place {
                self.in_place = in_place;
            }
        }
    }

    /// The entry to evict, other than `skip`, in O(1).
    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(crate) fn victim(&mut self, incoming: Incoming, skip: Option<Slot>) -> Option<Victim> {
        match &mut self.kind {
            Kind::Adaptive(adaptive) => adaptive.victim(&mut self.list, incoming, skip),
            Kind::Exact { tie, .. } => exact::victim(&self.list, *tie, skip),
        }
    }

    /// No victim that the shard would give to another scores lower. `None` if it is empty.
    pub(crate) fn victim_score_bound(&self) -> Option<Score> {
        match &self.kind {
            Kind::Adaptive(adaptive) => adaptive.victim_score_bound(&self.list),
            Kind::Exact { tie, .. } => Some(exact::victim(&self.list, *tie, None)?.score),
        }
    }

    /// A cheaper and looser bound than [`Self::victim_score_bound`].
    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(crate) fn lowest_possible_score(&self) -> Score {
        match self.kind {
            Kind::Adaptive(_) => score::per_use(self.list.heaviest_class()),
            Kind::Exact { .. } => 1,
        }
    }

    /// The highest score for which another shard's victim should go instead of `own`.
    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(crate) fn clearly_colder(&self, own: Victim) -> Score {
        match self.kind {
            _ if self.is_small() => own.score - 1,
            Kind::Adaptive(_) => score::clearly_below(own.score, self.list.weights.class(own.slot)),
            // A near miss is not worth a second lock.
            Kind::Exact { .. } => (own.score - 1) / 2,
        }
    }

    /// Does a bounded part of the work that makes [`Self::least_used`] exact. True when it is done.
    pub(crate) fn try_sort(&mut self) -> bool {
        match &mut self.kind {
            Kind::Adaptive(adaptive) => adaptive.try_sort(&mut self.list),
            Kind::Exact { .. } => true,
        }
    }

    /// An entry with the lowest count, once [`Self::try_sort`] is done.
    #[inline]
    pub(crate) fn least_used(&self) -> Option<Slot> {
        match &self.kind {
            Kind::Adaptive(adaptive) => adaptive.least_used(&self.list),
            Kind::Exact { tie, .. } => Some(self.list.lowest(HEAD, *tie, None)?.0),
        }
    }

    /// Whether the shard holds too few entries to choose a victim by itself.
    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(crate) fn is_small(&self) -> bool {
        match &self.kind {
            Kind::Adaptive(adaptive) => adaptive.shares_window(),
            Kind::Exact { is_small, .. } => *is_small,
        }
    }

    /// The change may take several calls.
    pub(crate) fn set_small(&mut self, to: bool) {
        match &mut self.kind {
            Kind::Adaptive(adaptive) => adaptive.share_window(&mut self.list, to),
            Kind::Exact { is_small, .. } => *is_small = to,
        }
    }

    /// `None` if the entry is not in a window. Otherwise, whether it has been used there.
    pub(crate) fn use_in_window(&self, slot: Slot) -> Option<bool> {
        let Kind::Adaptive(adaptive) = &self.kind else { return None };
        let usage = adaptive.usage(&self.list, slot);
        usage.in_window().then_some(usage.is_in(Place::WindowUsed))
    }

    /// Moves an entry from the window to main.
    pub(crate) fn promote(&mut self, slot: Slot) {
        if let Kind::Adaptive(adaptive) = &mut self.kind {
            adaptive.promote(&mut self.list, slot);
        }
    }

    /// Gives an entry another pass through the window.
    pub(crate) fn restart_in_window(&mut self, slot: Slot) {
        if let Kind::Adaptive(adaptive) = &mut self.kind {
            adaptive.restart_in_window(&mut self.list, slot);
        }
    }

    pub(crate) fn assert_invariants(&self, len: usize) {
        assert_eq!(self.list.len(), len, "the list has stray slots");
        match &self.kind {
            Kind::Adaptive(adaptive) => adaptive.assert_invariants(&self.list),
            Kind::Exact { .. } => exact::assert_invariants(&self.list),
        }
    }
}

#[cfg(all(test, not(sharded_lfu_loom)))]
mod tests {
    use super::*;

    const NEW_KEY: Incoming = Incoming::NewKey { weight: 1 };

    /// An adaptive ranker of `len` entries, each used `uses` times after all have entered.
    fn used(len: u32, uses: usize) -> Ranker {
        let mut ranker = Ranker::new(Policy::Adaptive, Weighing::AllOne);
        for hash in (0..len).map(|key| KeyHash(key.wrapping_mul(0x9e37_79b9))) {
            let slot = ranker.push(hash, 1);
            ranker.enter(slot, hash);
        }
        (0..uses).for_each(|_| slots(len).for_each(|slot| ranker.touch(slot)));
        ranker
    }

    fn slots(len: u32) -> impl DoubleEndedIterator<Item = Slot> {
        (0..len as usize).map(Slot::new)
    }

    #[test]
    fn however_often_a_victim_is_sought_each_search_moves_few_entries() {
        let mut ranker = used(10_000, 5);
        for most in [16, 8, 8] {
            let before = ranker.list.marks.clone();
            ranker.victim(NEW_KEY, None);
            let moved = slots(10_000).filter(|&slot| before[slot] != ranker.list.marks[slot]);
            assert_eq!(moved.count(), most);
        }
    }

    #[test]
    fn uses_count_after_a_halving_in_the_window_and_the_list() {
        let mut ranker = used(1_000, 11);
        ranker.age(|_| 1);
        for expected in [7, 8] {
            slots(1_000).for_each(|slot| ranker.touch(slot));
            assert!(slots(1_000).all(|slot| ranker.count(slot) == expected));
        }
        ranker.assert_invariants(1_000);
    }

    #[test]
    fn a_note_lapses_however_many_halvings_are_made_up_at_once() {
        for halvings in 0..=32 {
            let mut ranker = used(10, 20);
            let note = ranker.touch_and_note(Slot::new(0));
            ranker.age(|_| halvings);
            assert_eq!(ranker.is_saturated(note), halvings == 0);
        }
    }

    #[test]
    fn a_newcomer_needs_a_higher_count_than_the_victim() {
        // The last two entries are the window.
        let mut ranker = used(10, 0);
        assert_eq!(ranker.victim(NEW_KEY, None).unwrap().slot, Slot::new(8));
        slots(10).skip(8).for_each(|slot| ranker.touch(slot));
        assert!(ranker.victim(NEW_KEY, None).unwrap().slot < Slot::new(8));
    }

    #[test]
    fn a_cold_newcomer_goes_while_the_list_is_not_yet_sorted() {
        let mut ranker = used(1_000, 0);
        (0..5).for_each(|_| slots(990).for_each(|slot| ranker.touch(slot)));
        // The window is within its share, so the victim would otherwise be an entry of main.
        let victim = ranker.victim(Incoming::Nothing, None).unwrap();
        assert_eq!(ranker.count(victim.slot), 1);
    }
}
