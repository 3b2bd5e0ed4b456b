//! What a cache has done so far.

use crate::removal::RemovalCause;

/// A cache's totals since it was built, from [`ShardedLfu::stats`](crate::ShardedLfu::stats).
///
/// Shards are read one after another, so the figures are exact only while the cache is idle.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Stats {
    /// Calls of `get`, `read` or a loading method that found a value.
    pub hits: u64,
    /// Calls of those that found none.
    pub misses: u64,
    /// Values stored, replacements included.
    pub inserts: u64,
    /// Entries removed to make room.
    pub evictions: u64,
    /// Entries reclaimed after their lifetime ended.
    pub expirations: u64,
    /// Values refused for being heavier than the whole cache, for not fitting beside the pinned
    /// entries, or [declined](crate::Admission::Earned).
    pub rejections: u64,
    /// Loads begun, for a miss or a refresh. Each key of a bulk load is one.
    pub loads: u64,
    /// Those of them that ended in an error, a panic or a timeout.
    pub load_failures: u64,
    /// The number of entries in each shard.
    pub entries_per_shard: Vec<usize>,
}

impl Stats {
    /// The share of lookups that hit, from 0 to 1. It is 0 before the first lookup.
    #[must_use]
    pub fn hit_ratio(&self) -> f64 {
        let hits = self.hits as f64;
        hits / (hits + self.misses as f64).max(1.0)
    }

    pub(crate) fn add_shard(&mut self, counters: &Counters, len: usize) {
        self.hits += counters.hits;
        self.misses += counters.misses;
        self.inserts += counters.inserts;
        self.evictions += counters.evictions;
        self.expirations += counters.expirations;
        self.rejections += counters.rejections;
        self.entries_per_shard.push(len);
    }
}

/// One shard's share of [`Stats`]. At a billion a second, a counter lasts for 584 years.
#[derive(Default)]
pub(crate) struct Counters {
    pub(crate) hits: u64,
    pub(crate) misses: u64,
    pub(crate) inserts: u64,
    pub(crate) evictions: u64,
    pub(crate) expirations: u64,
    pub(crate) rejections: u64,
}

impl Counters {
    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(crate) fn count_removal(&mut self, cause: RemovalCause) {
        match cause {
            RemovalCause::Evicted => self.evictions += 1,
            RemovalCause::Expired => self.expirations += 1,
            RemovalCause::Rejected => self.rejections += 1,
            RemovalCause::Removed | RemovalCause::Replaced => {}
        }
    }
}
