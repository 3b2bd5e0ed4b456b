//! Passing one load's outcome to everyone who waits for it.

use std::any::Any;
use std::collections::BTreeMap;
use std::mem;
use std::pin::Pin;
use std::sync::Arc;
use std::task::{Context, Poll, Waker};

use super::LoadId;
use crate::removal::FirstPanic;
use crate::sync::Mutex;

#[derive(Clone)]
pub(crate) enum Outcome<V> {
    Loaded(V),
    /// The source has no value for the key.
    Absent,
    /// Callers of one key may use different error types.
    Failed(Arc<dyn Any + Send + Sync>),
    /// The leader gave up, panicked or was cancelled.
    Abandoned,
}

struct Shared<V> {
    outcome: Option<Outcome<V>>,
    /// By the waiter's number, so that a cancelled waiter can take its own away.
    wakers: BTreeMap<u64, Waker>,
    /// A leader that wants to hear when somebody begins to wait.
    on_wait: Option<Waker>,
}

/// The leader's end. Dropped without an outcome, it is abandoned.
pub(super) struct Flight<V> {
    shared: Arc<Mutex<Shared<V>>>,
    waiters: u64,
}

impl<V> Flight<V> {
    pub(super) fn new() -> Self {
        let shared = Shared { outcome: None, wakers: BTreeMap::new(), on_wait: None };
        Self { shared: Arc::new(Mutex::new(shared)), waiters: 0 }
    }

    pub(super) fn join(&mut self, load: LoadId) -> Waiter<V> {
        self.waiters += 1;
        Waiter { shared: Arc::clone(&self.shared), number: self.waiters, load }
    }

    /// The first outcome stands.
    pub(super) fn complete(&self, outcome: Outcome<V>) {
        let mut shared = self.shared.lock();
        shared.outcome.get_or_insert(outcome);
        let wakers = mem::take(&mut shared.wakers);
        drop(shared);
        let mut first_panic = FirstPanic::default();
        wakers.into_values().for_each(|waker| first_panic.catch(|| waker.wake()));
        first_panic.resume();
    }
}

impl<V> Drop for Flight<V> {
    fn drop(&mut self) {
        self.complete(Outcome::Abandoned);
    }
}

pub(crate) struct Waiter<V> {
    shared: Arc<Mutex<Shared<V>>>,
    number: u64,
    #[cfg_attr(not(feature = "tokio"), expect(dead_code))]
    load: LoadId,
}

#[cfg(feature = "tokio")]
impl<V> Waiter<V> {
    pub(crate) fn load(&self) -> LoadId {
        self.load
    }

    /// For the leader: ready once a caller is waiting for the outcome.
    pub(crate) fn poll_others(&self, context: &Context<'_>) -> Poll<()> {
        let waker = context.waker().clone();
        let mut shared = self.shared.lock();
        if !shared.wakers.is_empty() {
            return Poll::Ready(());
        }
        let _previous = shared.on_wait.replace(waker);
        drop(shared);
        Poll::Pending
    }
}

impl<V: Clone> Future for Waiter<V> {
    type Output = Outcome<V>;

    fn poll(self: Pin<&mut Self>, context: &mut Context<'_>) -> Poll<Outcome<V>> {
        // Cloning and dropping a waker run the executor's code, so both happen unlocked.
        let waker = context.waker().clone();
        let mut shared = self.shared.lock();
        if let Some(outcome) = &shared.outcome {
            return Poll::Ready(outcome.clone());
        }
        let _previous = shared.wakers.insert(self.number, waker);
        let leader = shared.on_wait.take();
        drop(shared);
        if let Some(leader) = leader {
            leader.wake();
        }
        Poll::Pending
    }
}

impl<V> Drop for Waiter<V> {
    fn drop(&mut self) {
        let _waker = self.shared.lock().wakers.remove(&self.number);
    }
}
