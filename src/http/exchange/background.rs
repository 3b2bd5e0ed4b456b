//! `stale-while-revalidate` (RFC 5861 §3): the client is answered from the store, and its request
//! goes on to the origin in a task.

use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;

use http::{Request, Response};
use tower_service::Service;

use super::Exchange;
use super::fetch::Ending;
use crate::http::body::AnyBody;
use crate::http::rules::{Lookup, Reuse};
use crate::http::runtime::{self, Timer};
use crate::http::store::{Attempt, Plan, Store, Stored};

/// No client waits for these tasks, so nothing else would slow their start.
const MAX_TASKS: usize = 256;

impl<S, B, R> Exchange<S, B>
where
    S: Service<Request<B>, Response = Response<R>, Future: Send> + Clone + Send + 'static,
    B: Send + 'static,
    R: AnyBody,
{
    /// The time limit for a task. `None` if the client must wait for the revalidation.
    pub(super) fn timer_for_background(
        &self,
        stale: &Stored,
        lookup: &Lookup,
        now: Duration,
    ) -> Option<Timer> {
        // A `HEAD` cannot become a `GET`: a router may have chosen its handler already.
        let is_allowed =
            !lookup.is_head && stale.head.allows(Reuse::WhileRevalidating, lookup, now);
        is_allowed.then(|| self.store.runtime.timer(Attempt::TIME_LIMIT))?
    }

    /// Does nothing if a revalidation is under way or has just failed, or too many tasks run.
    pub(super) fn revalidate_in_background(
        mut self,
        stale: Arc<Stored>,
        lookup: &Lookup,
        time_limit: Timer,
    ) {
        let Some(permit) = TaskPermit::take(&self.store) else { return };
        let Some(attempt) = Attempt::start(&self.store, &stale) else { return };
        let lookup = Arc::new(lookup.for_whole_response());
        *self.request.headers_mut() = lookup.headers.clone();
        runtime::spawn(async move {
            runtime::before(Some(time_limit), self.revalidate(lookup)).await;
            drop((attempt, permit));
        });
    }

    async fn revalidate(self, lookup: Arc<Lookup>) {
        let body = match self.store.plan(&lookup, None, true) {
            Plan::Hit(_) | Plan::Bypass => None,
            Plan::Wait(fetch, _) => {
                fetch.outcome(None).await;
                None
            }
            Plan::Fetch(lease, request) => match self.fetch(&lookup, lease, &request).await {
                Ok(Ending::Fetched(fetched)) => fetched.response.body().as_shared().cloned(),
                Ok(Ending::Outage(..)) | Err(_) => None,
            },
        };
        if let Some(body) = body {
            body.fill().await;
        }
    }
}

struct TaskPermit(Arc<Store>);

impl TaskPermit {
    fn take(store: &Arc<Store>) -> Option<Self> {
        let permit = Self(Arc::clone(store));
        (store.background_tasks.fetch_add(1, Relaxed) < MAX_TASKS).then_some(permit)
    }
}

impl Drop for TaskPermit {
    fn drop(&mut self) {
        self.0.background_tasks.fetch_sub(1, Relaxed);
    }
}
