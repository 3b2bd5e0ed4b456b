//! The paper's policy. An entry's mark is its bucket, the paper's `parent`, and its score is its
//! count.

use super::{Arrival, Event, Exit, MAX_SCORE, Need, Ranking, TieBreak, Victim};
use crate::facts::Facts;
use crate::frequency_list::{FrequencyList, HEAD};
use crate::storage::{Anchor, Rings, Slot};

#[derive(Clone)]
pub(crate) struct Exact(pub(crate) TieBreak);

impl Exact {
    /// It passes no more buckets than there are uses.
    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(crate) fn count_uses(list: &mut FrequencyList, slot: Slot, uses: u32) {
        let from = Anchor(list.marks[slot]);
        let to = list.increment(slot, from, uses);
        // A hot entry usually keeps its bucket, and its mark shares a cache line with other hot ones.
        if to != from {
            list.marks[slot] = to.0;
        }
    }
}

impl Ranking for Exact {
    /// An entry that comes with a count passes the buckets below it.
    #[cfg_attr(not(debug_assertions), inline(always))]
    fn enter(&mut self, list: &mut FrequencyList, _: &Facts, slot: Slot, how: Arrival) -> bool {
        let count = match how {
            Arrival::New { .. } => 1,
            Arrival::Restored { count } | Arrival::Unpinned { count } => count.max(1),
        };
        let bucket = list.bucket_for(count, HEAD);
        list.push_newest(bucket, slot);
        list.marks[slot] = bucket.0;
        true
    }

    #[cfg_attr(not(debug_assertions), inline(always))]
    fn touch(&mut self, list: &mut FrequencyList, _: &Facts, slot: Slot, uses: u32) {
        Self::count_uses(list, slot, uses);
    }

    #[cfg_attr(not(debug_assertions), inline(always))]
    fn leave(&mut self, list: &mut FrequencyList, _: &Facts, slot: Slot, _: Exit) {
        list.detach(slot);
    }

    #[cfg_attr(not(debug_assertions), inline(always))]
    fn victim(&mut self, list: &mut FrequencyList, _: &Facts, need: Need) -> Option<Victim> {
        let (slot, count) = list.lowest(HEAD, self.0, need.spared)?;
        let score = count.min(MAX_SCORE);
        Some(Victim { slot, score, yields_to: (score - 1) / 2 })
    }

    #[cfg_attr(not(debug_assertions), inline(always))]
    fn least_used(&self, list: &FrequencyList) -> Option<(Slot, u64)> {
        list.lowest(HEAD, self.0, None)
    }

    fn count(&self, list: &FrequencyList, slot: Slot) -> u64 {
        list.count(Anchor(list.marks[slot]))
    }

    #[inline]
    fn notice(&mut self, list: &mut FrequencyList, facts: &Facts, event: Event) {
        if let Event::Reshaped = event {
            // Every entry may have a count of its own.
            list.fit_buckets(facts.ranked_len());
        }
    }

    fn checked_len(&self, list: &FrequencyList, _: &Facts) -> usize {
        let placements = list.checked_placements(HEAD);
        for &(slot, bucket) in &placements {
            assert_ne!(bucket, HEAD, "an entry has no count");
            assert_eq!(list.marks[slot], bucket.0, "an entry names the wrong bucket");
        }
        placements.len()
    }
}
