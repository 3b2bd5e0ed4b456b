//! The two lists of Shah, Mitra and Matani: buckets in order of count, each with a ring of the
//! entries that have that count.

mod classes;

use std::iter;

use self::classes::ClassHeads;
use crate::hash::KeyHash;
use crate::storage::{Anchor, Link, Links, Rings, Slab, Slot, Target};
use crate::weights::{SizeClass, Weighing, Weights};

/// The paper's `freq_head`, for the lightest size class. Its own ring holds the entries that are
/// in no bucket yet, and as a link to the next bucket it means that there is none.
pub(crate) const HEAD: Anchor = Anchor(0);

/// Which of a shard's least used entries goes, by the time of their last use.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
pub enum TieBreak {
    /// The one used longest ago, which gives new keys time to be read.
    #[default]
    Oldest,
    /// The one used last, which keeps part of a loop that is larger than the cache.
    Newest,
}

#[derive(Clone)]
struct Node {
    hash: KeyHash,
    links: Links,
}

// With its mark, an entry takes 16 bytes beside its key and value.
const _: () = assert!(size_of::<Node>() == 12);

#[derive(Clone)]
struct Bucket {
    count: u64,
    members: Links,
    lower: Anchor,
    /// In a closed bucket, the next closed one.
    higher: Anchor,
}

/// It orders slots, and the shard keeps the keys and values. With the links apart from both, and
/// from the marks, what hits touch takes less room in the processor's caches.
#[derive(Clone)]
#[repr(C)] // What a hit reads comes first.
pub(crate) struct FrequencyList {
    /// They belong to the policy, which finds an entry's count through its mark.
    pub(crate) marks: Slab<u32>,
    nodes: Slab<Node>,
    pub(crate) weights: Weights,
    /// Made for the first class other than the lightest.
    class_heads: Option<Box<ClassHeads>>,
    /// Empty until the first node arrives. No open bucket but a head is ever empty.
    buckets: Vec<Bucket>,
    /// The first closed bucket, or `HEAD`.
    closed: Anchor,
    /// The heaviest class that has a head.
    heaviest_class: SizeClass,
    /// The number of heads, `HEAD` included.
    class_count: u8,
}

impl FrequencyList {
    pub(crate) fn new(weighing: Weighing) -> Self {
        Self {
            marks: Slab::new(),
            nodes: Slab::new(),
            weights: Weights::new(weighing),
            class_heads: None,
            heaviest_class: SizeClass::LIGHTEST,
            class_count: 1,
            buckets: Vec::new(),
            closed: HEAD,
        }
    }

    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(crate) fn len(&self) -> usize {
        self.nodes.len()
    }

    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(crate) fn hash(&self, slot: Slot) -> KeyHash {
        self.nodes[slot].hash
    }

    /// Gives a detached slot to another key, and returns the hash of the one before.
    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(crate) fn reuse(&mut self, slot: Slot, hash: KeyHash) -> KeyHash {
        std::mem::replace(&mut self.nodes[slot].hash, hash)
    }

    /// Adds a slot that is in no ring yet.
    #[inline]
    pub(crate) fn push(&mut self, hash: KeyHash, weight: usize) -> Slot {
        self.marks.push(0);
        self.weights.push(weight);
        self.nodes.push(Node { hash, links: Links::default() })
    }

    /// Removes a detached slot, and moves the last one into its place.
    #[inline]
    pub(crate) fn swap_remove(&mut self, slot: Slot) {
        self.marks.swap_remove(slot);
        self.nodes.swap_remove(slot);
        self.weights.swap_remove(slot);
        if slot.position() < self.nodes.len() {
            self.moved_to(slot);
        }
    }

    /// Keeps room for this many different counts, so that counting a use never allocates.
    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(crate) fn fit_buckets(&mut self, counts: usize) {
        // The heads, and a bucket that opens just before another closes.
        let needed = (counts + self.class_count() + 1).max(self.buckets.len());
        if !(needed..=4 * needed).contains(&self.buckets.capacity()) {
            self.resize_buckets(needed);
        }
    }

    #[cold]
    fn resize_buckets(&mut self, needed: usize) {
        // A new vector, because reallocating would copy the unused room too.
        let mut buckets = Vec::with_capacity(needed + needed / 4);
        buckets.append(&mut self.buckets);
        self.buckets = buckets;
        if self.buckets.is_empty() {
            let members = Links::empty(HEAD);
            self.buckets.push(Bucket { count: 0, members, lower: HEAD, higher: HEAD });
        }
    }

    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(crate) fn count(&self, bucket: Anchor) -> u64 {
        self.buckets[bucket.position()].count
    }

    /// The bucket after this one; after a head, the one with the lowest count.
    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(crate) fn above(&self, bucket: Anchor) -> Option<Anchor> {
        Some(self.buckets.get(bucket.position())?.higher).filter(|&higher| higher != HEAD)
    }

    /// The bucket for `count`, opened if need be. The search goes up from `start`.
    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(crate) fn bucket_for(&mut self, count: u64, start: Anchor) -> Anchor {
        let mut lower = start;
        while let Some(bucket) = self.above(lower) {
            if self.count(bucket) == count {
                return bucket;
            } else if self.count(bucket) > count {
                break;
            }
            lower = bucket;
        }
        self.open(count, lower)
    }

