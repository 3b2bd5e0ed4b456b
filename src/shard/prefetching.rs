//! Fetching ahead of an insert.
//!
//! A new key's history and a victim's entry are little used, so each is a wait for main memory. The
//! rest of an eviction could not overlap those waits, because it reads the first late and writes the
//! second last.

use super::Shard;
use crate::hash::KeyHash;
use crate::storage::prefetch;

impl<K, V> Shard<K, V> {
    /// Call it when a key is about to enter.
    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(crate) fn prefetch_for_new_key(&self, hash: KeyHash) {
        let Some(victim) = self.ranker.prepare_for(&self.list, hash) else { return };
        prefetch(&self[victim]);
        if let Some(timers) = &self.timers {
            timers.prefetch(victim);
        }
    }
}
