//! The buckets of *main*, the entries that have passed the window.
//!
//! Only among entries of one size is the least used also the least worth keeping. So each [`Class`]
//! has a list of buckets under its own head, and the victim is in the lowest scoring of their first
//! buckets. Every eviction asks which that is, so the answer is kept, and the classes are compared
//! again only when that bucket closes or the counts are halved.

use super::score::{self, Class};
use super::usage::MAX_COUNT;
use crate::frequency_list::{FrequencyList, HEAD};
use crate::policy::Score;
use crate::storage::Anchor;

/// The first bucket of a class. Its [`rank`] is the upper half of the word and its number the lower, so the
/// least of these words names the bucket that holds the victim.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
struct Front(u64);

impl Front {
    /// That of a class that has no bucket.
    const EMPTY: Self = Self(u64::MAX);

    #[cfg_attr(not(debug_assertions), inline(always))]
    fn new(bucket: Anchor, count: u8, class: Class) -> Self {
        Self(u64::from(rank(count, class)) << u32::BITS | u64::from(bucket.0))
    }

    #[inline]
    fn of(list: &FrequencyList, (class, head): (Class, Anchor)) -> Self {
        list.above(head)
            .map_or(Self::EMPTY, |bucket| Self::new(bucket, list.count(bucket) as u8, class))
    }

    /// The bucket with its class and its score.
    #[cfg_attr(not(debug_assertions), inline(always))]
    fn parts(self) -> Option<(Anchor, Class, Score)> {
        let rank = self.0 >> u32::BITS;
        (self != Self::EMPTY).then_some((
            Anchor(self.0 as u32),
            Class(!(rank as u8)),
            rank >> u8::BITS,
        ))
    }
}

#[derive(Clone)]
pub(super) struct Classes {
    /// Made for the first class other than [`Class::FIRST`].
    several: Option<Box<Several>>,
}

#[derive(Clone)]
struct Several {
    /// The lowest of the `fronts`.
    lowest: Front,
    /// The highest class that has a head.
    last: Class,
    /// For each class that has a head, its first bucket. They lie together here, while the buckets
    /// themselves are in many cache lines.
    fronts: Vec<Front>,
    heads: Vec<(Class, Anchor)>,
    /// Where each class is in `fronts` and `heads`. 0 for one that has no head.
    positions: [u8; 256],
}

/// Orders buckets by score, and those that score the same by class, the highest first.
#[cfg_attr(not(debug_assertions), inline(always))]
pub(super) fn rank(count: u8, class: Class) -> u32 {
    (score::within_shard(count, class) as u32) << u8::BITS | u32::from(!class.0)
}

impl Classes {
    pub(super) fn new() -> Self {
        Self { several: None }
    }

    /// Each class that has a head, with that head.
    pub(super) fn heads(&self) -> impl Iterator<Item = (Class, Anchor)> {
        let only = [(Class::FIRST, HEAD)].into_iter().filter(|_| self.several.is_none());
        only.chain(self.several.iter().flat_map(|several| several.heads.iter().copied()))
    }

    /// No entry in a bucket is of a higher class.
    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(super) fn last(&self) -> Class {
        self.several.as_ref().map_or(Class::FIRST, |several| several.last)
    }

    /// The lowest scoring bucket, and its class.
    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(super) fn lowest_bucket(&self, list: &FrequencyList) -> Option<(Anchor, Class)> {
        match &self.several {
            None => Some((list.above(HEAD)?, Class::FIRST)),
            Some(several) => several.lowest.parts().map(|(bucket, class, _)| (bucket, class)),
        }
    }

    /// The score of that bucket within its shard.
    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(super) fn lowest_score(&self, list: &FrequencyList) -> Option<Score> {
        match &self.several {
            None => Some(score::within_shard(list.count(list.above(HEAD)?) as u8, Class::FIRST)),
            Some(several) => several.lowest.parts().map(|(.., score)| score),
        }
    }

    /// The bucket for a count in a class, opened if need be. It passes at most [`MAX_COUNT`] others.
    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(super) fn bucket_for(
        &mut self,
        list: &mut FrequencyList,
        count: u8,
        class: Class,
    ) -> Anchor {
        debug_assert!(count <= MAX_COUNT);
        if self.several.is_none() && class == Class::FIRST {
            return list.bucket_for(count.into(), HEAD);
        }
        let several = self.several.get_or_insert_with(|| Several::new(list));
        let position = match several.position(class) {
            0 if class != Class::FIRST => several.add(list, class),
            position => position,
        };
        let bucket = list.bucket_for(count.into(), several.heads[position].1);
        let front = Front::new(bucket, count, class);
        // Other cores may have these cache lines for reading, so they are written only for a change.
        if front < several.fronts[position] {
            several.fronts[position] = front;
            several.lowest = several.lowest.min(front);
        }
        bucket
    }

    /// Call it after a bucket of a class has closed.
    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(super) fn note_closed(&mut self, list: &FrequencyList, class: Class) {
        if let Some(several) = &mut self.several {
            several.rank_again(list, several.position(class));
        }
    }

    pub(super) fn halve(&mut self, list: &mut FrequencyList) {
        self.heads().for_each(|(_, head)| list.halve(head));
        if let Some(several) = &mut self.several {
            for (front, &head) in several.fronts.iter_mut().zip(&several.heads) {
                *front = Front::of(list, head);
            }
            several.find_lowest();
        }
    }

    pub(super) fn assert_invariants(&self, list: &FrequencyList) {
        let Some(several) = &self.several else { return };
        let fronts = Vec::from_iter(several.heads.iter().map(|&head| Front::of(list, head)));
        assert_eq!(fronts, several.fronts, "a class's first bucket is off");
        assert_eq!(fronts.iter().min(), Some(&several.lowest), "the lowest class is off");
    }
}

impl Several {
    #[cold]
    fn new(list: &FrequencyList) -> Box<Self> {
        let (first, lowest) = ((Class::FIRST, HEAD), Front::of(list, (Class::FIRST, HEAD)));
        let (fronts, heads) = (vec![lowest], vec![first]);
        Box::new(Self { lowest, last: Class::FIRST, fronts, heads, positions: [0; 256] })
    }

    #[cfg_attr(not(debug_assertions), inline(always))]
    fn position(&self, class: Class) -> usize {
        self.positions[usize::from(class.0)].into()
    }

    #[cold]
    fn add(&mut self, list: &mut FrequencyList, class: Class) -> usize {
        let position = self.heads.len();
        self.positions[usize::from(class.0)] = position as u8;
        self.heads.push((class, list.add_head()));
        self.fronts.push(Front::EMPTY);
        self.last = self.last.max(class);
        position
    }

    #[inline(never)]
    fn rank_again(&mut self, list: &FrequencyList, position: usize) {
        let was_lowest = self.fronts[position] == self.lowest;
        self.fronts[position] = Front::of(list, self.heads[position]);
        if was_lowest {
            self.find_lowest();
        }
    }

    fn find_lowest(&mut self) {
        self.lowest = self.fronts.iter().copied().fold(Front::EMPTY, Front::min);
    }
}
