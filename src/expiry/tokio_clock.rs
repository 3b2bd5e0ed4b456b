//! A clock that follows tokio's.

use std::sync::Arc;
use std::time::{Duration, SystemTime};

use parking_lot::Mutex;
use tokio::time::Instant;

use super::Clock;

/// A clock for tests that follows tokio's, so that values expire under `tokio::time::pause`. Needs
/// the feature `tokio`. Make it and use it inside the runtime whose time is paused.
///
/// ```
/// use std::time::Duration;
/// use sharded_lfu::{ShardedLfu, TokioClock};
///
/// # #[tokio::main(flavor = "current_thread", start_paused = true)]
/// # async fn main() {
/// let cache = ShardedLfu::builder(10).clock(TokioClock::new()).build();
/// cache.insert_with_ttl("token", 1, Duration::from_secs(3600));
/// tokio::time::sleep(Duration::from_secs(3600)).await;
/// assert_eq!(cache.get("token"), None);
/// # }
/// ```
#[derive(Clone, Debug)]
pub struct TokioClock {
    origin: Instant,
    origin_unix_time: Duration,
    /// A thread outside a paused runtime is told the real time, which may be earlier than this.
    latest: Arc<Mutex<Duration>>,
}

impl TokioClock {
    /// Creates a clock that starts at zero.
    #[must_use]
    pub fn new() -> Self {
        let origin_unix_time = SystemTime::UNIX_EPOCH.elapsed().unwrap_or_default();
        Self { origin: Instant::now(), origin_unix_time, latest: Arc::default() }
    }
}

impl Clock for TokioClock {
    fn now(&self) -> Duration {
        let mut latest = self.latest.lock();
        *latest = self.origin.elapsed().max(*latest);
        *latest
    }

    fn unix_time(&self) -> Duration {
        self.origin_unix_time.saturating_add(self.now())
    }
}

impl Default for TokioClock {
    fn default() -> Self {
        Self::new()
    }
}

impl std::panic::UnwindSafe for TokioClock {}
impl std::panic::RefUnwindSafe for TokioClock {}
