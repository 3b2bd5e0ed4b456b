//! How long the local level may be believed without word from Redis.
//!
//! Each read checks this for itself. A timer would not do: a process that was suspended, or whose
//! runtime is too busy to take notices, would serve old values before the timer's turn came.

use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::{Acquire, Release};
use std::time::Duration;

use crate::expiry::{Rules, Stamp};

pub(super) struct Trust {
    until: AtomicU64,
    span: Duration,
    /// For the system's clock and its cheap estimate, whatever clock the cache has.
    time: Rules,
}

impl Trust {
    /// It starts lapsed.
    pub(super) fn new(span: Duration) -> Self {
        Self { until: AtomicU64::new(0), span, time: Rules::new() }
    }

    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(super) fn has_lapsed(&self) -> bool {
        let (now, until) = (self.time.estimate(), Stamp(self.until.load(Acquire)));
        now.latest >= until && Stamp::of(self.time.refine(now)) >= until
    }

    /// Notes that the local level holds nothing that was invalidated before `moment`, which is from
    /// the system's clock.
    pub(super) fn extend_from(&self, moment: Duration) {
        self.until.fetch_max(Stamp::of(moment + self.span).0, Release);
    }
}
