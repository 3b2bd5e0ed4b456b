//! Points in virtual time that are ordered even when the clock has not moved between them.

use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

use tokio::time::Instant;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Moment {
    step: u64,
    pub at: Instant,
}

impl Moment {
    pub fn now() -> Self {
        static STEPS: AtomicU64 = AtomicU64::new(0);
        Self { step: STEPS.fetch_add(1, Relaxed), at: Instant::now() }
    }
}
