//! Keeping refreshes from reaching their source all at once, or over and over while it is down.

// Not loom's: no promise rests on it, and it would multiply the interleavings.
use std::sync::atomic::AtomicU32;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;

use super::Stamp;
use crate::backoff::Backoff;
use crate::hash::KeyHash;

/// The pause between two attempts to refresh a key.
const RETRIES: Backoff =
    Backoff { first: Duration::from_secs(1), longest: Duration::from_secs(30) };

#[derive(Default)]
pub(crate) struct Pacing {
    /// Refreshes of any key that have failed since one succeeded. Keys share a source, so a key
    /// need not find out for itself that it is down.
    failures: AtomicU32,
}

impl Pacing {
    /// How long after one attempt to refresh this key the next may begin.
    pub(crate) fn pause(&self, hash: KeyHash, refresh_after: Option<Duration>) -> Duration {
        let pause = RETRIES.pause(self.failures.load(Relaxed));
        let pause = refresh_after.map_or(pause, |age| pause.min(age.max(RETRIES.first)));
        pause - head_start(hash, pause)
    }

    /// The age from which some key is due for its refresh.
    #[cfg(feature = "tokio")]
    pub(crate) fn earliest_refresh(refresh_after: Duration) -> Duration {
        refresh_after - Duration::from_nanos(most_head_start(refresh_after))
    }

    pub(crate) fn note_success(&self) {
        if self.failures.load(Relaxed) != 0 {
            self.failures.store(0, Relaxed);
        }
    }

    pub(crate) fn note_failure(&self) {
        _ = self.failures.fetch_update(Relaxed, Relaxed, |failures| failures.checked_add(1));
    }
}

/// The part of `span`, up to a quarter, by which this key is early. Keys that were written together
/// so drift further apart with each round, and none is ever later than was asked for.
#[inline]
pub(crate) fn head_start(hash: KeyHash, span: Duration) -> Duration {
    let share = u64::from(hash.0 >> (u32::BITS - u8::BITS));
    Duration::from_nanos((most_head_start(span) >> u8::BITS) * share)
}

/// In nanoseconds.
#[cfg_attr(not(debug_assertions), inline(always))]
fn most_head_start(span: Duration) -> u64 {
    Stamp::of(span).0 / 4
}
