//! The runtime that the connections run on, and waiting for it from elsewhere.

use std::sync::Arc;
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;

use futures_lite::FutureExt;
use futures_timer::Delay;
use tokio::runtime::Handle;
use tokio::task::{self, JoinHandle};

use crate::redis::{Error, ErrorKind};

/// The timeout is waited out in this many steps, so that one pause of the whole process is not taken
/// for an idle runtime.
const STEPS: u32 = 4;

pub(in crate::redis) struct Home {
    runtime: Handle,
    timeout: Duration,
    /// Rises whenever one of our tasks runs there.
    pulses: AtomicU64,
    /// What `pulses` was when the runtime was last found idle.
    idle_at: AtomicU64,
}

impl Home {
    pub(in crate::redis) fn new(runtime: Handle, timeout: Duration) -> Arc<Self> {
        Arc::new(Self { runtime, timeout, pulses: 0.into(), idle_at: u64::MAX.into() })
    }

    pub(in crate::redis) fn spawn<T: Send + 'static>(
        &self,
        task: impl Future<Output = T> + Send + 'static,
    ) -> JoinHandle<T> {
        self.runtime.spawn(task)
    }

    /// Notes that the runtime is running.
    pub(in crate::redis) fn pulse(&self) {
        self.pulses.fetch_add(1, Relaxed);
    }

    /// Whether the runtime was found not to be running, and has run none of our tasks since.
    pub(in crate::redis) fn is_idle(&self) -> bool {
        self.pulses.load(Relaxed) == self.idle_at.load(Relaxed)
    }

    /// Waits for work that the runtime has to do, or fails if the runtime is not running. Its own
    /// timers stop with it, and the caller may have none, so this uses a timer thread.
    pub(in crate::redis) async fn attend<T>(
        self: &Arc<Self>,
        work: impl Future<Output = T>,
    ) -> Result<T, Error> {
        let is_at_home = task::try_id().is_some()
            && Handle::try_current().is_ok_and(|current| current.id() == self.runtime.id());
        if is_at_home {
            return Ok(work.await);
        }
        async { Ok(work.await) }.or(async { Err(self.until_idle().await) }).await
    }

    /// Ends once the runtime has run none of our tasks for a whole timeout.
    async fn until_idle(self: &Arc<Self>) -> Error {
        let (mut pulses, mut quiet_steps) = (self.pulses.load(Relaxed), 0);
        while quiet_steps < STEPS {
            Delay::new(self.timeout / STEPS).await;
            let before = std::mem::replace(&mut pulses, self.pulses.load(Relaxed));
            quiet_steps = if pulses == before { quiet_steps + 1 } else { 0 };
            if quiet_steps == 1 {
                // Our tasks may just have had nothing to do, so the runtime is given one.
                let home = Arc::clone(self);
                self.spawn(async move { home.pulse() });
            }
        }
        self.idle_at.store(pulses, Relaxed);
        let message = "the runtime that connected to Redis is not running its tasks";
        Error::new(ErrorKind::TimedOut, message)
    }
}
