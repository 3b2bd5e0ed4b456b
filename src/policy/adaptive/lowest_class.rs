//! Which size class has the lowest scoring bucket of main, the frequency list's buckets.
//!
//! Every eviction asks, often more than once. So the answer is kept, and the classes are searched
//! only when a bucket of that class closes, or the counts are halved.

use std::hint::select_unpredictable;

use crate::frequency_list::FrequencyList;
use crate::policy::{Score, score};
use crate::storage::Anchor;
use crate::weights::SizeClass;

/// While main is empty, it can be any class that has a head.
#[derive(Clone, Copy)]
pub(super) struct LowestClass(SizeClass);

impl LowestClass {
    pub(super) fn new() -> Self {
        Self(SizeClass::LIGHTEST)
    }

    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(super) fn class(self) -> SizeClass {
        self.0
    }

    /// Main's lowest scoring bucket.
    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(super) fn bucket(self, list: &FrequencyList) -> Option<Anchor> {
        list.above(list.head_of(self.0))
    }

    /// The [`score::fine_score`] of that bucket.
    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(super) fn fine_score(self, list: &FrequencyList) -> Option<Score> {
        Some(score::fine_score(list.count(self.bucket(list)?), self.0))
    }

    /// Call it when an entry joins a bucket.
    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(super) fn note_joined(&mut self, list: &FrequencyList, count: u64, class: SizeClass) {
        if class != self.0 && rank(count, class) < rank_of_front(list, self.0) {
            self.0 = class;
        }
    }

    /// Call it after a bucket of this class has closed.
    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(super) fn note_closed(&mut self, list: &FrequencyList, class: SizeClass) {
        if class == self.0 {
            *self = Self::find(list);
        }
    }

    #[inline(never)]
    pub(super) fn find(list: &FrequencyList) -> Self {
        match list.classes().map(|(class, _)| rank_of_front(list, class)).fold(u64::MAX, u64::min) {
            u64::MAX => Self::new(),
            lowest => Self(SizeClass(!(lowest as u8))),
        }
    }
}

/// The highest rank for a class that has no bucket. A branch on that would be mispredicted.
#[cfg_attr(not(debug_assertions), inline(always))]
fn rank_of_front(list: &FrequencyList, class: SizeClass) -> u64 {
    let front = list.front(class);
    select_unpredictable(front.is_some(), rank(front.unwrap_or(0), class), u64::MAX)
}

/// Orders buckets by score, and those that score the same by weight, the heaviest first.
#[cfg_attr(not(debug_assertions), inline(always))]
pub(super) fn rank(count: u64, class: SizeClass) -> u64 {
    (score::fine_score(count, class) << u8::BITS) | u64::from(!class.0)
}
