//! Keys for which a load has found that the source has no value.

use std::time::Duration;

use equivalent::Equivalent;

use crate::entry::{Entry, Record};
use crate::hash::KeyHash;
use crate::policy::{Exit, Policy, TieBreak};
use crate::shard::Shard;
use crate::weights::Weighing;

/// A shard remembers as many absent keys as it has entries, or this many if that is more.
const MIN_KEYS: usize = 256;

/// Each key with the moment until which it counts as absent. No use is counted, so the oldest goes.
pub(crate) struct Absences<K>(Shard<K, Duration>);

impl<K> Absences<K> {
    pub(super) fn new() -> Self {
        Self(Shard::new(Policy::Exact(TieBreak::Oldest), Weighing::AllOne))
    }

    pub(super) fn until<Q: Equivalent<K> + ?Sized>(
        &self,
        hash: KeyHash,
        key: &Q,
    ) -> Option<Duration> {
        Some(self.0[self.0.find(hash, key)?].value)
    }

    /// It only marks the key, whose destructor must not run under the lock.
    pub(super) fn forget<Q: Equivalent<K> + ?Sized>(&mut self, hash: KeyHash, key: &Q) {
        if let Some(slot) = self.0.find(hash, key) {
            self.0[slot].value = Duration::ZERO;
        }
    }

    /// Takes out the key, or the oldest one if there would be too many for a shard of `entries`.
    pub(crate) fn make_way(&mut self, hash: KeyHash, key: &K, entries: usize) -> Option<K>
    where
        K: Eq,
    {
        let is_full = self.0.len() >= entries.max(MIN_KEYS);
        let slot = self.0.find(hash, key).or_else(|| self.0.least_used().filter(|_| is_full))?;
        Some(self.0.remove(slot, Exit::Removed).0.key)
    }

    /// Call [`Self::make_way`] first.
    pub(crate) fn add(&mut self, hash: KeyHash, key: K, until: Duration) {
        self.0.push(Record { entry: Entry { key, value: until }, hash, weight: 1 });
    }
}
