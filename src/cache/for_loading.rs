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
        self.time.start_using_settings();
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
        let (slot, now) = (locked.shard.find(hash, key), self.time.estimate_if_in_use());
        let stale = slot.filter(|&slot| !locked.shard.is_expired(slot, now, &self.time));
        Unanswered { locked, hash, stale }
    }

    /// Whether a write has beaten the key's load, and no other has begun since.
    #[cfg(feature = "redis")]
    pub(crate) fn is_beaten(&self, key: &K) -> bool {
        let (mut locked, hash) = self.lock_shard_of(key);
        let found = locked.loads.find(hash, key);
        locked.loads.current(found).is_none()
    }

    /// Makes `wait_if_older_than` count the age that the key's value had when it was stored here.
    #[cfg(feature = "redis")]
    pub(crate) fn count_age(&self, key: &K, age: Duration) {
        let Some(limit) = self.time.wait_if_older_than.filter(|_| !age.is_zero()) else { return };
        let outdated = self.time.clock.now().checked_add(limit.saturating_sub(age));
        let mut work = self.shards.work();
        let (locked, hash) = self.lock_shard_of(key);
        let Some(slot) = locked.shard.find(hash, key) else { return };
        let mut lifetime = locked.shard.lifetime(slot);
        lifetime.outdated = lifetime.outdated.into_iter().chain(outdated).min();
        lifetime.stale = lifetime.stale.into_iter().chain(outdated).min();
        locked.edit(&mut work).set_lifetime(slot, &lifetime);
    }
}
