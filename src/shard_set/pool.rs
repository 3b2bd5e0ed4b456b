//! The capacity, as one pool that all shards draw on.

use std::sync::atomic::AtomicBool;

use crate::facts::Sizing;
use crate::sync::atomic::AtomicUsize;
use crate::sync::atomic::Ordering::{Acquire, Relaxed, Release};

/// The most that evictions may leave unused, as one part in this many of the capacity that is not pinned.
/// A part of the whole could be all the room that the pins leave. See [`Pool::has_only_leftover`].
const LEFTOVER_PARTS: usize = 1024;

/// With fewer entries, that part would be too small to even out their weights.
const MIN_ENTRIES_FOR_LEFTOVER: usize = 16 * LEFTOVER_PARTS;

/// Each unit of capacity is free, in a [`Permit`], or under an entry. `used` counts the last two,
/// so the shards never hold more than it says. The shard locks guard the entries themselves.
pub(super) struct Pool {
    capacity: AtomicUsize,
    used: AtomicUsize,
    /// Kept only if entries have weights; otherwise `used` is their number. Not loom's: only
    /// heuristics read it, and it would multiply the interleavings.
    entries: Option<std::sync::atomic::AtomicUsize>,
    /// The part of `used` that is under pinned entries. Not loom's either: a write that reads an old
    /// value only tries for one more round.
    pinned: std::sync::atomic::AtomicUsize,
    /// Whether all that is free was left over by evictions. It is not loom's, as no model is so large.
    is_left_over: AtomicBool,
}

impl Pool {
    pub(super) fn new(capacity: usize, sizing: Sizing) -> Self {
        Self {
            capacity: AtomicUsize::new(capacity),
            used: AtomicUsize::new(0),
            entries: (sizing != Sizing::Alike).then(Default::default),
            pinned: Default::default(),
            is_left_over: AtomicBool::new(false),
        }
    }

    #[inline]
    pub(super) fn capacity(&self) -> usize {
        self.capacity.load(Relaxed)
    }

    /// A write that has read the old capacity may still take from it. Pass through every shard's
    /// lock before trusting [`Self::used`].
    pub(super) fn set_capacity(&self, capacity: usize) {
        self.capacity.store(capacity, Relaxed);
        self.set_left_over(false);
    }

    /// Whether a new key should take a victim's place even if it would fit in the pool.
    ///
    /// With mixed weights, a cache that filled every gap would add a slot on one insert and remove one
    /// on the next, which costs twice what reusing a slot does. So a large cache keeps a little of what
    /// its evictions leave over, from which a heavier key makes up for a lighter victim.
    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(super) fn has_only_leftover(&self) -> bool {
        self.entries.as_ref().is_some_and(|entries| {
            self.is_left_over.load(Relaxed)
                && self.free() < self.unpinned_capacity() / LEFTOVER_PARTS
                && entries.load(Relaxed) >= MIN_ENTRIES_FOR_LEFTOVER
        })
    }

    /// Set it when a write evicts without reusing the slot. Clear it when room comes from anything else,
    /// since a caller who has made room may count on all that is free.
    #[inline]
    pub(super) fn set_left_over(&self, is_left_over: bool) {
        if self.is_left_over.load(Relaxed) != is_left_over {
            self.is_left_over.store(is_left_over, Relaxed);
        }
    }

    #[inline]
    pub(super) fn used(&self) -> usize {
        // Whoever sees weight taken under a raised capacity must see that capacity too.
        self.used.load(Acquire)
    }

    #[inline]
    pub(super) fn free(&self) -> usize {
        self.capacity().saturating_sub(self.used())
    }

    #[inline]
    pub(super) fn pinned(&self) -> usize {
        self.pinned.load(Relaxed)
    }

    /// The most weight that can be stored beside the pinned entries.
    #[inline]
    pub(super) fn unpinned_capacity(&self) -> usize {
        self.capacity().saturating_sub(self.pinned())
    }

