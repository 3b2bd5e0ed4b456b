//! What a near cache counts, beyond what its local level does.

use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;

use super::Error;
use super::link::Health;
use crate::{LoadingStats, Stats};

/// One replica's figures since it connected, from [`NearCache::stats`](super::NearCache::stats).
#[derive(Clone, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct NearStats {
    /// The local level. Its `hits` are the local hits, and its `loads` are the trips beyond it.
    pub local: Stats,
    /// Its background work: refreshes, and loads that failed.
    pub loading: LoadingStats,
    /// Misses and refreshes that Redis answered, at once or after another replica's load.
    pub redis_hits: u64,
    /// Calls of a loader. A bulk call is one.
    pub loads: u64,
    /// Values in Redis that did not decode, and were taken for misses.
    pub undecodable: u64,
    /// Loaded values that were kept out of Redis for their size, or because they or their keys did
    /// not encode.
    pub unshareable: u64,
    /// Whether reads are using Redis at this moment, for every key.
    pub is_connected: bool,
    /// Connections that took the place of one that was lost or left.
    pub reconnects: u64,
    /// Requests and attempts to connect that failed or timed out.
    pub errors: u64,
    /// The latest of those.
    pub last_error: Option<Error>,
}

#[derive(Default)]
pub(super) struct Counters {
    pub(super) redis_hits: Counter,
    pub(super) loads: Counter,
    pub(super) undecodable: Counter,
    pub(super) unshareable: Counter,
}

#[derive(Default)]
pub(super) struct Counter(AtomicU64);

impl Counter {
    pub(super) fn add_one(&self) {
        self.0.fetch_add(1, Relaxed);
    }
}

impl Counters {
    pub(super) fn read(&self, local: Stats, loading: LoadingStats, health: Health) -> NearStats {
        let Health { is_connected, reconnects, errors, last_error } = health;
        NearStats {
            local,
            loading,
            redis_hits: self.redis_hits.0.load(Relaxed),
            loads: self.loads.0.load(Relaxed),
            undecodable: self.undecodable.0.load(Relaxed),
            unshareable: self.unshareable.0.load(Relaxed),
            is_connected,
            reconnects,
            errors,
            last_error,
        }
    }
}
