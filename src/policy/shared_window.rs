//! One window for shards that are each too small for their own.
//!
//! New keys wait in the window before they compete for *main*, the rest of the cache. The entries
//! stay in their shards. This is only their order of arrival, and the size that the
//! window has learned. Hits do not come here, so a request for one of the last keys evicted from
//! main stands in for a hit on main's coldest.

use std::collections::VecDeque;
// Not loom's: nothing is called while it is held, and it would multiply the interleavings.
use std::sync::{Mutex, MutexGuard, PoisonError};

use super::ghosts::Ghosts;
use super::window_size::{self, GHOST_EVIDENCE, HEAVY_PARTS, MIN_LEN, WindowSize};
use crate::hash::KeyHash;

/// The window decays by this much for each key that it rejects. In a loop, no evicted key comes
/// back soon enough to be a ghost, and a window that had grown large would stay so.
const DECAY: f32 = 0.02;

/// A cache of fewer entries than this has no room for a window beyond its newest key.
const MIN_ENTRIES: usize = 16;

/// The most second chances that are given between two newcomers.
const SECOND_CHANCES: usize = 8;

/// The queue is at most this many times as long as a full cache has entries. Keys that were far
/// lighter than the mean, and have been removed since, could otherwise pile up.
const MAX_LEN_FACTOR: usize = 2;

/// A key in the window.
#[derive(Clone, Copy)]
pub(crate) struct Newcomer {
    pub(crate) shard: u32,
    pub(crate) hash: KeyHash,
    pub(crate) weight: usize,
}

#[derive(Clone, Copy)]
pub(crate) struct CacheSize {
    pub(crate) capacity: usize,
    /// How many entries of today's mean weight fill the capacity.
    pub(crate) entries: usize,
}

#[derive(Default)]
pub(crate) struct SharedWindow(Mutex<Queue>);

#[derive(Default)]
struct Queue {
    newcomers: VecDeque<Newcomer>,
    weight: u128,
    second_chances: usize,
    size: WindowSize,
    rejected: Ghosts,
    evicted_from_main: Ghosts,
    /// The number of entries for which the ghosts were made.
    sized_for: usize,
}

impl SharedWindow {
    /// Adds a key that has just entered the cache. False if it should go straight to main.
    pub(crate) fn try_join(&self, newcomer: Newcomer, size: CacheSize) -> bool {
        let queue = &mut *self.lock();
        queue.fit(size.entries);
        if queue.rejected.take(newcomer.hash) {
            queue.size.adjust(GHOST_EVIDENCE, size.entries);
        } else if queue.evicted_from_main.take(newcomer.hash) {
            queue.size.adjust(-GHOST_EVIDENCE, size.entries);
        }
        if newcomer.weight > size.capacity / HEAVY_PARTS
            && queue.is_exceeded_by(newcomer.weight as u128, size)
        {
            return false;
        }
        queue.push(newcomer);
        // With more, every older key could be put behind the newcomer, which would be next to go.
        queue.second_chances = queue.newcomers.len().saturating_sub(MIN_LEN).min(SECOND_CHANCES);
        true
    }

    /// Takes out the oldest key, if the window is over its size once `incoming_weight` is in.
    pub(crate) fn pop_if_full(&self, incoming_weight: usize, size: CacheSize) -> Option<Newcomer> {
        let queue = &mut *self.lock();
        let len = queue.newcomers.len() + usize::from(incoming_weight > 0);
        let weight = queue.weight + incoming_weight as u128;
        let is_full = if size.entries < MIN_ENTRIES {
            len > 1
        } else {
            len > MIN_LEN
                && (queue.is_exceeded_by(weight, size) || len > MAX_LEN_FACTOR * size.entries)
        };
        if !is_full {
            return None;
        }
        let oldest = queue.newcomers.pop_front()?;
        queue.weight -= oldest.weight as u128;
        Some(oldest)
    }

    /// Puts a key that was taken out back in, as the newest.
    pub(crate) fn rejoin(&self, newcomer: Newcomer) {
        self.lock().push(newcomer);
    }

    pub(crate) fn try_second_chance(&self) -> bool {
        let left = &mut self.lock().second_chances;
        left.checked_sub(1).map(|fewer| *left = fewer).is_some()
    }

    pub(crate) fn note_rejected(&self, hash: KeyHash) {
        let queue = &mut *self.lock();
        queue.rejected.add(hash);
        queue.size.decay(DECAY, queue.sized_for);
    }

    pub(crate) fn note_evicted_from_main(&self, hash: KeyHash) {
        self.lock().evicted_from_main.add(hash);
    }

    pub(crate) fn reset(&self) {
        *self.lock() = Queue::default();
    }

    fn lock(&self) -> MutexGuard<'_, Queue> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

impl Queue {
    /// Whether this much weight is more than the window should hold.
    fn is_exceeded_by(&self, weight: u128, size: CacheSize) -> bool {
        weight.saturating_mul(size.entries as u128)
            > self.size.target() as u128 * size.capacity as u128
    }

    fn push(&mut self, newcomer: Newcomer) {
        self.newcomers.push_back(newcomer);
        self.weight += newcomer.weight as u128;
    }

    /// Resizing forgets the ghosts, so it waits until the number of entries is far off.
    fn fit(&mut self, entries: usize) {
        if entries.abs_diff(self.sized_for) > self.sized_for / 2 {
            self.rejected = Ghosts::with_room_for(window_size::margin(entries));
            self.evicted_from_main = self.rejected.clone();
            self.newcomers.shrink_to(entries);
            self.size.fit(entries);
            self.sized_for = entries;
        }
    }
}
