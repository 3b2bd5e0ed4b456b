//! Timers and tasks, from the caller's tokio runtime if the feature is on and there is one.

use std::future::poll_fn;
use std::pin::{Pin, pin};
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::task::Poll;
use std::time::Duration;

pub(super) type Timer = Pin<Box<dyn Future<Output = ()> + Send>>;

/// Finds the runtime anew at each use, since one layer may serve on several.
#[derive(Default)]
pub(super) struct Runtime {
    lacks_timers: AtomicBool,
}

impl Runtime {
    /// `None` if there is no runtime to use. If there is, [`spawn`] works too.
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

/// `None` if the timer ends first.
pub(super) async fn before<T>(
    mut timer: Option<Timer>,
    work: impl Future<Output = T>,
) -> Option<T> {
    let mut work = pin!(work);
    poll_fn(|cx| match (work.as_mut().poll(cx), &mut timer) {
        (Poll::Ready(output), _) => Poll::Ready(Some(output)),
        (Poll::Pending, Some(timer)) => timer.as_mut().poll(cx).map(|()| None),
        (Poll::Pending, None) => Poll::Pending,
    })
    .await
}

pub(super) use self::backend::spawn;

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

    pub(crate) fn spawn(task: impl Future<Output = ()> + Send + 'static) {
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

    pub(crate) fn spawn(_: impl Future<Output = ()> + Send + 'static) {
        unreachable!("a task is spawned only with a timer, and there is none");
    }
}
