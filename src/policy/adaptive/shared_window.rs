//! One window for shards that are each too small for their own.
//!
//! The entries stay in their shards. This is only their order of arrival, and the size that the
//! window has learned. Hits do not come here, so a request for one of the last keys evicted from
//! *main*, the rest of the cache, stands in for a hit on main's coldest entries.

use std::collections::VecDeque;
// Not loom's: nothing is called while it is held, and it would multiply the interleavings.
use std::sync::{Mutex, MutexGuard, PoisonError};

use super::ghosts::Ghosts;
use super::usage::Place;
use super::window_rules::WindowRules;
use super::window_size::{self, GHOST_EVIDENCE, MIN_LEN};
use super::{Adaptive, score};
use crate::facts::Facts;
use crate::frequency_list::FrequencyList;
use crate::hash::KeyHash;
use crate::policy::{Newcomer, Review, Scale};
use crate::storage::{Index, Slot};

/// The window decays by this much for each key that it rejects. In a loop, no evicted key comes
/// back soon enough to be a ghost, and a window that had grown large would stay so.
const DECAY: f32 = 0.02;

/// A cache of fewer entries than this has no room for a window beyond its newest key.
const MIN_ENTRIES: usize = 16;

/// The queue is at most this many times as long as a full cache has entries. Keys that were far
/// lighter than the mean, and have been removed since, could otherwise pile up.
const MAX_LEN_FACTOR: usize = 2;

/// One key in this many wins a tie with main's victim. Scores between shards stop at one use, so
/// entries that have aged to nothing would otherwise never give way to keys seen once.
const TIE_WINNERS: u32 = 128;

#[derive(Default)]
pub(in crate::policy) struct SharedWindow(Mutex<Queue>);

#[derive(Default)]
struct Queue {
    newcomers: VecDeque<Newcomer>,
    /// It includes keys that have been removed since they joined, so it can exceed any capacity.
    weight: u128,
    rules: WindowRules,
    evicted_from_main: Ghosts,
    /// The number of entries for which the ghosts were made.
    sized_for: usize,
}

impl SharedWindow {
    /// Adds a key that has just entered the cache. False if it should go straight to main.
    pub(in crate::policy) fn try_join(&self, newcomer: Newcomer, cache: Scale) -> bool {
        let queue = &mut *self.lock();
        queue.fit(cache.entries);
        queue.note_wanted(newcomer.hash, cache.entries);
        if queue.rules.is_skipped_by(newcomer.weight, cache) {
            return false;
        }
        queue.push(newcomer);
        queue.rules.note_joined(queue.newcomers.len());
        true
    }

    /// Takes out the oldest key, if the window is over its size once `incoming` more weight is in.
    pub(in crate::policy) fn pop_if_full(&self, incoming: usize, cache: Scale) -> Option<Newcomer> {
        let queue = &mut *self.lock();
        let entries = queue.newcomers.len() + usize::from(incoming > 0);
        let weight = (queue.weight + incoming as u128).try_into().unwrap_or(usize::MAX);
        let most = match cache.entries {
            ..MIN_ENTRIES => MIN_LEN - 1,
            _ => cache.entries.saturating_mul(MAX_LEN_FACTOR),
        };
        if entries <= most && !queue.rules.is_full(Scale { entries, weight }, cache) {
            return None;
        }
        let oldest = queue.newcomers.pop_front()?;
        queue.weight -= oldest.weight as u128;
        Some(oldest)
    }

    /// Puts a key that was taken out back in, as the newest.
    pub(in crate::policy) fn rejoin(&self, newcomer: Newcomer) {
        self.lock().push(newcomer);
    }

    /// Notes a miss, unless that would mean waiting.
    pub(super) fn note_wanted(&self, hash: KeyHash) {
        if let Ok(mut queue) = self.0.try_lock() {
            let entries = queue.sized_for;
            queue.note_wanted(hash, entries);
        }
    }

    pub(super) fn note_evicted(&self, hash: KeyHash, was_in_window: bool) {
        let queue = &mut *self.lock();
        if was_in_window {
            queue.rules.note_rejected(hash);
            queue.rules.size.decay(DECAY, queue.sized_for);
        } else {
            queue.evicted_from_main.add(hash);
        }
    }

    pub(in crate::policy) fn reset(&self) {
        *self.lock() = Queue::default();
    }

    fn lock(&self) -> MutexGuard<'_, Queue> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

impl Queue {
    fn push(&mut self, newcomer: Newcomer) {
        self.newcomers.push_back(newcomer);
        self.weight += newcomer.weight as u128;
    }

    fn note_wanted(&mut self, hash: KeyHash, entries: usize) {
        if !self.rules.note_wanted(hash, entries) && self.evicted_from_main.take(hash) {
            self.rules.size.adjust(-GHOST_EVIDENCE, entries);
        }
    }

    /// Resizing forgets the ghosts, so it waits until the number of entries is far off.
    fn fit(&mut self, entries: usize) {
        if entries.abs_diff(self.sized_for) > self.sized_for / 2 {
            self.rules.watch_rejections(entries);
            self.rules.size.fit(entries);
            self.evicted_from_main = Ghosts::with_room_for(window_size::margin(entries));
            self.newcomers.shrink_to(entries);
            self.sized_for = entries;
        }
    }
}

impl Adaptive {
    /// Decides on a key of this shard that has been taken out of the shared window. It gets a second
    /// chance, or moves on to main, or its slot is returned to be evicted.
    pub(in crate::policy) fn review(
        &mut self,
        (list, facts, index): (&mut FrequencyList, &Facts, &Index),
        newcomer: Newcomer,
        review: Review<'_>,
        spared: Option<Slot>,
    ) -> Option<Slot> {
        // Its score is about to be compared with those of other shards.
        self.halve_until(list, self.shared.ageing.halvings());
        let is_newcomer = |slot| {
            facts.hash(slot) == newcomer.hash
                && facts.pinned_count(slot).is_none()
                && self.usage(list, slot).in_window()
        };
        // The key may have been removed or pinned since it joined.
        let slot = index.find(newcomer.hash, is_newcomer)?;
        if let Review::MayEvict(has_victim_up_to) = review {
            let usage = self.usage(list, slot);
            if usage.is_in(Place::WindowUsed) && self.shared.window.lock().rules.try_second_chance()
            {
                self.restart_in_window(list, facts, slot);
                self.shared.window.rejoin(newcomer);
                return None;
            }
            let score = score::between_shards(usage.earned(), Self::class(facts, slot));
            let wins_ties = newcomer.hash.0.is_multiple_of(TIE_WINNERS);
            if Some(slot) != spared && !has_victim_up_to(score - u64::from(!wins_ties)) {
                return Some(slot);
            }
        }
        self.promote(list, facts, slot);
        None
    }
}
