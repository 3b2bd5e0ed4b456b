//! The capacity, as one pool that all shards draw on.

use crate::sync::atomic::AtomicUsize;
use crate::sync::atomic::Ordering::{Acquire, Relaxed, Release};

/// A unit is taken before an entry is stored and released after one leaves, so what the shards
/// hold is never above `used`. The words guard no other memory: the shard locks do that.
pub(super) struct Budget {
    capacity: AtomicUsize,
    used: AtomicUsize,
}

impl Budget {
    pub(super) fn new(capacity: usize) -> Self {
        Self { capacity: AtomicUsize::new(capacity), used: AtomicUsize::new(0) }
    }

    #[inline]
    pub(super) fn capacity(&self) -> usize {
        self.capacity.load(Relaxed)
    }

    /// A write that has read the old capacity may still take units. Pass through every shard's
    /// lock before trusting [`Self::used`].
    pub(super) fn set_capacity(&self, capacity: usize) {
        self.capacity.store(capacity, Relaxed);
    }

    #[inline]
    pub(super) fn used(&self) -> usize {
        // Whoever sees units taken under a raised capacity must see that capacity too.
        self.used.load(Acquire)
    }

    #[inline]
    pub(super) fn has_room_for(&self, units: usize) -> bool {
        units <= self.capacity().saturating_sub(self.used())
    }

    /// Takes all of `units` or none. A full cache only reads here.
    #[inline]
    pub(super) fn try_take(&self, units: usize) -> bool {
        let capacity = self.capacity();
        let take = |used: usize| used.checked_add(units).filter(|&used| used <= capacity);
        self.used.fetch_update(Release, Relaxed, take).is_ok()
    }

    #[inline]
    pub(super) fn release(&self, units: usize) {
        if units > 0 {
            self.used.fetch_sub(units, Relaxed);
        }
    }
}
