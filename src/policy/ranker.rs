//! One shard's policy, behind the calls that every policy answers.

use super::adaptive::Adaptive;
use super::usage::{MAX_COUNT, PlainMarks};
use super::{Policy, SMALL_SHARD, TieBreak, exact};
use crate::frequency_list::{FrequencyList, HEAD};
use crate::hash::KeyHash;
use crate::storage::Slot;

/// The entry that a policy would evict.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Victim {
    pub(crate) slot: Slot,
    /// At least 1.
    pub(crate) count: u64,
}

/// What the room is wanted for.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Occasion {
    /// A key that is about to enter this shard.
    Newcomer,
    /// A value that grows, or a key of another shard.
    Other,
}

/// Why an entry leaves.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Exit {
    /// It lost its place to another, which the policy learns from.
    Displaced,
    Other,
}

#[derive(Clone)]
enum Kind {
    Adaptive(Adaptive),
    Exact(TieBreak),
}

/// The frequency list, and the policy that keeps it in order.
#[derive(Clone)]
#[repr(C)] // What a hit reads comes first.
pub(crate) struct Ranker {
    plain: PlainMarks,
    pub(crate) list: FrequencyList,
    kind: Kind,
}

impl Ranker {
    pub(crate) fn new(policy: Policy) -> Self {
        let (plain, kind) = match policy {
            Policy::Adaptive => {
                let adaptive = Adaptive::new();
                (adaptive.plain_marks(), Kind::Adaptive(adaptive))
            }
            Policy::Exact(tie) => (PlainMarks::default(), Kind::Exact(tie)),
        };
        Self { plain, list: FrequencyList::new(), kind }
    }

    pub(crate) fn policy(&self) -> Policy {
        match self.kind {
            Kind::Adaptive(_) => Policy::Adaptive,
            Kind::Exact(tie) => Policy::Exact(tie),
        }
    }

    /// Follows a change in the number of entries.
    pub(crate) fn fit(&mut self) {
        let len = self.list.len();
        match &mut self.kind {
            Kind::Adaptive(adaptive) => {
                self.list.fit_buckets(len.min(usize::from(MAX_COUNT) + 1));
                adaptive.fit(len);
            }
            Kind::Exact(_) => self.list.fit_buckets(len),
        }
    }

    /// Says that a key is about to enter, so that what is known of it loads while a victim is found.
    #[inline(always)]
    pub(crate) fn anticipate(&mut self, hash: KeyHash) {
        if let Kind::Adaptive(adaptive) = &mut self.kind {
            adaptive.anticipate(hash);
        }
    }

    /// Ranks a new entry.
    #[inline(always)]
    pub(crate) fn enter(&mut self, slot: Slot, hash: KeyHash) {
        match &mut self.kind {
            Kind::Adaptive(adaptive) => adaptive.enter(&mut self.list, slot, hash),
            Kind::Exact(_) => exact::enter(&mut self.list, slot, 1),
        }
    }

    /// Counts a use.
    #[inline(always)]
    pub(crate) fn touch(&mut self, slot: Slot) {
        if !self.plain.try_count(&mut self.list.marks[slot]) {
            self.touch_in_full(slot);
        }
    }

    #[inline(never)]
    fn touch_in_full(&mut self, slot: Slot) {
        match &mut self.kind {
            Kind::Adaptive(adaptive) => adaptive.touch(&mut self.list, slot),
            Kind::Exact(_) => exact::touch(&mut self.list, slot),
        }
    }

    pub(crate) fn count(&self, slot: Slot) -> u64 {
        match &self.kind {
            Kind::Adaptive(adaptive) => adaptive.count(&self.list, slot),
            Kind::Exact(_) => exact::count(&self.list, slot),
        }
    }

    /// Walks the buckets below `count`, so set the highest counts first.
    #[cfg(feature = "serde")]
    pub(crate) fn set_count(&mut self, slot: Slot, count: u64) {
        self.leave(slot, Exit::Other);
        match &mut self.kind {
            Kind::Adaptive(adaptive) => {
                let count = count.clamp(1, MAX_COUNT.into()) as u8;
                adaptive.join(&mut self.list, slot, super::usage::Usage::ranked(count));
            }
            Kind::Exact(_) => exact::enter(&mut self.list, slot, count.max(1)),
        }
    }

    /// Detaches an entry.
    #[inline(always)]
    pub(crate) fn leave(&mut self, slot: Slot, exit: Exit) {
        match &mut self.kind {
            Kind::Adaptive(adaptive) => adaptive.leave(&mut self.list, slot, exit),
            Kind::Exact(_) => self.list.detach(slot),
        }
    }

