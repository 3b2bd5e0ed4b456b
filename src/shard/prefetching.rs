//! Fetching ahead of an insert.
//!
//! What a shard has stored for a new key's history and for its victim is little used, so each part is
//! a wait for main memory. Left to itself, an eviction would wait for them one after another.

use super::{Ledger, Shard};
use crate::hash::KeyHash;
use crate::storage::{Slot, prefetch};

impl<K, V> Shard<K, V> {
    /// Call it when a key is about to enter.
    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(crate) fn prefetch_for_new_key(&self, hash: KeyHash) {
        self.ranker.prefetch_history(hash);
        let Some(victim) = self.ranker.likely_victim(&self.list, &self.facts) else { return };
        prefetch(&self[victim]);
        if let Some(timers) = &self.timers {
            timers.prefetch(victim);
        }
        // Where entries are alike, the victim is a recent key, whose other parts are still near.
        if !self.facts.are_alike() {
            self.prefetch_ranking(victim);
        }
    }
}

impl Ledger {
    #[cfg_attr(not(debug_assertions), inline(always))]
    fn prefetch_ranking(&self, victim: Slot) {
        self.list.prefetch(victim);
        self.facts.prefetch_weight(victim);
        let hash = self.facts.hash(victim);
        self.ranker.prefetch_history(hash);
        self.index.prefetch(hash);
    }
}
