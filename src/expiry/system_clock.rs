//! The operating system's monotonic clock, and a cheap estimate of it where there is one.

use std::time::Duration;

#[cfg(all(any(target_os = "linux", target_os = "android"), not(sharded_lfu_loom)))]
use self::linux as platform;
#[cfg(not(all(any(target_os = "linux", target_os = "android"), not(sharded_lfu_loom))))]
use self::portable as platform;
use super::{Clock, Estimate};

pub(crate) struct SystemClock;

#[cfg(all(any(target_os = "linux", target_os = "android"), not(sharded_lfu_loom)))]
mod linux {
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

/// The clock for every other platform. Linux compiles it too, for the sake of its tests.
#[cfg(any(test, sharded_lfu_loom, not(any(target_os = "linux", target_os = "android"))))]
mod portable {
    use std::sync::LazyLock;

    use super::{Duration, Estimate};
    use crate::time::Instant;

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

#[cfg(all(test, not(sharded_lfu_loom)))]
mod tests {
    use std::{iter, thread};

    use super::*;
    use crate::expiry::Stamp;
    use crate::time::Instant;

    /// The functions of a clock that is compiled here.
    type Functions = (fn() -> Duration, fn() -> Option<Estimate>);

    const CLOCKS: [Functions; 2] =
        [(platform::now, platform::estimate), (portable::now, portable::estimate)];

    #[test]
    fn an_estimate_brackets_the_precise_time() {
        for (now, estimate) in CLOCKS {
            let readings = iter::from_fn(|| Some((now(), estimate()?, now())));
            for (before, estimate, after) in readings.take(10_000) {
                assert!(Stamp::of(before) <= estimate.latest);
                assert!(estimate.earliest <= Stamp::of(after));
            }
        }
        let has_coarse_clock = cfg!(any(target_os = "linux", target_os = "android"));
        assert_eq!(SystemClock::estimate().is_some(), has_coarse_clock);
    }

    /// The clock's two readings lie between two pairs of instants, so the bounds hold however the
    /// thread is scheduled.
    #[test]
    fn the_clock_moves_as_far_as_instant_does() {
        for (now, _) in CLOCKS {
            let (outer, first, inner) = (Instant::now(), now(), Instant::now());
            while inner.elapsed() < Duration::from_millis(1) {}
            let (at_least, second, at_most) = (inner.elapsed(), now(), outer.elapsed());
            assert!((at_least..=at_most).contains(&(second - first)));
        }
    }

    #[test]
    fn time_never_goes_back_from_one_thread_to_another() {
        for (now, _) in CLOCKS {
            let readings = (0..20).flat_map(|_| [now(), thread::spawn(now).join().unwrap()]);
            assert!(readings.is_sorted());
        }
    }
}
