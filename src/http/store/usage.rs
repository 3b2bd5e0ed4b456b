//! How much one variant is used. The cache's own policy counts only whole URLs.

use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::time::Duration;

/// A busy variant reaches this at once, and then its hits write nothing that threads share.
const MAX_USES: u64 = 15;

/// Uses count half for each such period without one, so that a former favourite can leave.
const HALF_LIFE: Duration = Duration::from_secs(600);

/// A race may lose a use, which does no harm.
#[derive(Default)]
pub(super) struct Usage {
    uses: AtomicU64,
    last_period: AtomicU64,
}

impl Usage {
    pub(super) fn record(&self, now: Duration) {
        self.set((self.recent_uses(now) + 1).min(MAX_USES), now);
    }

    pub(super) fn set(&self, uses: u64, now: Duration) {
        for (word, value) in [(&self.uses, uses), (&self.last_period, period(now))] {
            if word.load(Relaxed) != value {
                word.store(value, Relaxed);
            }
        }
    }

    pub(super) fn recent_uses(&self, now: Duration) -> u64 {
        // The period of the last use may have been nearly over, so the next one is free.
        let idle_periods = period(now).saturating_sub(self.last_period.load(Relaxed) + 1);
        self.uses.load(Relaxed) >> idle_periods.min(u64::from(u64::BITS - 1))
    }
}

fn period(now: Duration) -> u64 {
    now.as_secs() / HALF_LIFE.as_secs()
}
