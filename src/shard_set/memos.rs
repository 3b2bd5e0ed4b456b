//! Keeping each shard's memos of absences and errors within their bounds.

use std::time::Duration;

use super::{BATCH, Locked, ShardSet};
use crate::entry::Entry;
use crate::hash::KeyHash;
use crate::loads::Memo;
use crate::storage::Slot;

/// Each new memo prunes this many, so that they shrink while the shard has too many.
const PRUNED_PER_MEMO: usize = 2;

impl<K, V> Locked<'_, K, V> {
    /// Keeps a memo for `span`, in place of the key's `present` one. Returns the memos that made
    /// way for it, to be dropped with no lock held.
    pub(crate) fn remember(
        &mut self,
        present: Option<Slot>,
        hash: KeyHash,
        memo: Entry<K, Memo>,
        now: Duration,
        span: Duration,
    ) -> Vec<Entry<K, Memo>> {
        let entries = self.shard.len();
        let replaced = self.loads.memos().add(present, hash, memo, now.saturating_add(span));
        let (mut forgotten, _) = self.loads.prune_memos(now, entries, PRUNED_PER_MEMO);
        forgotten.extend(replaced);
        forgotten
    }
}

impl<K, V> ShardSet<K, V> {
    /// Drops a shard's memos that have expired, or are too many for it.
    pub(crate) fn purge_memos(&self, number: usize, now: Duration) {
        loop {
            let mut locked = self.lock(number);
            let entries = locked.shard.len();
            let (_forgotten, may_have_more) = locked.loads.prune_memos(now, entries, BATCH);
            locked.unlock_fair();
            if !may_have_more {
                return;
            }
        }
    }
}
