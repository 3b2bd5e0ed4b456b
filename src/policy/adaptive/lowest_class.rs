//! Which size class has the lowest scoring bucket of main, the frequency list's buckets.
//!
//! Every eviction asks, often more than once. So the answer is kept, and the classes are searched
//! only when a bucket of that class closes, or the counts are halved.

use std::hint::select_unpredictable;

use crate::frequency_list::{FrequencyList, HEAD};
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

    #[inline(always)]
    pub(super) fn class(self) -> SizeClass {
        self.0
    }

    /// Main's lowest scoring bucket.
    #[inline(always)]
    pub(super) fn bucket(self, list: &FrequencyList) -> Option<Anchor> {
        list.above(list.head_of(self.0))
    }

    /// The [`score::fine_score`] of that bucket.
    #[inline(always)]
    pub(super) fn fine_score(self, list: &FrequencyList) -> Option<Score> {
        Some(score::fine_score(list.count(self.bucket(list)?), self.0))
    }

    /// Call it when an entry joins a bucket.
    #[inline(always)]
    pub(super) fn note_joined(&mut self, list: &FrequencyList, count: u64, class: SizeClass) {
        let is_lower = |lowest| rank(count, class) < rank(list.count(lowest), self.0);
        if class != self.0 && self.bucket(list).is_none_or(is_lower) {
            self.0 = class;
        }
    }

    /// Call it after a bucket of this class has closed.
    #[inline(always)]
    pub(super) fn note_closed(&mut self, list: &FrequencyList, class: SizeClass) {
        if class == self.0 {
            *self = Self::find(list);
        }
    }

    /// It takes no branch that depends on a count, since those would be mispredicted.
    #[inline(never)]
    pub(super) fn find(list: &FrequencyList) -> Self {
        if list.class_count() == 1 {
            return Self::new();
        }
        let mut lowest = u64::MAX;
        for (class, head) in list.classes() {
            let front = list.above(head);
            let rank = rank(list.count(front.unwrap_or(HEAD)), class);
            lowest = lowest.min(select_unpredictable(front.is_some(), rank, u64::MAX));
        }
        match lowest {
            u64::MAX => Self::new(),
            lowest => Self(SizeClass(!(lowest as u8))),
        }
    }
}

/// Orders buckets by score, and those that score the same by weight, the heaviest first.
#[inline(always)]
pub(super) fn rank(count: u64, class: SizeClass) -> u64 {
    (score::fine_score(count, class) << u8::BITS) | u64::from(!class.0)
}
