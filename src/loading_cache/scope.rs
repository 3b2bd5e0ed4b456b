//! What a call knows about the loader that it is made from.

use std::future::poll_fn;
use std::iter;
use std::pin::pin;
use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::{Arc, Weak};

use crate::loads::{LoadId, nesting};

tokio::task_local! {
    static CURRENT: Arc<Scope>;
}

/// One call of a loader.
pub(super) struct Scope {
    loads: Vec<LoadId>,
    /// The call of another loader that started this one, for as long as it waits.
    started_by: Weak<NestedWait>,
    /// How many of the loader's calls are waiting for other loads, of any cache.
    waits: AtomicUsize,
}

impl Scope {
    pub(super) fn new(loads: Vec<LoadId>, started_by: Option<&Arc<NestedWait>>) -> Arc<Self> {
        let started_by = started_by.map_or_else(Weak::new, Arc::downgrade);
        Arc::new(Self { loads, started_by, waits: AtomicUsize::new(0) })
    }

    /// Runs the loader, so that the calls it makes can find this scope.
    pub(super) async fn enter<T>(self: &Arc<Self>, loader: impl Future<Output = T>) -> T {
        let mut loader = pin!(CURRENT.scope(Arc::clone(self), loader));
        poll_fn(|context| nesting::inside_all(&self.loads, || loader.as_mut().poll(context))).await
    }

    pub(super) fn is_waiting_for_a_load(&self) -> bool {
        self.waits.load(Relaxed) > 0
    }
}

/// Held by a call that a loader makes, while it waits for other loads.
pub(super) struct NestedWait {
    scope: Arc<Scope>,
}

impl NestedWait {
    /// `None` outside a loader.
    pub(super) fn begin() -> Option<Arc<Self>> {
        let scope = CURRENT.try_with(Arc::clone).ok()?;
        scope.waits.fetch_add(1, Relaxed);
        Some(Arc::new(Self { scope }))
    }

    /// Whether `load` cannot end before this call does.
    pub(super) fn holds_up(self: &Arc<Self>, load: LoadId) -> bool {
        iter::successors(Some(Arc::clone(self)), |wait| wait.scope.started_by.upgrade())
            .any(|wait| wait.scope.loads.contains(&load))
    }
}

impl Drop for NestedWait {
    fn drop(&mut self) {
        self.scope.waits.fetch_sub(1, Relaxed);
    }
}
