//! Fetching ahead of an insert.
//!
//! A victim is by definition little used, so its entry, deadline, history and place in the index
//! are each a wait for main memory. Asked for together, those waits overlap.

use super::Shard;
use crate::hash::KeyHash;
use crate::storage::{Slot, prefetch};

/// Smaller shards usually mean a cache that fits the processor's caches, where this is only more work.
const MIN_LEN: usize = 200;

impl<K, V> Shard<K, V> {
    /// Call it when a key is about to enter.
    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(crate) fn prefetch_for_new_key(&self, hash: KeyHash) {
        self.ranker.prefetch_history(hash);
    }

    /// Call it as soon as an entry is likely to be evicted.
    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(crate) fn prefetch_victim(&self, slot: Slot) {
        if self.entries.is_shorter_than(MIN_LEN) {
            return;
        }
        prefetch(&self[slot]);
        let hash = self.facts.hash(slot);
        self.ranker.prefetch_history(hash);
        self.index.prefetch(hash);
        if let Some(timers) = &self.timers {
            timers.prefetch(slot);
        }
    }
}