    pub(super) fn add_pinned(&self, weight: usize) {
        self.pinned.fetch_add(weight, Relaxed);
    }

    pub(super) fn remove_pinned(&self, weight: usize) {
        self.pinned.fetch_sub(weight, Relaxed);
    }

    pub(super) fn entries(&self) -> usize {
        self.entries.as_ref().map_or_else(|| self.used(), |entries| entries.load(Relaxed))
    }

    /// The mean weight of the entries, and 1 if there are none.
    #[inline]
    pub(super) fn mean_weight(&self) -> usize {
        let mean = |entries: &std::sync::atomic::AtomicUsize| {
            self.used().checked_div(entries.load(Relaxed))
        };
        self.entries.as_ref().and_then(mean).map_or(1, |mean| mean.max(1))
    }

    /// A permit that holds nothing yet.
    #[inline]
    pub(super) fn permit(&self) -> Permit<'_> {
        Permit { pool: self, weight: 0 }
    }
}

/// Capacity in hand. It is either spent on an entry, or goes back to the pool when dropped.
#[must_use = "dropping a permit returns its capacity"]
pub(super) struct Permit<'a> {
    pool: &'a Pool,
    weight: usize,
}

impl Permit<'_> {
    /// Takes over the capacity of entries that have left their shard.
    #[inline]
    pub(super) fn absorb(&mut self, entries: usize, weight: usize) {
        self.weight += weight;
        if let Some(count) = &self.pool.entries {
            count.fetch_sub(entries, Relaxed);
        }
    }

    /// How much of `weight` is neither in this permit nor free.
    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(super) fn shortfall(&self, weight: usize) -> usize {
        weight.saturating_sub(self.weight).saturating_sub(self.pool.free())
    }

    /// Takes from the pool, or returns to it, so as to hold exactly `weight`. See [`Self::try_hold`].
    #[inline]
    pub(super) fn try_resize(&mut self, weight: usize) -> bool {
        if self.weight > weight {
            self.release(self.weight - weight);
        }
        self.try_hold(weight)
    }

    /// Takes from the pool what it lacks of `weight`. If the pool has too little, nothing changes, and
    /// nothing shared is written.
    #[inline]
    pub(super) fn try_hold(&mut self, weight: usize) -> bool {
        if weight <= self.weight {
            return true;
        }
        let (capacity, missing) = (self.pool.capacity(), weight - self.weight);
        let take = |used: usize| used.checked_add(missing).filter(|&used| used <= capacity);
        let is_taken = self.pool.used.fetch_update(Release, Relaxed, take).is_ok();
        if is_taken {
            self.weight = weight;
        }
        is_taken
    }

    /// Leaves the capacity under one entry of this weight, which is being stored.
    #[inline]
    pub(super) fn spend(&mut self, weight: usize) {
        debug_assert_eq!(self.weight, weight, "an entry was stored with the wrong permit");
        if let Some(count) = &self.pool.entries {
            count.fetch_add(1, Relaxed);
        }
        self.weight = 0;
    }

    /// Like [`Self::spend`], for an entry that has taken the place of one that weighed `replaced`.
    /// The permit need only hold what the new one weighs more, and is left with what it weighs less.
    #[inline]
    pub(super) fn spend_replacing(&mut self, replaced: usize, weight: usize) {
        self.weight = (self.weight + replaced) - weight;
    }

    /// Gives what it holds beyond `kept` back to the pool.
    pub(super) fn release_all_but(&mut self, kept: usize) {
        self.release(self.weight - kept);
    }

    #[inline]
    fn release(&mut self, weight: usize) {
        if weight > 0 {
            self.weight -= weight;
            self.pool.used.fetch_sub(weight, Relaxed);
        }
    }
}

impl Drop for Permit<'_> {
    #[inline]
    fn drop(&mut self) {
        self.release(self.weight);
    }
}
