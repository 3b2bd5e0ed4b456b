//! Sources of time.

use std::fmt;
use std::sync::Arc;
use std::time::Duration;

use crate::sync::Mutex;
use crate::time::SystemTime;

/// A monotonic source of time, for [`Builder::clock`](crate::Builder::clock).
///
/// A cache reads its clock only once it uses expiry or refresh, and takes it at its word.
///
/// # The default clock
///
/// It is the one behind [`Instant`](std::time::Instant). On Linux and macOS that **stands still while
/// the machine is suspended**, so a lifetime does not count that time. To count it, supply a clock
/// that does, such as Linux's `CLOCK_BOOTTIME`.
///
/// In `wasm32-unknown-unknown` it is JavaScript's `performance.now()`, which browsers round, and which
/// some of them stop while the machine is suspended.
///
/// On Linux and Android, a hit reads the kernel's coarse clock, and the precise one only within
/// 250 ms of the entry's deadline. That assumes that the coarse clock is never further behind; the
/// kernel updates it every 10 ms or less. If a hypervisor stops the whole machine for longer and
/// counts that time, a value that expired meanwhile can be served until the first tick afterwards.
/// A lifetime of 10 seconds or more may be counted from the coarse clock, and so can end a tick early.
pub trait Clock: Send + Sync + 'static {
    /// The time since a fixed moment of the clock's choosing. It must never decrease.
    ///
    /// This runs under a shard's lock, and must not call the cache.
    fn now(&self) -> Duration;

    /// The time since the Unix epoch, by which a snapshot's age is told across restarts. The
    /// default reads [`SystemTime`](std::time::SystemTime), or JavaScript's `Date.now()`.
    fn unix_time(&self) -> Duration {
        SystemTime::UNIX_EPOCH.elapsed().unwrap_or_default()
    }
}

macro_rules! forward_clock {
    ($($pointer:ident),*) => {$(
        impl<C: Clock + ?Sized> Clock for $pointer<C> {
            fn now(&self) -> Duration {
                (**self).now()
            }

            fn unix_time(&self) -> Duration {
                (**self).unix_time()
            }
        }
    )*};
}

forward_clock!(Arc, Box);

/// A clock for tests, which moves only when told to. Clones share one time.
///
/// ```
/// use std::time::Duration;
/// use sharded_lfu::{ManualClock, ShardedLfu};
///
/// let clock = ManualClock::new();
/// let cache = ShardedLfu::builder(10).clock(clock.clone()).build();
/// cache.insert_with_ttl("token", 1, Duration::from_secs(60));
/// clock.advance(Duration::from_secs(60));
/// assert_eq!(cache.get("token"), None);
/// ```
#[derive(Clone)]
pub struct ManualClock(Arc<Mutex<Duration>>);

impl ManualClock {
    /// Creates a clock that stands at zero, which is also its Unix epoch.
    #[must_use]
    pub fn new() -> Self {
        Self(Arc::new(Mutex::new(Duration::ZERO)))
    }

    /// Moves the clock forward, at most to [`Duration::MAX`].
    pub fn advance(&self, by: Duration) {
        let mut now = self.0.lock();
        *now = now.saturating_add(by);
    }
}

impl Clock for ManualClock {
    fn now(&self) -> Duration {
        *self.0.lock()
    }

    fn unix_time(&self) -> Duration {
        self.now()
    }
}

impl Default for ManualClock {
    fn default() -> Self {
        Self::new()
    }
}

impl fmt::Debug for ManualClock {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("ManualClock").field(&self.now()).finish()
    }
}

impl std::panic::UnwindSafe for ManualClock {}
impl std::panic::RefUnwindSafe for ManualClock {}