    /// The paper's ACCESS: moves a slot from its bucket to the one for the next count.
    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(crate) fn increment(&mut self, slot: Slot, from: Anchor) -> Anchor {
        let Some(count) = self.count(from).checked_add(1) else { return from };
        let members = self.buckets[from.position()].members;
        let is_alone = members.prev == members.next;
        if is_alone && self.above(from).is_none_or(|higher| self.count(higher) != count) {
            self.buckets[from.position()].count = count;
            return from;
        }
        let to = self.bucket_for(count, from);
        self.detach(slot);
        self.push_newest(to, slot);
        to
    }

    /// Takes a slot out of its bucket. If that emptied the bucket, closes it and returns true.
    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(crate) fn detach(&mut self, slot: Slot) -> bool {
        self.unlink(slot)
            .filter(|&bucket| bucket != HEAD)
            .map(|bucket| self.close(bucket))
            .is_some()
    }

    /// The first slot of `bucket` that is not `skip`.
    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(crate) fn first_of(
        &self,
        bucket: Anchor,
        order: TieBreak,
        skip: Option<Slot>,
    ) -> Option<Slot> {
        let step = |links: Links| match order {
            TieBreak::Oldest => links.next,
            TieBreak::Newest => links.prev,
        };
        let first = step(self.buckets.get(bucket.position())?.members).slot()?;
        if Some(first) == skip { step(self.nodes[first].links).slot() } else { Some(first) }
    }

    /// The paper's GET-LFU-ITEM: the first slot of a head's lowest bucket, and that bucket's count.
    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(crate) fn lowest(
        &self,
        head: Anchor,
        order: TieBreak,
        skip: Option<Slot>,
    ) -> Option<(Slot, u64)> {
        let mut bucket = head;
        loop {
            bucket = self.above(bucket)?;
            if let Some(slot) = self.first_of(bucket, order, skip) {
                return Some((slot, self.count(bucket)));
            }
        }
    }

    /// Halves every count and joins the buckets that become equal. It visits no entry.
    pub(crate) fn halve(&mut self) {
        self.halve_class(SizeClass::LIGHTEST);
        for class in (1..=self.heaviest_class.0).map(SizeClass) {
            if self.head_of(class) != HEAD {
                self.halve_class(class);
            }
        }
    }

    fn halve_class(&mut self, class: SizeClass) {
        let head = self.head_of(class);
        let mut lower = head;
        while let Some(bucket) = self.above(lower) {
            self.buckets[bucket.position()].count /= 2;
            if lower != head && self.count(lower) == self.count(bucket) {
                self.append(lower, bucket);
                self.close(bucket);
            } else {
                lower = bucket;
            }
        }
        self.update_front(class);
    }

    fn open(&mut self, count: u64, lower: Anchor) -> Anchor {
        let higher = self.buckets[lower.position()].higher;
        let reused = Some(self.closed).filter(|&closed| closed != HEAD);
        let id = reused.unwrap_or(Anchor(self.buckets.len() as u32));
        let bucket = Bucket { count, members: Links::empty(id), lower, higher };
        match self.buckets.get_mut(id.position()) {
            Some(closed) => self.closed = std::mem::replace(closed, bucket).higher,
            None => self.buckets.push(bucket),
        }
        self.buckets[lower.position()].higher = id;
        self.buckets[higher.position()].lower = id;
        id
    }

    fn close(&mut self, bucket: Anchor) {
        let Bucket { lower, higher, .. } = self.buckets[bucket.position()];
        self.buckets[lower.position()].higher = higher;
        self.buckets[higher.position()].lower = lower;
        self.buckets[bucket.position()].higher = self.closed;
        self.closed = bucket;
    }

    /// Checks both lists, and returns every slot with its bucket and that bucket's size class.
    pub(crate) fn checked_placements(&self) -> Vec<(Slot, Anchor, SizeClass)> {
        let mut placements = Vec::new();
        for (class, head) in self.classes().filter(|_| !self.buckets.is_empty()) {
            let front = self.above(head).map(|lowest| self.count(lowest));
            assert!(self.class_count == 1 || self.front(class) == front, "a class's front is off");
            for id in iter::successors(Some(head), |&bucket| self.above(bucket)) {
                let Bucket { count, lower, .. } = self.buckets[id.position()];
                let members = self.checked_members(id);
                if id != head {
                    assert_eq!(self.above(lower), Some(id), "buckets disagree");
                    assert!(!members.is_empty(), "an open bucket is empty");
                    assert!(lower == head || self.count(lower) < count, "counts out of order");
                }
                placements.extend(members.into_iter().map(|slot| (slot, id, class)));
            }
        }
        assert_eq!(placements.len(), self.nodes.len(), "an entry is in no bucket");
        placements
    }
}

impl Rings for FrequencyList {
    #[cfg_attr(not(debug_assertions), inline(always))]
    fn links(&self, at: Link) -> Links {
        match at.target() {
            Target::Slot(slot) => self.nodes[slot].links,
            Target::Anchor(bucket) => self.buckets[bucket.position()].members,
        }
    }

    #[cfg_attr(not(debug_assertions), inline(always))]
    fn links_mut(&mut self, at: Link) -> &mut Links {
        match at.target() {
            Target::Slot(slot) => &mut self.nodes[slot].links,
            Target::Anchor(bucket) => &mut self.buckets[bucket.position()].members,
        }
    }
}
