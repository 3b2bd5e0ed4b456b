//! What a loading cache counts, beyond what its cache does.

use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;

use super::LoadError;
use crate::cache::Cause;

/// The figures of a [`LoadingCache`](crate::LoadingCache) since it was built. The totals count
/// keys, so a bulk load can add several.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct LoadingStats {
    /// Refreshes started.
    pub refreshes: u64,
    /// Refreshes that ended in a [`LoadError`].
    pub refresh_failures: u64,
    /// Loads and refreshes that timed out.
    pub timeouts: u64,
    /// Loads and refreshes whose loader panicked.
    pub panics: u64,
    /// Calls of a loader that are running or waiting for their turn at this moment.
    pub tasks: usize,
}

#[derive(Default)]
pub(super) struct Counters {
    refreshes: AtomicU64,
    refresh_failures: AtomicU64,
    timeouts: AtomicU64,
    panics: AtomicU64,
}

impl Counters {
    pub(super) fn count_start(&self, cause: Cause, keys: usize) {
        if cause == Cause::Refresh {
            self.refreshes.fetch_add(keys as u64, Relaxed);
        }
    }

    pub(super) fn count_failure<E>(&self, cause: Cause, keys: usize, error: &LoadError<E>) {
        let add = |counter: &AtomicU64| _ = counter.fetch_add(keys as u64, Relaxed);
        if cause == Cause::Refresh {
            add(&self.refresh_failures);
        }
        match error {
            LoadError::TimedOut => add(&self.timeouts),
            LoadError::Panicked(_) => add(&self.panics),
            _ => {}
        }
    }

    pub(super) fn read(&self, tasks: usize) -> LoadingStats {
        LoadingStats {
            refreshes: self.refreshes.load(Relaxed),
            refresh_failures: self.refresh_failures.load(Relaxed),
            timeouts: self.timeouts.load(Relaxed),
            panics: self.panics.load(Relaxed),
            tasks,
        }
    }
}
