//! What a loading cache needs of its cache, beyond the loading path that every call takes.

use std::hash::{BuildHasher, Hash};
use std::time::Duration;

use equivalent::Equivalent;

use super::{ShardedLfu, Unanswered};
use crate::expiry::Pacing;

impl<K, V, S> ShardedLfu<K, V, S> {
    /// Adds a loading cache's settings, and applies them to the values that are there already.
    pub(crate) fn prepare_for_loading(&mut self, wait_if_older_than: Option<Duration>) {
        self.has_memos = true;
        self.time.pacing = Some(Pacing::default());
        self.time.wait_if_older_than = wait_if_older_than;
        self.time.refreshes |= wait_if_older_than.is_some();
        if !self.time.refreshes {
            return;
        }
        self.time.start_using();
        let now = self.time.clock.now();
        for locked in self.shards.each() {
            let mut work = self.shards.work();
            let mut edit = locked.edit(&mut work);
            for slot in edit.shard.slots() {
                let (key, value) = edit.shard[slot].as_pair();
                let own = self.own_spans(key, value);
                let new = self.time.lifetime(now, own, edit.shard.facts.hash(slot));
                let lifetime = edit.shard.lifetime(slot).adopted(&new);
                edit.set_lifetime(slot, &lifetime);
            }
        }
    }
}

impl<K: Hash + Eq, V, S: BuildHasher> ShardedLfu<K, V, S> {
    /// Locks a key's shard to reload it, whether or not its value is due. Counts nothing.
    pub(crate) fn lock_for_reload<Q>(&self, key: &Q) -> Unanswered<'_, K, V>
    where
        Q: Hash + Equivalent<K> + ?Sized,
    {
        let (locked, hash) = self.lock_shard_of(key);
        let (slot, now) = (locked.shard.find(hash, key), self.time.now());
        let stale = slot.filter(|&slot| !locked.shard.is_expired(slot, now));
        Unanswered { locked, hash, stale }
    }
}
