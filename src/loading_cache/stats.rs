//! What a loading cache counts, beyond what its cache does.

use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicU64, AtomicUsize};
use std::time::Duration;

use tokio::time::Instant;

use super::LoadError;

/// The figures of a [`LoadingCache`](crate::LoadingCache) since it was built. Loads and refreshes
/// are counted by key, so one call of a bulk loader can add several.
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
    /// Loads and refreshes that were dropped from the queue, because nobody was waiting for them.
    pub dropped: u64,
    /// Keys that the bulk loader returned although it was not asked for them.
    pub stray_keys: u64,
    /// Calls of a loader that have ended, in any way. A bulk call is one.
    pub loader_calls: u64,
    /// The total time of those calls, without their wait for a turn.
    pub loader_time: Duration,
    /// Calls of a loader that are running or waiting for their turn at this moment.
    pub tasks: usize,
}

#[derive(Default)]
pub(super) struct Counters {
    pub(super) refreshes: Counter,
    pub(super) dropped: Counter,
    pub(super) stray_keys: Counter,
    refresh_failures: Counter,
    timeouts: Counter,
    panics: Counter,
    loader_calls: Counter,
    loader_micros: AtomicU64,
    pub(super) tasks: AtomicUsize,
}

#[derive(Default)]
pub(super) struct Counter(AtomicU64);

impl Counter {
    pub(super) fn add(&self, count: usize) {
        if count > 0 {
            self.0.fetch_add(count as u64, Relaxed);
        }
    }

    fn get(&self) -> u64 {
        self.0.load(Relaxed)
    }
}

/// Counts a call of a loader and its time, when dropped.
pub(super) struct LoaderTiming<'counters> {
    counters: &'counters Counters,
    began: Instant,
}

impl Drop for LoaderTiming<'_> {
    fn drop(&mut self) {
        self.counters.loader_calls.add(1);
        self.counters.loader_micros.fetch_add(self.began.elapsed().as_micros() as u64, Relaxed);
    }
}

impl Counters {
    pub(super) fn time_loader_call(&self, began: Instant) -> LoaderTiming<'_> {
        LoaderTiming { counters: self, began }
    }

    /// `refreshes` says how many of the `loads` were refreshes.
    pub(super) fn count_failure<E>(&self, loads: usize, refreshes: usize, error: &LoadError<E>) {
        self.refresh_failures.add(refreshes);
        match error {
            LoadError::TimedOut => self.timeouts.add(loads),
            LoadError::Panicked(_) => self.panics.add(loads),
            _ => {}
        }
    }

    pub(super) fn read(&self) -> LoadingStats {
        LoadingStats {
            refreshes: self.refreshes.get(),
            refresh_failures: self.refresh_failures.get(),
            timeouts: self.timeouts.get(),
            panics: self.panics.get(),
            dropped: self.dropped.get(),
            stray_keys: self.stray_keys.get(),
            loader_calls: self.loader_calls.get(),
            loader_time: Duration::from_micros(self.loader_micros.load(Relaxed)),
            tasks: self.tasks.load(Relaxed),
        }
    }
}
