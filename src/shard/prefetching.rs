//! Fetching ahead of an insert.
//!
//! A victim is by definition little used, so each of its parts is a wait for main memory. Asked for
//! together, they take about as long as one.

use super::Shard;
use crate::hash::KeyHash;
use crate::storage::{Slot, prefetch};

/// Shards are smaller than this only in a cache that stays in the processor's own.
const MIN_LEN: usize = 200;

impl<K, V> Shard<K, V> {
    /// Call it when a key is about to enter.
    #[inline(always)]
    pub(crate) fn prefetch_for_new_key(&self, hash: KeyHash) {
        self.ranker.prefetch_history(hash);
    }

    /// Call it before the search for a victim.
    #[inline(always)]
    pub(crate) fn prefetch_victims(&self) {
        if self.len() >= MIN_LEN {
            let [first, second] = self.ranker.likely_victims();
            self.prefetch_victim(first);
            self.prefetch_victim(second);
        }
    }

    #[inline(always)]
    fn prefetch_victim(&self, slot: Option<Slot>) {
        let Some(slot) = slot else { return };
        prefetch(&self[slot]);
        self.ranker.prefetch_victim(slot);
        self.index.prefetch(self.hash(slot));
        if let Some(timers) = &self.timers {
            timers.prefetch(slot);
        }
    }
}
