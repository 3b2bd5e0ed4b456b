//! The two lists of Shah, Mitra and Matani: buckets in order of count, each with a ring of the
//! entries that have that count.
//!
//! | The paper | Here |
//! |---|---|
//! | frequency node; its `value`, `items`, `prev` and `next` | [`Bucket`]; its `count`, `members`, `lower` and `higher` |
//! | `freq_head` | [`HEAD`] |
//! | LFU item | A [`Slot`], whose key and value the shard holds |
//! | its `parent` | Its [mark](FrequencyList::marks), which the policy writes |
//! | `bykey` | The shard's index |
//! | GET-NEW-NODE | [`FrequencyList::open`] |
//! | DELETE-NODE | [`FrequencyList::close`] |
//! | INSERT | [`FrequencyList::bucket_for`] the count 1, and then [`Rings::push_newest`] |
//! | ACCESS | [`FrequencyList::increment`] |
//! | GET-LFU-ITEM | [`FrequencyList::lowest`] |
//!
//! Two things are added. A policy may keep several lists of buckets, each under a head of its own.
//! And [`FrequencyList::halve`] ages the counts of one.

use std::iter;

use crate::storage::{Anchor, Links, Rings, Slab, Slot, prefetch};

/// The head of the first list of buckets. Its own ring is for entries that a policy keeps in order
/// but in no bucket. As a link to the next bucket, it means that there is none.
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
struct Bucket {
    count: u64,
    members: Links,
    lower: Anchor,
    /// In a closed bucket, the next closed one.
    higher: Anchor,
}

impl Bucket {
    fn head(id: Anchor) -> Self {
        Self { count: 0, members: Links::empty(id), lower: HEAD, higher: HEAD }
    }
}

/// The links are apart from the marks, and both from the keys and values, so that what a hit touches
/// takes less room in the processor's caches.
#[derive(Clone)]
#[repr(C)] // What a hit reads comes last, beside the rest of that in a shard.
pub(crate) struct FrequencyList {
    links: Slab<Links>,
    /// Empty until the first entry arrives. No open bucket but a head is ever empty.
    buckets: Vec<Bucket>,
    /// The first closed bucket, or `HEAD`.
    closed: Anchor,
    /// The number of heads, `HEAD` included.
    heads: u32,
    /// A word for each entry, from which the policy can tell its count.
    pub(crate) marks: Slab<u32>,
}

impl FrequencyList {
    pub(crate) fn new() -> Self {
        Self { marks: Slab::new(), links: Slab::new(), buckets: Vec::new(), closed: HEAD, heads: 1 }
    }

    /// Adds a slot that is in no ring yet.
    #[inline]
    pub(crate) fn push(&mut self) {
        self.marks.push(0);
        self.links.push(Links::default());
    }

    /// Removes a slot that is in no ring, and moves the last one into its place.
    #[inline]
    pub(crate) fn swap_remove(&mut self, slot: Slot, is_last_in_a_ring: bool) {
        self.marks.swap_remove(slot);
        self.links.swap_remove(slot);
        if is_last_in_a_ring && slot.position() < self.links.len() {
            self.moved_to(slot);
        }
    }

    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(crate) fn prefetch(&self, slot: Slot) {
        prefetch(&self.marks[slot]);
        prefetch(&self.links[slot]);
    }

    /// Starts another list of buckets.
    pub(crate) fn add_head(&mut self) -> Anchor {
        let head = Anchor(self.buckets.len() as u32);
        self.buckets.push(Bucket::head(head));
        self.heads += 1;
        head
    }

    pub(crate) fn head_count(&self) -> usize {
        self.heads as usize
    }

    /// Keeps room for this many buckets beside the heads, so that counting a use never allocates.
    #[inline]
    pub(crate) fn fit_buckets(&mut self, buckets: usize) {
        // One more bucket may open just before another closes.
        let needed = (buckets + self.head_count() + 1).max(self.buckets.len());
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
            self.buckets.push(Bucket::head(HEAD));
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

    /// Moves a slot from its bucket to the one whose count is higher by `uses`, at least 1.
    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(crate) fn increment(&mut self, slot: Slot, from: Anchor, uses: u32) -> Anchor {
        let Some(count) = self.count(from).checked_add(uses.into()) else { return from };
        let members = self.buckets[from.position()].members;
        let is_alone = members.prev == members.next;
        if is_alone && self.above(from).is_none_or(|higher| self.count(higher) > count) {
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

    /// The first slot of `bucket` that is not `spared`.
    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(crate) fn first_of(
        &self,
        bucket: Anchor,
        order: TieBreak,
        spared: Option<Slot>,
    ) -> Option<Slot> {
        let step = |links: Links| match order {
            TieBreak::Oldest => links.next,
            TieBreak::Newest => links.prev,
        };
        let first = step(self.buckets.get(bucket.position())?.members).slot()?;
        if Some(first) == spared { step(self.links[first]).slot() } else { Some(first) }
    }

    /// The first slot of a head's lowest bucket, and that bucket's count.
    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(crate) fn lowest(
        &self,
        head: Anchor,
        order: TieBreak,
        spared: Option<Slot>,
    ) -> Option<(Slot, u64)> {
        let mut bucket = head;
        loop {
            bucket = self.above(bucket)?;
            if let Some(slot) = self.first_of(bucket, order, spared) {
                return Some((slot, self.count(bucket)));
            }
        }
    }

    /// Halves the counts under a head, and joins the buckets that become equal. It visits no entry.
    pub(crate) fn halve(&mut self, head: Anchor) {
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

    /// Checks the lists under a head, and returns each of their slots with its bucket.
    pub(crate) fn checked_placements(&self, head: Anchor) -> Vec<(Slot, Anchor)> {
        let mut placements = Vec::new();
        let head = Some(head).filter(|_| !self.buckets.is_empty());
        for id in iter::successors(head, |&bucket| self.above(bucket)) {
            let Bucket { count, lower, .. } = self.buckets[id.position()];
            let members = self.checked_members(id);
            if Some(id) != head {
                assert_eq!(self.above(lower), Some(id), "buckets disagree");
                assert!(!members.is_empty(), "an open bucket is empty");
                assert!(Some(lower) == head || self.count(lower) < count, "counts out of order");
            }
            placements.extend(members.into_iter().map(|slot| (slot, id)));
        }
        placements
    }
}

impl Rings for FrequencyList {
    #[cfg_attr(not(debug_assertions), inline(always))]
    fn slot_links(&self, slot: Slot) -> Links {
        self.links[slot]
    }

    #[cfg_attr(not(debug_assertions), inline(always))]
    fn slot_links_mut(&mut self, slot: Slot) -> &mut Links {
        &mut self.links[slot]
    }

    #[cfg_attr(not(debug_assertions), inline(always))]
    fn ring_links(&self, ring: Anchor) -> Links {
        self.buckets[ring.position()].members
    }

    #[cfg_attr(not(debug_assertions), inline(always))]
    fn ring_links_mut(&mut self, ring: Anchor) -> &mut Links {
        &mut self.buckets[ring.position()].members
    }
}
