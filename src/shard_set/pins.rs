//! Pinning entries. A pinned entry is out of its policy's ranking, so no search for a victim meets it.

use super::Edit;
use crate::storage::Slot;

impl<K, V> Edit<'_, '_, K, V> {
    pub(crate) fn pin(&mut self, slot: Slot) {
        if self.shard.pin(slot) {
            self.set.pool.add_pinned(self.shard.facts.weight(slot));
            self.refresh_victim_hint();
        }
    }

    /// Returns whether the entry was pinned.
    pub(crate) fn unpin(&mut self, slot: Slot) -> bool {
        self.shard.unpin(slot) && {
            self.set.pool.remove_pinned(self.shard.facts.weight(slot));
            if self.queues_newcomers() {
                self.queue_newcomer(slot);
            }
            self.lower_victim_hint();
            true
        }
    }
}
