//! The policy that a shard has been given.

use std::sync::Arc;

use super::adaptive::{Adaptive, InPlaceMarks, MAX_COUNT};
use super::exact::Exact;
use super::lru::Lru;
use super::{
    Arrival, Displaced, Event, Exit, Need, NewKey, Newcomer, Policy, Ranking, Review, Score,
    Shared, TieBreak, Victim,
};
use crate::facts::Facts;
use crate::frequency_list::FrequencyList;
use crate::hash::KeyHash;
use crate::storage::{Index, Slot};

#[derive(Clone)]
#[repr(C)] // What a hit reads comes first.
pub(crate) struct Ranker {
    /// Only the adaptive policy has any, but they are kept here so that a hit need not ask which it is.
    in_place: InPlaceMarks,
    policy: AnyPolicy,
}

/// It is an enum and not a trait object, so that an eviction can be inlined.
#[derive(Clone)]
#[repr(u8)] // A plain tag is cheaper to test than one hidden in a field.
enum AnyPolicy {
    Adaptive(Adaptive),
    Exact(Exact),
    Lru(Lru),
}

/// Makes a call on whichever policy it is.
macro_rules! dispatch {
    ($policy:expr, $call:ident($($argument:expr),*)) => {
        match $policy {
            AnyPolicy::Adaptive(policy) => policy.$call($($argument),*),
            AnyPolicy::Exact(policy) => policy.$call($($argument),*),
            AnyPolicy::Lru(policy) => policy.$call($($argument),*),
        }
    };
}

impl Ranker {
    /// For one of the shards that have `shared` in common.
    pub(crate) fn new(shared: &Arc<Shared>) -> Self {
        match shared.policy() {
            Policy::Adaptive => Self::of(AnyPolicy::Adaptive(Adaptive::new(shared))),
            Policy::Exact(tie_break) => Self::exact(tie_break),
            Policy::Lru => Self::of(AnyPolicy::Lru(Lru(Arc::clone(shared)))),
        }
    }

    /// The paper's policy needs no other shards.
    pub(crate) fn exact(tie_break: TieBreak) -> Self {
        Self::of(AnyPolicy::Exact(Exact(tie_break)))
    }

    /// The same policy, for a shard that has been emptied.
    pub(crate) fn restarted(&self) -> Self {
        Self::of(match &self.policy {
            AnyPolicy::Adaptive(adaptive) => AnyPolicy::Adaptive(adaptive.restarted()),
            stateless => stateless.clone(),
        })
    }

    fn of(policy: AnyPolicy) -> Self {
        let mut ranker = Self { in_place: InPlaceMarks::NONE, policy };
        ranker.follow_ageing();
        ranker
    }

    /// The count at which the policy stops counting. `None` if its counts are true ones.
    pub(crate) fn max_count(&self) -> Option<u8> {
        (!matches!(self.policy, AnyPolicy::Exact(_))).then_some(MAX_COUNT)
    }

    /// Reviews a newcomer of this shard, and returns its slot if it is to be evicted.
    pub(crate) fn review(
        &mut self,
        shard: (&mut FrequencyList, &Facts, &Index),
        newcomer: Newcomer,
        review: Review<'_>,
        spared: Option<Slot>,
    ) -> Option<Slot> {
        let AnyPolicy::Adaptive(adaptive) = &mut self.policy else { return None };
        let victim = adaptive.review(shard, newcomer, review, spared);
        self.follow_ageing();
        victim
    }

    // The rest are shortcuts for speed. A policy that has no such shortcut is just as right.

    /// Counts a use if that only raises a number in the entry's mark, as it does for most hits.
    /// It never does for the mark 0.
    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(crate) fn try_touch(&self, list: &mut FrequencyList, slot: Slot) -> bool {
        self.in_place.try_count(&mut list.marks[slot])
    }

    fn follow_ageing(&mut self) {
        // Other cores have this cache line for reading, so it is written only for a change.
        if let AnyPolicy::Adaptive(adaptive) = &self.policy
            && self.in_place != adaptive.in_place_marks()
        {
            self.in_place = adaptive.in_place_marks();
        }
    }

