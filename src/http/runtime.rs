//! Timers and tasks, from the caller's tokio runtime if the feature is on and there is one.

use std::future::{pending, poll_fn};
use std::pin::{Pin, pin};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering::Relaxed};
use std::task::Poll;
use std::time::Duration;

/// How long a task may run.
pub(super) const TIME_LIMIT: Duration = Duration::from_secs(60);

/// No client waits for a task, so without a limit they would pile up while the origin hangs.
const MAX_TASKS: usize = 256;

pub(super) type Timer = Pin<Box<dyn Future<Output = ()> + Send>>;

/// Finds the runtime anew at each use, since one layer may serve on several.
#[derive(Default)]
pub(super) struct Runtime {
    lacks_timers: AtomicBool,
}

impl Runtime {
    /// `None` if there is no runtime to use. If there is, a task can be spawned too.
    pub(super) fn timer(&self, duration: Duration) -> Option<Timer> {
        if self.lacks_timers.load(Relaxed) || !backend::is_present() {
            return None;
        }
        let timer = backend::timer(duration);
        if timer.is_none() {
            self.lacks_timers.store(true, Relaxed);
        }
        timer
    }
}

/// A bounded number of tasks.
#[derive(Default)]
pub(super) struct Tasks(Arc<AtomicUsize>);

/// The right to start one task.
pub(super) struct Permit(Arc<AtomicUsize>);

impl Tasks {
    pub(super) fn permit(&self) -> Option<Permit> {
        let permit = Permit(Arc::clone(&self.0));
        (self.0.fetch_add(1, Relaxed) < MAX_TASKS).then_some(permit)
    }
}

impl Permit {
    /// Runs the task until `time_limit` ends. Having a timer proves that there is a runtime.
    pub(super) fn spawn(
        self,
        mut time_limit: Timer,
        task: impl Future<Output = ()> + Send + 'static,
    ) {
        backend::spawn(async move {
            before(Some(&mut time_limit), task).await;
            drop(self);
        });
    }
}

impl Drop for Permit {
    fn drop(&mut self) {
        self.0.fetch_sub(1, Relaxed);
    }
}

/// `None` if the timer ends first.
pub(super) async fn before<T>(
    timer: Option<&mut Timer>,
    work: impl Future<Output = T>,
) -> Option<T> {
    let expiry = async {
        match timer {
            Some(timer) => timer.await,
            None => pending().await,
        }
        None
    };
    first(async { Some(work.await) }, expiry).await
}

/// The output of whichever ends first, and of `one` if both do.
pub(super) async fn first<T>(one: impl Future<Output = T>, other: impl Future<Output = T>) -> T {
    let (mut one, mut other) = (pin!(one), pin!(other));
    poll_fn(|cx| match one.as_mut().poll(cx) {
        Poll::Pending => other.as_mut().poll(cx),
        ready => ready,
    })
    .await
}

#[cfg(feature = "tokio")]
mod backend {
    use std::panic::catch_unwind;
    use std::time::Duration;

    use tokio::runtime::Handle;

    use super::Timer;

    pub(super) fn is_present() -> bool {
        Handle::try_current().is_ok()
    }

    /// A panic is the only way in which tokio tells that a runtime was built without timers.
    pub(super) fn timer(duration: Duration) -> Option<Timer> {
        Some(Box::pin(catch_unwind(|| tokio::time::sleep(duration)).ok()?))
    }

    pub(super) fn spawn(task: impl Future<Output = ()> + Send + 'static) {
        tokio::spawn(task);
    }
}

#[cfg(not(feature = "tokio"))]
mod backend {
    use std::time::Duration;

    use super::Timer;

    pub(super) fn is_present() -> bool {
        false
    }

    pub(super) fn timer(_: Duration) -> Option<Timer> {
        None
    }

    pub(super) fn spawn(_: impl Future<Output = ()> + Send + 'static) {
        unreachable!("a task is spawned only with a timer, and there is none");
    }
}
