//! A cache's settings about time.

use std::time::Duration;

use super::clock::{Clock, SystemClock};
use super::pacing::{self, Pacing};
use crate::hash::KeyHash;
use crate::sync::atomic::AtomicBool;
use crate::sync::atomic::Ordering::Relaxed;

/// The moments that matter to one entry. `None` is never.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) struct Lifetime {
    /// The end of its time to live.
    pub(crate) ends: Option<Duration>,
    /// The end of its time to idle, which each use moves.
    pub(crate) idles_out: Option<Duration>,
    /// From when a loading call reloads it.
    pub(crate) stale: Option<Duration>,
}

impl Lifetime {
    /// The first moment at which the entry is expired.
    pub(crate) fn deadline(&self) -> Option<Duration> {
        self.ends.into_iter().chain(self.idles_out).min()
    }

    pub(crate) fn is_over(&self, now: Duration) -> bool {
        self.deadline().is_some_and(|deadline| deadline <= now)
    }
}

pub(crate) struct Rules {
    /// Set before the first timed entry is stored, and read under that entry's lock.
    is_in_use: AtomicBool,
    pub(crate) clock: Box<dyn Clock>,
    pub(crate) time_to_live: Option<Duration>,
    pub(crate) time_to_idle: Option<Duration>,
    pub(crate) refresh_after: Option<Duration>,
    pub(crate) pacing: Option<Pacing>,
}

impl Rules {
    pub(crate) fn new() -> Self {
        Self {
            is_in_use: AtomicBool::new(false),
            clock: Box::new(SystemClock),
            time_to_live: None,
            time_to_idle: None,
            refresh_after: None,
            pacing: None,
        }
    }

    pub(crate) fn start_using(&self) {
        if !self.is_in_use() {
            self.is_in_use.store(true, Relaxed);
        }
    }

    #[inline]
    pub(crate) fn is_in_use(&self) -> bool {
        self.is_in_use.load(Relaxed)
    }

    /// The time, unless nothing in the cache depends on it.
    #[inline]
    pub(crate) fn now(&self) -> Option<Duration> {
        self.is_in_use().then(|| self.clock.now())
    }

    /// If an entry is due for a refresh, returns when it will be due again should that one fail.
    pub(crate) fn begin_refresh(
        &self,
        lifetime: Lifetime,
        hash: KeyHash,
        now: Duration,
    ) -> Option<Duration> {
        let (stale, age) = (lifetime.stale?, self.refresh_after?);
        let Some(pacing) = &self.pacing else { return (stale <= now).then_some(stale) };
        // An entry's moment is stored without its head start, which is taken off here.
        let now = now.saturating_add(pacing::head_start(hash, age));
        (stale <= now).then(|| now.saturating_add(pacing.pause(hash, age)))
    }

    pub(crate) fn end_refresh(&self, is_success: bool) {
        match &self.pacing {
            Some(pacing) if is_success => pacing.note_success(),
            Some(pacing) => pacing.note_failure(),
            None => {}
        }
    }

    /// What a use `now` makes of a lifetime.
    pub(crate) fn after_use(&self, now: Duration, lifetime: Lifetime) -> Lifetime {
        let idles_out = self.time_to_idle.map(|idle| now.saturating_add(idle));
        Lifetime { idles_out: idles_out.or(lifetime.idles_out), ..lifetime }
    }

    /// The lifetime of a value written `now`, with its own time to live if it has one.
    pub(crate) fn lifetime(&self, now: Duration, own_ttl: Option<Duration>) -> Lifetime {
        let after = |span: Option<Duration>| span.map(|span| now.saturating_add(span));
        Lifetime {
            ends: after(own_ttl.or(self.time_to_live)),
            idles_out: after(self.time_to_idle),
            stale: after(self.refresh_after),
        }
    }
}
