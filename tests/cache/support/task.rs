//! Futures polled by hand, so that a test decides the order of a race.

use std::pin::Pin;
use std::sync::Arc;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::SeqCst;
use std::task::{Context, Poll, Wake, Waker};

use futures_lite::future;

#[derive(Default)]
struct Woken(AtomicBool);

impl Wake for Woken {
    fn wake(self: Arc<Self>) {
        self.0.store(true, SeqCst);
    }
}

/// A future that has started and is not done. Dropping it cancels it.
pub struct Task<'a, T> {
    future: Pin<Box<dyn Future<Output = T> + 'a>>,
    woken: Arc<Woken>,
}

impl<'a, T> Task<'a, T> {
    #[track_caller]
    pub fn start(future: impl Future<Output = T> + 'a) -> Self {
        let mut task = Self { future: Box::pin(future), woken: Arc::default() };
        assert!(task.poll().is_pending(), "the task did not wait");
        task
    }

    /// Uses a new waker each time, as a task that moves between executors would.
    pub fn poll(&mut self) -> Poll<T> {
        self.woken = Arc::default();
        let waker = Waker::from(Arc::clone(&self.woken));
        self.future.as_mut().poll(&mut Context::from_waker(&waker))
    }

    pub fn is_woken(&self) -> bool {
        self.woken.0.load(SeqCst)
    }

    /// Polls for as long as an executor would, and expects the task to end.
    #[track_caller]
    pub fn finish(mut self) -> T {
        loop {
            assert!(self.is_woken(), "the task would wait for ever");
            if let Poll::Ready(output) = self.poll() {
                return output;
            }
        }
    }
}

/// A loader that pauses once before it gives its output.
pub async fn paused<T>(output: T) -> T {
    future::yield_now().await;
    output
}

/// A loader that must not run.
pub async fn unused<T>() -> T {
    panic!("a second loader ran")
}
