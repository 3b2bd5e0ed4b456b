//! The rules of a *window*, where new keys wait in order of arrival before they compete for a place.
//!
//! A shard has a window of its own, and small shards share one. Each keeps its own keys, and both
//! follow these rules.

use super::ghosts::Ghosts;
use super::window_size::{self, GHOST_EVIDENCE, MIN_LEN, WindowSize};
use crate::hash::KeyHash;
use crate::policy::Scale;

/// An entry skips the window if it outweighs both the window and one part in this many of what the
/// window serves. It would empty the window, and be safe from eviction however little it is used.
const HEAVY_PARTS: usize = 16;

/// The most second chances that are given between two new keys.
const SECOND_CHANCES: usize = 8;

#[derive(Clone, Default)]
#[repr(C)] // In a shard, what follows `rejected` shares a cache line with the rest that evictions write.
pub(super) struct WindowRules {
    /// The last keys that were evicted from the window.
    rejected: Ghosts,
    pub(super) size: WindowSize,
    second_chances: u8,
}

impl WindowRules {
    /// Whether this much weight is more than the window should hold.
    #[cfg_attr(not(debug_assertions), inline(always))]
    fn is_exceeded_by(&self, weight: usize, served: Scale) -> bool {
        weight as u128 * served.entries as u128 > self.size.target() as u128 * served.weight as u128
    }

    /// Whether an entry is so heavy that it does not wait in the window.
    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(super) fn is_skipped_by(&self, weight: usize, served: Scale) -> bool {
        weight > served.weight / HEAVY_PARTS && self.is_exceeded_by(weight, served)
    }

    /// Whether a window with these `contents` has to let a key go.
    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(super) fn is_full(&self, contents: Scale, served: Scale) -> bool {
        contents.entries > MIN_LEN && self.is_exceeded_by(contents.weight, served)
    }

    /// [`Self::is_full`] for a cache whose entries all weigh the same.
    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(super) fn is_too_long(&self, len: usize) -> bool {
        len > self.size.target()
    }

    /// Notes that a key has joined the window, which now has `len` keys.
    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(super) fn note_joined(&mut self, len: usize) {
        // With more, every older key could be put behind the new one, which would be next to go.
        self.second_chances = len.saturating_sub(MIN_LEN).min(SECOND_CHANCES) as u8;
    }

    /// Whether a key that has been used in the window may pass through it again.
    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(super) fn try_second_chance(&mut self) -> bool {
        self.second_chances.checked_sub(1).map(|left| self.second_chances = left).is_some()
    }

    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(super) fn note_rejected(&mut self, hash: KeyHash) {
        self.rejected.add(hash);
    }

    /// Notes a request for a key that is not in the cache. If the window has just rejected that key, a
    /// larger one would have kept it, so it grows, and this returns true.
    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(super) fn note_wanted(&mut self, hash: KeyHash, entries: usize) -> bool {
        let was_rejected = self.rejected.take(hash);
        if was_rejected {
            self.size.adjust(GHOST_EVIDENCE, entries);
        }
        was_rejected
    }

    /// Forgets the rejected keys, and from now on remembers as many as suit this many entries.
    pub(super) fn watch_rejections(&mut self, entries: usize) {
        self.rejected = Ghosts::with_room_for(window_size::margin(entries));
    }
}
