//! The grace period: how long a loader waits before the cache suspects a deadlock or a hang.

use std::time::Duration;

use futures_timer::Delay;
use tokio::runtime::Handle;
use tokio::time::Instant;

use super::Scheduler;
use crate::loading_cache::patience;

const LONGEST_GRACE: Duration = Duration::from_secs(1);

impl Scheduler {
    pub(in crate::loading_cache) fn grace(&self) -> Duration {
        self.timeout.map_or(LONGEST_GRACE, |timeout| LONGEST_GRACE.min(timeout / 2))
    }

    /// A cache without a timeout must work on a runtime without timers. tokio reports their absence
    /// only by a panic, which may abort the process, so such a cache uses a timer thread. The
    /// exceptions are WebAssembly, which has no threads, and tests in tokio's paused time.
    pub(in crate::loading_cache) async fn sleep(&self, span: Duration) {
        if (self.timeout.is_some() || cfg!(target_family = "wasm") || is_time_paused())
            && let Ok(runtime) = Handle::try_current()
            && patience::try_sleep_until(&runtime, Instant::now() + span).await
        {
            return;
        }
        Delay::new(span).await;
    }
}

/// Whether tokio's clock stands still while the system's ticks once.
fn is_time_paused() -> bool {
    let (before, system) = (Instant::now(), std::time::Instant::now());
    while std::time::Instant::now() == system {}
    Instant::now() == before
}
