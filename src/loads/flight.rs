//! Passing one load's outcome to everyone who waits for it.

use std::any::Any;
use std::collections::BTreeMap;
use std::mem;
use std::pin::Pin;
use std::sync::Arc;
use std::task::{Context, Poll, Waker};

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

impl<V> Outcome<V> {
    /// Another load has taken this one's place. That is a failure of a type which no waiter takes,
    /// so all of them ask again, whatever becomes of the old leader.
    pub(crate) fn taken_over() -> Self {
        struct TakenOver;
        Self::Failed(Arc::new(TakenOver))
    }
}

struct Shared<V> {
    outcome: Option<Outcome<V>>,
    /// By the waiter's seniority, so that a cancelled waiter can take its own away.
    wakers: BTreeMap<u64, Waker>,
}

/// The leader's end. Dropped without an outcome, it is abandoned.
pub(crate) struct Flight<V> {
    shared: Arc<Mutex<Shared<V>>>,
}

impl<V> Flight<V> {
    pub(super) fn new() -> Self {
        Self { shared: Arc::new(Mutex::new(Shared { outcome: None, wakers: BTreeMap::new() })) }
    }

    pub(super) fn join(&self, seniority: u64) -> Waiter<V> {
        Waiter { shared: Arc::clone(&self.shared), seniority }
    }

    pub(super) fn has_waiters(&self) -> bool {
        Arc::strong_count(&self.shared) > 1
    }

    /// The first outcome stands.
    pub(crate) fn complete(&self, outcome: Outcome<V>) {
        let mut shared = self.shared.lock();
        let is_loaded = matches!(shared.outcome.get_or_insert(outcome), Outcome::Loaded(_));
        let wakers = mem::take(&mut shared.wakers);
        drop(shared);
        wake_all(wakers, is_loaded);
    }
}

/// After a load that gave no value, the first waiter to run leads the next one. That should be a
/// new arrival: the oldest is about to give up, which would cancel its load in turn, and so on for
/// ever. Executors run either the first or the last task that was woken, so both of those are new.
/// All are woken, because any one of them might never be polled again.
fn wake_all(wakers: BTreeMap<u64, Waker>, is_loaded: bool) {
    let mut wakers = Vec::from_iter(wakers.into_values());
    if !is_loaded && !wakers.is_empty() {
        // The newest goes first, and the second newest last. The rest stay between them, newest first.
        wakers.reverse();
        let rest = &mut wakers[1..];
        rest.rotate_left(rest.len().min(1));
    }
    let mut first_panic = FirstPanic::default();
    wakers.into_iter().for_each(|waker| first_panic.catch(|| waker.wake()));
    first_panic.resume();
}

impl<V> Drop for Flight<V> {
    fn drop(&mut self) {
        self.complete(Outcome::Abandoned);
    }
}

pub(crate) struct Waiter<V> {
    shared: Arc<Mutex<Shared<V>>>,
    seniority: u64,
}

impl<V> Waiter<V> {
    pub(crate) fn seniority(&self) -> u64 {
        self.seniority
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
        let _previous = shared.wakers.insert(self.seniority, waker);
        drop(shared);
        Poll::Pending
    }
}

impl<V> Drop for Waiter<V> {
    fn drop(&mut self) {
        let _waker = self.shared.lock().wakers.remove(&self.seniority);
    }
}
