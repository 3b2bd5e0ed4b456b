//! The limit on how many loaders run at once.

use std::future::poll_fn;
use std::mem;
use std::pin::pin;
use std::task::Poll;

use futures_lite::future;
use tokio::sync::{Mutex, Semaphore, SemaphorePermit};

use super::scope::Scope;

pub(super) struct Limit {
    turns: Semaphore,
    /// Held by the one refresh that is in the queue for `turns`. A miss therefore finds at most one
    /// refresh ahead of it, and refreshes still advance under a stream of misses.
    next_refresh: Mutex<()>,
}

/// The right to run a loader.
pub(super) struct Turn<'limit> {
    limit: &'limit Limit,
    permit: SemaphorePermit<'limit>,
}

impl Limit {
    pub(super) fn new(loads: usize) -> Self {
        let turns = Semaphore::new(loads.min(Semaphore::MAX_PERMITS));
        Self { turns, next_refresh: Mutex::new(()) }
    }

    pub(super) async fn turn(&self) -> Turn<'_> {
        let permit = self.turns.acquire().await.expect("the semaphore is never closed");
        Turn { limit: self, permit }
    }

    /// Gives way to misses until `is_awaited` is ready, as it is once the old value has gone and a
    /// caller waits for the refresh.
    pub(super) async fn turn_to_refresh(&self, is_awaited: impl Future<Output = ()>) -> Turn<'_> {
        let promoted = async {
            is_awaited.await;
            None
        };
        let _next = future::or(async { Some(self.next_refresh.lock().await) }, promoted).await;
        self.turn().await
    }
}

impl Turn<'_> {
    /// Polls `loader` only while it has a turn. It gives that up while it waits for another load,
    /// which may itself be waiting for one, directly or through another cache.
    pub(super) async fn run<T>(mut self, scope: &Scope, loader: impl Future<Output = T>) -> T {
        let mut loader = pin!(loader);
        loop {
            let until_nested = poll_fn(|context| match loader.as_mut().poll(context) {
                Poll::Pending if scope.is_waiting_for_a_load() => Poll::Ready(None),
                poll => poll.map(Some),
            });
            if let Some(output) = until_nested.await {
                return output;
            }
            let Self { limit, permit } = self;
            drop(permit);
            next_wake().await;
            self = limit.turn().await;
        }
    }
}

/// Ready when the task is next polled. It asks for no wake-up: the loader has.
fn next_wake() -> impl Future<Output = ()> {
    let mut has_slept = false;
    poll_fn(
        move |_| if mem::replace(&mut has_slept, true) { Poll::Ready(()) } else { Poll::Pending },
    )
}
