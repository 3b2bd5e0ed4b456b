//! The operating system's monotonic clock, and a cheap estimate of it where there is one.

use std::time::Duration;

use super::{Clock, Estimate};

pub(crate) struct SystemClock;

#[cfg(all(any(target_os = "linux", target_os = "android"), not(sharded_lfu_loom)))]
mod platform {
    use rustix::time::{ClockId, clock_gettime};

    use super::{Duration, Estimate};
    use crate::expiry::Stamp;

    /// The coarse clock is the precise one as of the kernel's last tick, 10 ms ago at most. This
    /// much more allows for ticks that a busy hypervisor delays.
    const MAX_LAG_NANOS: u64 = 250_000_000;

    /// The clock behind `Instant`, read directly so that it has the coarse one's origin.
    #[inline]
    pub(super) fn now() -> Duration {
        let time = clock_gettime(ClockId::Monotonic);
        Duration::new(time.tv_sec as u64, time.tv_nsec as u32)
    }

    /// It only reads memory, where the precise clock waits for the processor's pipeline to drain.
    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(super) fn estimate() -> Option<Estimate> {
        let time = clock_gettime(ClockId::MonotonicCoarse);
        let nanos = time.tv_sec as u64 * 1_000_000_000 + time.tv_nsec as u64;
        Some(Estimate { earliest: Stamp(nanos), latest: Stamp(nanos + MAX_LAG_NANOS) })
    }
}

#[cfg(not(all(any(target_os = "linux", target_os = "android"), not(sharded_lfu_loom))))]
mod platform {
    use std::sync::LazyLock;
    use std::time::Instant;

    use super::{Duration, Estimate};

    pub(super) fn now() -> Duration {
        static ORIGIN: LazyLock<Instant> = LazyLock::new(Instant::now);
        ORIGIN.elapsed()
    }

    pub(super) fn estimate() -> Option<Estimate> {
        None
    }
}

impl SystemClock {
    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(super) fn estimate() -> Option<Estimate> {
        platform::estimate()
    }
}

impl Clock for SystemClock {
    fn now(&self) -> Duration {
        platform::now()
    }
}

#[cfg(all(test, target_os = "linux", not(sharded_lfu_loom)))]
mod tests {
    use super::*;
    use crate::expiry::Stamp;

    #[test]
    fn an_estimate_brackets_the_precise_time() {
        for _ in 0..10_000 {
            let (before, estimate) = (SystemClock.now(), SystemClock::estimate().unwrap());
            assert!(Stamp::of(before) <= estimate.latest);
            assert!(estimate.earliest <= Stamp::of(SystemClock.now()));
        }
    }
}
