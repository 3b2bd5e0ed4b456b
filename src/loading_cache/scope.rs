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

/// Tells one cache from another. It is the cache's address.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) struct CacheId(pub(super) usize);

/// One call of a loader.
pub(super) struct Scope {
    cache: CacheId,
    loads: Vec<LoadId>,
    /// The call of another loader that started this one, for as long as it waits.
    started_by: Weak<NestedWait>,
    /// How many of the loader's calls are waiting for loads of its own cache.
    waits_in_own_cache: AtomicUsize,
}

impl Scope {
    pub(super) fn new(
        cache: CacheId,
        loads: Vec<LoadId>,
        started_by: Option<&Arc<NestedWait>>,
    ) -> Arc<Self> {
        let started_by = started_by.map_or_else(Weak::new, Arc::downgrade);
        Arc::new(Self { cache, loads, started_by, waits_in_own_cache: AtomicUsize::new(0) })
    }

    /// Runs the loader, so that the calls it makes can find this scope.
    pub(super) async fn enter<T>(self: &Arc<Self>, loader: impl Future<Output = T>) -> T {
        let mut loader = pin!(CURRENT.scope(Arc::clone(self), loader));
        poll_fn(|context| nesting::inside_all(&self.loads, || loader.as_mut().poll(context))).await
    }

    pub(super) fn is_waiting_in_own_cache(&self) -> bool {
        self.waits_in_own_cache.load(Relaxed) > 0
    }
}

/// Held by a call that a loader makes, while it waits for other loads.
pub(super) struct NestedWait {
    scope: Arc<Scope>,
    is_in_own_cache: bool,
}

impl NestedWait {
    /// `None` outside a loader.
    pub(super) fn begin(cache: CacheId) -> Option<Arc<Self>> {
        let scope = CURRENT.try_with(Arc::clone).ok()?;
        let is_in_own_cache = scope.cache == cache;
        scope.waits_in_own_cache.fetch_add(is_in_own_cache.into(), Relaxed);
        Some(Arc::new(Self { scope, is_in_own_cache }))
    }

    /// Whether `load` cannot end before this call does.
    pub(super) fn holds_up(self: &Arc<Self>, load: LoadId) -> bool {
        iter::successors(Some(Arc::clone(self)), |wait| wait.scope.started_by.upgrade())
            .any(|wait| wait.scope.loads.contains(&load))
    }
}

impl Drop for NestedWait {
    fn drop(&mut self) {
        self.scope.waits_in_own_cache.fetch_sub(self.is_in_own_cache.into(), Relaxed);
    }
}
