//! Sources of time.

use std::fmt;
use std::sync::{Arc, LazyLock};
use std::time::{Duration, Instant, SystemTime};

use crate::sync::Mutex;

/// A monotonic source of time, for [`Builder::clock`](crate::Builder::clock).
///
/// The default reads [`Instant`]. A cache reads its clock only once it uses expiry or refresh.
pub trait Clock: Send + Sync + 'static {
    /// The time since a fixed moment of the clock's choosing. It must never decrease.
    ///
    /// This runs under a shard's lock, and must not call the cache.
    fn now(&self) -> Duration;

    /// The time since the Unix epoch, by which a snapshot's age is told across restarts. The
    /// default reads [`SystemTime`].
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

pub(crate) struct SystemClock;

impl Clock for SystemClock {
    fn now(&self) -> Duration {
        static ORIGIN: LazyLock<Instant> = LazyLock::new(Instant::now);
        ORIGIN.elapsed()
    }
}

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