    /// If more uses of an entry would change nothing for now, the [`Shared::generation`] for which
    /// that holds.
    pub(crate) fn saturated_in(&self, list: &FrequencyList, slot: Slot) -> Option<u32> {
        let AnyPolicy::Adaptive(adaptive) = &self.policy else { return None };
        adaptive.saturated_in(list, slot)
    }

    /// Starts to fetch what is remembered of a key that is about to enter or leave.
    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(crate) fn prefetch_history(&self, hash: KeyHash) {
        if let AnyPolicy::Adaptive(adaptive) = &self.policy {
            adaptive.prefetch_history(hash);
        }
    }

    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(crate) fn likely_victim(&self, list: &FrequencyList, facts: &Facts) -> Option<Slot> {
        let AnyPolicy::Adaptive(adaptive) = &self.policy else { return None };
        adaptive.likely_victim(list, facts)
    }
}

impl Ranking for Ranker {
    #[cfg_attr(not(debug_assertions), inline(always))]
    fn enter(&mut self, list: &mut FrequencyList, facts: &Facts, slot: Slot, how: Arrival) -> bool {
        dispatch!(&mut self.policy, enter(list, facts, slot, how))
    }

    #[cfg_attr(not(debug_assertions), inline(always))]
    fn touch(&mut self, list: &mut FrequencyList, facts: &Facts, slot: Slot, uses: u32) {
        dispatch!(&mut self.policy, touch(list, facts, slot, uses));
    }

    #[cfg_attr(not(debug_assertions), inline(always))]
    fn leave(&mut self, list: &mut FrequencyList, facts: &Facts, slot: Slot, how: Exit) {
        dispatch!(&mut self.policy, leave(list, facts, slot, how));
    }

    #[cfg_attr(not(debug_assertions), inline(always))]
    fn victim(&mut self, list: &mut FrequencyList, facts: &Facts, need: Need) -> Option<Victim> {
        Some(dispatch!(&mut self.policy, victim(list, facts, need))?.among(facts))
    }

    #[cfg_attr(not(debug_assertions), inline(always))]
    fn try_displace(
        &mut self,
        list: &mut FrequencyList,
        facts: &mut Facts,
        key: &NewKey,
        accepts: impl FnOnce(Victim, usize) -> bool,
    ) -> Result<Displaced, Option<Victim>> {
        if let AnyPolicy::Adaptive(adaptive) = &mut self.policy
            && let Some(loser) = adaptive.clear_loser(list, facts)
        {
            return adaptive.try_exchange(list, facts, loser, key, accepts);
        }
        dispatch!(&mut self.policy, try_displace(list, facts, key, accepts))
    }

    #[cfg_attr(not(debug_assertions), inline(always))]
    fn least_used(&self, list: &FrequencyList) -> Option<(Slot, u64)> {
        dispatch!(&self.policy, least_used(list))
    }

    fn count(&self, list: &FrequencyList, slot: Slot) -> u64 {
        dispatch!(&self.policy, count(list, slot))
    }

    #[cfg_attr(not(debug_assertions), inline(always))]
    fn lowest_score(&self, list: &FrequencyList, facts: &Facts, limit: Score) -> Option<Score> {
        dispatch!(&self.policy, lowest_score(list, facts, limit))
    }

    #[cfg_attr(not(debug_assertions), inline(always))]
    fn notice(&mut self, list: &mut FrequencyList, facts: &Facts, event: Event) {
        dispatch!(&mut self.policy, notice(list, facts, event));
        if let Event::Maintenance { .. } = event {
            self.follow_ageing();
        }
    }

    fn try_sort(&mut self, list: &mut FrequencyList, facts: &Facts) -> bool {
        dispatch!(&mut self.policy, try_sort(list, facts))
    }

    fn checked_len(&self, list: &FrequencyList, facts: &Facts) -> usize {
        dispatch!(&self.policy, checked_len(list, facts))
    }
}
