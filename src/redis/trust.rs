//! How long the local level may be believed without word from Redis.
//!
//! Each read checks this for itself. A timer would not do: a process that was suspended, or whose
//! runtime is too busy to take notices, would serve old values before the timer's turn came.

use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::{Acquire, Release};
use std::time::Duration;

use parking_lot::Mutex;

use super::buckets::{BUCKETS, Buckets};
use crate::expiry::{Clock, Rules, Stamp, SystemClock};

pub(super) struct Trust {
    /// The earliest of `by_bucket`, which is all that a read has to look at.
    until: AtomicU64,
    by_bucket: Mutex<[Stamp; BUCKETS]>,
    span: Duration,
    /// Gives a cheap estimate of the system's time. The cache's own clock may be a manual one.
    time: Rules,
}

impl Trust {
    /// It starts lapsed.
    pub(super) fn new(span: Duration) -> Self {
        Self {
            until: AtomicU64::new(0),
            by_bucket: Mutex::new([Stamp(0); BUCKETS]),
            span,
            time: Rules::new(),
        }
    }

    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(super) fn has_lapsed(&self) -> bool {
        let (now, until) = (self.time.estimate(), Stamp(self.until.load(Acquire)));
        now.latest >= until && Stamp::of(self.time.refine(now)) >= until
    }

    pub(super) fn lapsed(&self) -> Buckets {
        let (now, by_bucket) = (Stamp::of(SystemClock.now()), self.by_bucket.lock());
        Buckets::ALL.filter(|bucket| by_bucket[bucket.index()] <= now)
    }

    /// Notes that the local level holds nothing of these buckets that was invalidated before
    /// `moment`, which is from the system's clock.
    pub(super) fn extend_from(&self, buckets: Buckets, moment: Duration) {
        let (until, mut by_bucket) = (Stamp::of(moment + self.span), self.by_bucket.lock());
        for bucket in buckets.iter() {
            by_bucket[bucket.index()] = until.max(by_bucket[bucket.index()]);
        }
        self.until.store(by_bucket.iter().min().map_or(0, |earliest| earliest.0), Release);
    }
}