    /// The upkeep that is due every so many evictions. `halvings_owed` is told how many misses
    /// since the last were for keys remembered as popular, and says how often to halve the counts.
    pub(crate) fn review(&mut self, halvings_owed: impl FnOnce(u16) -> u32) {
        if let Kind::Adaptive(adaptive) = &mut self.kind {
            adaptive.review(&mut self.list, halvings_owed);
            // Other cores have this line for reading.
            if self.plain != adaptive.plain_marks() {
                self.plain = adaptive.plain_marks();
            }
        }
    }

    /// The entry to evict, other than `skip`, in O(1).
    #[inline(always)]
    pub(crate) fn victim(&mut self, occasion: Occasion, skip: Option<Slot>) -> Option<Victim> {
        match &mut self.kind {
            Kind::Adaptive(adaptive) => adaptive.victim(&mut self.list, occasion, skip),
            Kind::Exact(tie) => exact::victim(&self.list, *tie, skip),
        }
    }

    /// Does a bounded part of the work that makes [`Self::coldest`] exact. True when it is done.
    pub(crate) fn settle(&mut self) -> bool {
        match &mut self.kind {
            Kind::Adaptive(adaptive) => adaptive.settle(&mut self.list),
            Kind::Exact(_) => true,
        }
    }

    /// The least used entry, once settled.
    #[inline]
    pub(crate) fn coldest(&self) -> Option<Victim> {
        match &self.kind {
            Kind::Adaptive(adaptive) => adaptive.coldest(&self.list),
            Kind::Exact(tie) => exact::victim(&self.list, *tie, None),
        }
    }

    /// No victim that this shard offers to another has a lower count. `u64::MAX` if it is empty.
    pub(crate) fn lowest_offer(&self) -> u64 {
        match (&self.kind, self.list.above(HEAD)) {
            (Kind::Adaptive(adaptive), _) if adaptive.offers_window(self.list.len()) => 1,
            (_, Some(lowest)) => self.list.count(lowest).clamp(1, u64::MAX - 1),
            (_, None) => u64::MAX,
        }
    }

    /// The highest count for which another shard's victim should go instead of this shard's.
    /// A near miss is not worth a second lock.
    #[inline]
    pub(crate) fn clearly_colder(&self, own: Victim) -> u64 {
        match self.kind {
            // Another shard may have halved its counts a moment sooner, so a factor of two says nothing.
            Kind::Adaptive(_) => own.count.saturating_sub(2) / 2,
            Kind::Exact(_) if self.list.len() < SMALL_SHARD => own.count - 1,
            Kind::Exact(_) => (own.count - 1) / 2,
        }
    }

    pub(crate) fn assert_invariants(&self) {
        match &self.kind {
            Kind::Adaptive(adaptive) => adaptive.assert_invariants(&self.list),
            Kind::Exact(_) => exact::assert_invariants(&self.list),
        }
    }
}

#[cfg(all(test, not(sharded_lfu_loom)))]
mod tests {
    use super::*;

    /// An adaptive ranker of `len` entries, each used `uses` times after all have entered.
    fn used(len: u32, uses: usize) -> Ranker {
        let mut ranker = Ranker::new(Policy::Adaptive);
        for hash in (0..len).map(|key| KeyHash(key.wrapping_mul(0x9e37_79b9))) {
            let slot = ranker.list.push(hash);
            ranker.fit();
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
            ranker.victim(Occasion::Newcomer, None);
            let moved = slots(10_000).filter(|&slot| before[slot] != ranker.list.marks[slot]);
            assert_eq!(moved.count(), most);
        }
    }

    #[test]
    fn uses_count_after_a_halving_in_the_window_and_the_list() {
        let mut ranker = used(1_000, 11);
        ranker.review(|_| 1);
        for expected in [7, 8] {
            slots(1_000).for_each(|slot| ranker.touch(slot));
            assert!(slots(1_000).all(|slot| ranker.count(slot) == expected));
        }
        ranker.assert_invariants();
    }

    #[test]
    fn a_newcomer_needs_a_higher_count_than_the_victim() {
        // The last two entries are the window.
        let mut ranker = used(10, 0);
        assert_eq!(ranker.victim(Occasion::Newcomer, None).unwrap().slot, Slot::new(8));
        slots(10).skip(8).for_each(|slot| ranker.touch(slot));
        assert!(ranker.victim(Occasion::Newcomer, None).unwrap().slot < Slot::new(8));
    }

    #[test]
    fn a_cold_newcomer_goes_while_the_list_is_not_yet_sorted() {
        let mut ranker = used(1_000, 0);
        (0..5).for_each(|_| slots(990).for_each(|slot| ranker.touch(slot)));
        // The window is within its share, so the victim would otherwise be a ranked entry.
        assert_eq!(ranker.victim(Occasion::Other, None).unwrap().count, 1);
    }
}
