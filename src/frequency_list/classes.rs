//! A list of buckets for each size class.
//!
//! A policy that weighs entries needs them, since only within a class is the least used entry also
//! the one least worth keeping. Each list starts at a *head*, and its lowest count is its *front*.

use std::iter;

use super::{Bucket, FrequencyList, HEAD};
use crate::storage::{Anchor, Links};
use crate::weights::SizeClass;

const NO_FRONT: u8 = u8::MAX;

#[derive(Clone)]
#[repr(C)] // The heaviest classes are seldom used, so their heads come last.
pub(super) struct ClassHeads {
    /// A bit for each size class that has a head.
    present: usize,
    /// The count of each class's lowest bucket, or [`NO_FRONT`]. The buckets themselves lie in many
    /// cache lines. A policy that uses classes must keep its counts below 255.
    fronts: [u8; usize::BITS as usize],
    /// `HEAD` for a class that has no head.
    by_class: [Anchor; usize::BITS as usize],
}

impl FrequencyList {
    /// The head of a size class that has one. `HEAD` for the others.
    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(crate) fn head_of(&self, class: SizeClass) -> Anchor {
        match &self.class_heads {
            None => HEAD,
            Some(heads) => heads.by_class[class.position()],
        }
    }

    /// The bucket for `count` in a size class, opened if need be.
    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(crate) fn bucket_in(&mut self, class: SizeClass, count: u64) -> Anchor {
        let head = match self.head_of(class) {
            HEAD if class != SizeClass::LIGHTEST => self.add_class(class),
            head => head,
        };
        if let Some(heads) = &mut self.class_heads
            && count < heads.fronts[class.position()].into()
        {
            heads.fronts[class.position()] = count as u8;
        }
        self.bucket_for(count, head)
    }

    /// The count of a class's lowest bucket, in a list of several classes.
    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(crate) fn front(&self, class: SizeClass) -> Option<u64> {
        let front = self.class_heads.as_ref()?.fronts[class.position()];
        (front != NO_FRONT).then_some(front.into())
    }

    /// Call it after a bucket of this class has closed.
    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(crate) fn update_front(&mut self, class: SizeClass) {
        let front = self.above(self.head_of(class)).map_or(NO_FRONT, |it| self.count(it) as u8);
        if let Some(heads) = &mut self.class_heads {
            heads.fronts[class.position()] = front;
        }
    }

    #[cold]
    fn add_class(&mut self, class: SizeClass) -> Anchor {
        let head = Anchor(self.buckets.len() as u32);
        let members = Links::empty(head);
        self.buckets.push(Bucket { count: 0, members, lower: HEAD, higher: HEAD });
        let heads = self.class_heads.get_or_insert_with(|| {
            Box::new(ClassHeads {
                present: 1,
                fronts: [NO_FRONT; usize::BITS as usize],
                by_class: [HEAD; usize::BITS as usize],
            })
        });
        heads.present |= 1 << class.0;
        heads.by_class[class.position()] = head;
        self.heaviest_class.0 = self.heaviest_class.0.max(class.0);
        self.class_count += 1;
        // The lightest class can have buckets from before there were fronts.
        self.update_front(SizeClass::LIGHTEST);
        head
    }

    /// The size classes that have a head, with that head, the heaviest first.
    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(crate) fn classes(&self) -> impl Iterator<Item = (SizeClass, Anchor)> {
        let mut left = self.class_heads.as_ref().map_or(1, |heads| heads.present);
        iter::from_fn(move || {
            let class = SizeClass(left.checked_ilog2()? as u8);
            left ^= 1 << class.0;
            Some((class, self.head_of(class)))
        })
    }

    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(crate) fn class_count(&self) -> usize {
        self.class_count.into()
    }

    /// No entry in a bucket is of a heavier class.
    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(crate) fn heaviest_class(&self) -> SizeClass {
        self.heaviest_class
    }
}
