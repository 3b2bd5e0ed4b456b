//! One shard's policy, behind the calls that every policy answers.

use super::adaptive::Adaptive;
use super::usage::MAX_COUNT;
use super::{Policy, SMALL_SHARD, TieBreak, exact};
use crate::frequency_list::{FrequencyList, HEAD};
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

#[derive(Clone)]
pub(crate) enum Ranker {
    Adaptive(Adaptive),
    Exact(TieBreak),
}

impl Ranker {
    pub(crate) fn new(policy: Policy) -> Self {
        match policy {
            Policy::Adaptive => Self::Adaptive(Adaptive::new()),
            Policy::Exact(tie) => Self::Exact(tie),
        }
    }

    pub(crate) fn policy(&self) -> Policy {
        match self {
            Self::Adaptive(_) => Policy::Adaptive,
            Self::Exact(tie) => Policy::Exact(*tie),
        }
    }

    /// Follows a change in the number of entries.
    pub(crate) fn fit<T>(&mut self, list: &mut FrequencyList<T>) {
        let len = list.nodes().len();
        match self {
            Self::Adaptive(adaptive) => {
                list.fit_buckets(len.min(usize::from(MAX_COUNT) + 1));
                adaptive.fit(len);
            }
            Self::Exact(_) => list.fit_buckets(len),
        }
    }

    /// Ranks a new entry.
    #[inline]
    pub(crate) fn enter<T>(&mut self, list: &mut FrequencyList<T>, slot: Slot) {
        match self {
            Self::Adaptive(adaptive) => adaptive.enter(list, slot),
            Self::Exact(_) => exact::enter(list, slot, 1),
        }
    }

    #[inline]
    pub(crate) fn touch<T>(&mut self, list: &mut FrequencyList<T>, slot: Slot) {
        match self {
            Self::Adaptive(adaptive) => adaptive.touch(list, slot),
            Self::Exact(_) => exact::touch(list, slot),
        }
    }

    #[inline]
    pub(crate) fn count<T>(&self, list: &FrequencyList<T>, slot: Slot) -> u64 {
        match self {
            Self::Adaptive(adaptive) => adaptive.count(list, slot),
            Self::Exact(_) => exact::count(list, slot),
        }
    }

    /// Walks the buckets below `count`, so set the highest counts first.
    #[cfg(feature = "serde")]
    pub(crate) fn set_count<T>(&mut self, list: &mut FrequencyList<T>, slot: Slot, count: u64) {
        self.leave(list, slot);
        match self {
            Self::Adaptive(adaptive) => {
                adaptive.join(
                    list,
                    slot,
                    super::usage::Usage::ranked(count.min(MAX_COUNT.into()) as u8),
                );
            }
            Self::Exact(_) => exact::enter(list, slot, count),
        }
    }

    /// Detaches an entry that is removed or has expired.
    #[inline]
    pub(crate) fn leave<T>(&mut self, list: &mut FrequencyList<T>, slot: Slot) {
        match self {
            Self::Adaptive(adaptive) => adaptive.leave(list, slot),
            Self::Exact(_) => list.detach(slot),
        }
    }

    /// Notes that an entry is about to be evicted for another.
    #[inline]
    pub(crate) fn note_eviction<T>(&mut self, list: &FrequencyList<T>, slot: Slot) {
        if let Self::Adaptive(adaptive) = self {
            adaptive.note_eviction(list, slot);
        }
    }

    /// Ages the counts if it is time, where `uses` is the shard's running total. Only writes that
    /// need room call this: until one does, there is no reason to tell entries apart.
    #[inline]
    pub(crate) fn age<T>(
        &mut self,
        list: &mut FrequencyList<T>,
        uses: u64,
        usual_len: impl FnOnce() -> usize,
    ) {
        if let Self::Adaptive(adaptive) = self {
            adaptive.age(list, uses, usual_len);
        }
    }

    /// The entry to evict, other than `skip`, in O(1).
    #[inline]
    pub(crate) fn victim<T>(
        &mut self,
        list: &mut FrequencyList<T>,
        occasion: Occasion,
        skip: Option<Slot>,
    ) -> Option<Victim> {
        match self {
            Self::Adaptive(adaptive) => adaptive.victim(list, occasion, skip),
            Self::Exact(tie) => exact::victim(list, *tie, skip),
        }
    }

    /// Does a bounded part of the work that makes [`Self::coldest`] exact. True when it is done.
    pub(crate) fn settle<T>(&mut self, list: &mut FrequencyList<T>) -> bool {
        match self {
            Self::Adaptive(adaptive) => adaptive.settle(list),
            Self::Exact(_) => true,
        }
    }

    /// The least used entry, once settled.
    pub(crate) fn coldest<T>(&self, list: &FrequencyList<T>) -> Option<Victim> {
        match self {
            Self::Adaptive(adaptive) => adaptive.coldest(list),
            Self::Exact(tie) => exact::victim(list, *tie, None),
        }
    }

    /// No victim that this shard offers to another has a lower count. `u64::MAX` if it is empty.
    #[inline]
    pub(crate) fn lowest_offer<T>(&self, list: &FrequencyList<T>) -> u64 {
        match (self, list.above(HEAD)) {
            (Self::Adaptive(adaptive), _) if adaptive.offers_window(list) => 1,
            (_, Some(lowest)) => list.count(lowest).clamp(1, u64::MAX - 1),
            (_, None) => u64::MAX,
        }
    }

    /// The highest count for which another shard's victim should go instead of this shard's.
    /// A near miss is not worth a second lock.
    #[inline]
    pub(crate) fn clearly_colder<T>(&self, list: &FrequencyList<T>, own: Victim) -> u64 {
        match self {
            // Shards halve their counts at different moments, so a factor of two says nothing.
            Self::Adaptive(_) => own.count.saturating_sub(2) / 2,
            Self::Exact(_) if list.nodes().len() < SMALL_SHARD => own.count - 1,
            Self::Exact(_) => (own.count - 1) / 2,
        }
    }

    pub(crate) fn assert_invariants<T>(&self, list: &FrequencyList<T>) {
        match self {
            Self::Adaptive(adaptive) => adaptive.assert_invariants(list),
            Self::Exact(_) => exact::assert_invariants(list),
        }
    }
}
