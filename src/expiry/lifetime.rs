//! The moments that matter to one entry.

use std::time::Duration;

/// What a value says of its own lifetime. `None` leaves a span to the cache's setting.
#[derive(Clone, Copy, Default)]
pub(crate) struct OwnSpans {
    pub(crate) ttl: Option<Duration>,
    pub(crate) refresh: Option<Duration>,
}

/// `None` is never.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) struct Lifetime {
    /// The end of its time to live.
    pub(crate) ends: Option<Duration>,
    /// The end of its time to idle, which each use moves.
    pub(crate) idles_out: Option<Duration>,
    /// From when a loading call reloads it. It is never after `outdated`, so a hit checks only this.
    pub(crate) stale: Option<Duration>,
    /// From when the callers of a loading cache wait for that reload.
    pub(crate) outdated: Option<Duration>,
}

impl Lifetime {
    /// The first moment at which the entry is expired.
    #[inline]
    pub(crate) fn deadline(&self) -> Option<Duration> {
        earliest(self.ends, self.idles_out)
    }

    #[inline]
    pub(crate) fn is_over(&self, now: Duration) -> bool {
        self.deadline().is_some_and(|deadline| deadline <= now)
    }

    /// Brings a lifetime that began under other settings under those that would give the same
    /// value, written now, the lifetime `new`. The time of a write is not kept, so the value's age
    /// is told by how much sooner than a new one it expires or is due.
    #[cfg(any(feature = "serde", feature = "tokio"))]
    pub(crate) fn adopted(self, new: &Self) -> Self {
        let lead = |new: Option<Duration>, own| Some(new?.saturating_sub(own?));
        let age = lead(new.ends, self.ends).max(lead(new.stale, self.stale)).unwrap_or_default();
        let outdated = earliest(self.outdated, new.outdated.map(|new| new.saturating_sub(age)));
        Self { stale: earliest(earliest(self.stale, new.stale), outdated), outdated, ..self }
    }
}

#[inline]
pub(super) fn earliest(one: Option<Duration>, other: Option<Duration>) -> Option<Duration> {
    match (one, other) {
        (Some(one), Some(other)) => Some(one.min(other)),
        _ => one.or(other),
    }
}
