//! The memory of bodies, counted from their first byte until their last reader lets go.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering::Relaxed};

use bytes::Bytes;

/// A body must leave as much of the budget free as it takes itself, up to the budget divided by
/// this. Large downloads then cannot keep small pages out.
const MOST_LEFT_FREE: usize = 4;

pub(crate) struct Budget {
    limit: usize,
    capacity: usize,
    /// The bytes of bodies that have never been stored. They stay within the limit.
    unstored: AtomicUsize,
    /// The bytes of all bodies. They stay within the limit plus the capacity, so a body that is
    /// evicted while a client reads it leaves that much less for new ones.
    live: AtomicUsize,
    /// The bytes of the bodies that the store holds now.
    stored: AtomicUsize,
}

impl Budget {
    pub(crate) fn new(limit: usize, capacity: usize) -> Self {
        Self { limit, capacity, unstored: 0.into(), live: 0.into(), stored: 0.into() }
    }

    pub(crate) fn in_flight(&self) -> usize {
        self.live.load(Relaxed).saturating_sub(self.stored.load(Relaxed))
    }

    /// Whether bodies that are not stored have taken more than half of it.
    pub(crate) fn is_running_low(&self) -> bool {
        self.unstored.load(Relaxed) > self.limit / 2
    }

    pub(crate) fn note_insertion(&self, bytes: usize) {
        self.stored.fetch_add(bytes, Relaxed);
    }

    pub(crate) fn note_removal(&self, bytes: usize) {
        self.stored.fetch_sub(bytes, Relaxed);
    }
}

/// One body's part of the budget, which is given back when this is dropped.
pub(super) struct Charge {
    budget: Arc<Budget>,
    bytes: usize,
    was_stored: AtomicBool,
}

impl Charge {
    fn try_raise_to(&mut self, bytes: usize) -> bool {
        let Budget { limit, capacity, unstored, live, .. } = &*self.budget;
        let (extra, limit) = (bytes - self.bytes, limit - bytes.min(limit / MOST_LEFT_FREE));
        let take = |total: &AtomicUsize, most: usize| {
            let raise = |used: usize| used.checked_add(extra).filter(|&sum| sum <= most);
            total.fetch_update(Relaxed, Relaxed, raise).is_ok()
        };
        if !take(unstored, limit) {
            return false;
        }
        if !take(live, limit.saturating_add(*capacity)) {
            unstored.fetch_sub(extra, Relaxed);
            return false;
        }
        self.bytes = bytes;
        true
    }

    fn lower_to(&mut self, bytes: usize) {
        let freed = self.bytes - bytes;
        self.budget.live.fetch_sub(freed, Relaxed);
        if !self.was_stored.load(Relaxed) {
            self.budget.unstored.fetch_sub(freed, Relaxed);
        }
        self.bytes = bytes;
    }

    pub(super) fn note_stored(&self) {
        if !self.was_stored.swap(true, Relaxed) {
            self.budget.unstored.fetch_sub(self.bytes, Relaxed);
        }
    }
}

impl Drop for Charge {
    fn drop(&mut self) {
        self.lower_to(0);
    }
}

/// The part of a body that has arrived. It is charged for what it has allocated.
pub(super) struct Buffer {
    data: Vec<u8>,
    charge: Charge,
}

impl Buffer {
    pub(super) fn new(budget: Arc<Budget>) -> Self {
        Self { data: Vec::new(), charge: Charge { budget, bytes: 0, was_stored: false.into() } }
    }

    pub(super) fn data(&self) -> &[u8] {
        &self.data
    }

    /// Fails if the budget has no room. The whole body will have at most `most` bytes.
    pub(super) fn try_append(&mut self, more: &[u8], most: usize) -> bool {
        let (needed, room) = (self.data.len() + more.len(), self.charge.bytes);
        let fits = needed <= room || self.try_grow_to((room + room / 2).min(most).max(needed));
        if fits {
            self.data.extend_from_slice(more);
        }
        fits
    }

    pub(super) fn try_grow_to(&mut self, bytes: usize) -> bool {
        let fits = bytes == self.charge.bytes || self.charge.try_raise_to(bytes);
        if fits {
            self.data.reserve_exact(bytes - self.data.len());
        }
        fits
    }

    /// The charge lasts as long as any slice of the bytes, even one in a server's write queue.
    pub(super) fn freeze(self) -> (Bytes, Arc<Charge>) {
        let Self { data, mut charge } = self;
        let data = data.into_boxed_slice();
        charge.lower_to(data.len());
        let charge = Arc::new(charge);
        (Bytes::from_owner(Frozen { data, _charge: Arc::clone(&charge) }), charge)
    }
}

struct Frozen {
    data: Box<[u8]>,
    _charge: Arc<Charge>,
}

impl AsRef<[u8]> for Frozen {
    fn as_ref(&self) -> &[u8] {
        &self.data
    }
}
