//! The paper's policy. An entry's mark is its bucket, the paper's `parent`, and its score is its
//! count.

use super::{TieBreak, Victim};
use crate::frequency_list::{FrequencyList, HEAD};
use crate::storage::{Anchor, Rings, Slot};

#[cfg_attr(not(debug_assertions), inline(always))]
pub(super) fn count(list: &FrequencyList, slot: Slot) -> u64 {
    list.count(Anchor(list.marks[slot]))
}

#[cfg_attr(not(debug_assertions), inline(always))]
pub(super) fn enter(list: &mut FrequencyList, slot: Slot, count: u64) {
    let bucket = list.bucket_for(count, HEAD);
    list.push_newest(bucket, slot);
    list.marks[slot] = bucket.0;
}

#[cfg_attr(not(debug_assertions), inline(always))]
pub(super) fn touch(list: &mut FrequencyList, slot: Slot) {
    let from = Anchor(list.marks[slot]);
    let to = list.increment(slot, from);
    // A hot entry usually keeps its bucket, and its mark shares a cache line with other hot ones.
    if to != from {
        list.marks[slot] = to.0;
    }
}

/// It passes no more buckets than there are uses.
pub(super) fn touch_many(list: &mut FrequencyList, slot: Slot, uses: u32) {
    let from = Anchor(list.marks[slot]);
    if let Some(count) = list.count(from).checked_add(uses.into()).filter(|_| uses > 0) {
        let to = list.bucket_for(count, from);
        list.detach(slot);
        list.push_newest(to, slot);
        list.marks[slot] = to.0;
    }
}

#[cfg_attr(not(debug_assertions), inline(always))]
pub(super) fn victim(list: &FrequencyList, tie: TieBreak, skip: Option<Slot>) -> Option<Victim> {
    let (slot, count) = list.lowest(HEAD, tie, skip)?;
    // The highest score is kept free, to mean that a shard has no victim.
    Some(Victim { slot, score: count.min(u64::MAX - 1) })
}

pub(super) fn assert_invariants(list: &FrequencyList) {
    for (slot, bucket, _) in list.checked_placements() {
        assert_ne!(bucket, HEAD, "an entry has no count");
        assert_eq!(list.marks[slot], bucket.0, "an entry names the wrong bucket");
    }
}
