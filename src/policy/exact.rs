//! The paper's policy. A node's mark is its bucket, the paper's `parent`.

use super::{TieBreak, Victim};
use crate::frequency_list::{FrequencyList, HEAD};
use crate::storage::{Anchor, Rings, Slot};

#[inline(always)]
pub(super) fn count<T>(list: &FrequencyList<T>, slot: Slot) -> u64 {
    list.count(Anchor(list[slot].mark))
}

#[inline(always)]
pub(super) fn enter<T>(list: &mut FrequencyList<T>, slot: Slot, count: u64) {
    let bucket = list.bucket_for(count, HEAD);
    list.push_newest(bucket, slot);
    list[slot].mark = bucket.0;
}

#[inline(always)]
pub(super) fn touch<T>(list: &mut FrequencyList<T>, slot: Slot) {
    list[slot].mark = list.increment(slot, Anchor(list[slot].mark)).0;
}

#[inline(always)]
pub(super) fn victim<T>(
    list: &FrequencyList<T>,
    tie: TieBreak,
    skip: Option<Slot>,
) -> Option<Victim> {
    let (slot, count) = list.lowest(tie, skip)?;
    Some(Victim { slot, count })
}

pub(super) fn assert_invariants<T>(list: &FrequencyList<T>) {
    for (slot, bucket) in list.checked_placements() {
        assert_ne!(bucket, HEAD, "an entry has no count");
        assert_eq!(list[slot].mark, bucket.0, "an entry names the wrong bucket");
    }
}
