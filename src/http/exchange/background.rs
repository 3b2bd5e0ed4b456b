//! Fetches that no client waits for: those of `stale-while-revalidate` (RFC 5861 §3), and those
//! whose client has left.

use std::pin::Pin;
use std::sync::Arc;
use std::task::{Context, Poll};
use std::thread;
use std::time::Duration;

use http::{Request, Response};
use tower_service::Service;

use super::Exchange;
use super::fetch::Ending;
use crate::http::body::AnyBody;
use crate::http::rules::{self, Lookup, Reuse};
use crate::http::runtime::{TIME_LIMIT, Timer};
use crate::http::store::{Attempt, Company, Fetch, Outcome, Plan, Store, Stored};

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
        let is_allowed = !lookup.is_head
            && stale.head.allows(Reuse::WhileRevalidating, lookup, now)
            && !self.store.expects_own_answer(lookup, stale);
        is_allowed.then(|| self.store.runtime.timer(TIME_LIMIT))?
    }

    /// Does nothing if a revalidation is under way or has just failed, or too many tasks run.
    pub(super) fn revalidate_in_background(
        mut self,
        stale: &Arc<Stored>,
        lookup: &Lookup,
        time_limit: Timer,
    ) {
        let Some(permit) = self.store.revalidations.permit() else { return };
        let Some(attempt) = Attempt::start(&self.store, stale) else { return };
        let lookup = Arc::new(lookup.for_whole_response());
        rules::remove_range(self.request.headers_mut());
        rules::remove_conditions(self.request.headers_mut());
        permit.spawn(time_limit, async move {
            let store = Arc::clone(&self.store);
            match store.plan(&lookup, &Company::Anyone) {
                Plan::Hit(_) | Plan::Bypass => {}
                Plan::Wait(wait, _) => {
                    if let Outcome::Flowing(_, body) = wait.outcome(&store, TIME_LIMIT).await {
                        body.fill().await;
                    }
                }
                Plan::Fetch(lease, request) => fill_store(self.fetch(lease, request)).await,
            }
            drop(attempt);
        });
    }
}

async fn fill_store<E>(fetch: impl Future<Output = Result<Ending, E>>) {
    let body = match fetch.await {
        Ok(Ending::Fetched(fetched)) => fetched.response.into_body().into_shared(),
        Ok(Ending::Outage(..)) | Err(_) => None,
    };
    if let Some(body) = body {
        body.fill().await;
    }
}

/// Gives a task the rest of a fetch whose client has left, if it is worth finishing and there is a
/// runtime. Otherwise a page that takes longer than its clients wait would never be stored.
pub(super) fn adopt(store: &Store, fetch: &Fetch, rest: impl Future<Output = ()> + Send + 'static) {
    if !thread::panicking()
        && fetch.is_worth_finishing()
        && let Some(time_limit) = store.runtime.timer(TIME_LIMIT.max(store.settings.max_wait))
        && let Some(permit) = store.orphans.permit()
    {
        permit.spawn(time_limit, rest);
    }
}

type Work<E> = Pin<Box<dyn Future<Output = Result<Ending, E>> + Send>>;

/// A client's fetch, which is [adopted](adopt) if it is dropped before the headers have come.
pub(super) struct Adoptable<E: 'static> {
    pub(super) store: Arc<Store>,
    pub(super) fetch: Arc<Fetch>,
    pub(super) work: Option<Work<E>>,
}

impl<E> Future for Adoptable<E> {
    type Output = Result<Ending, E>;

    fn poll(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<Self::Output> {
        // The work is put back only while it is pending, so one that has panicked is not adopted.
        let mut work = self.work.take().expect("polled after completion");
        let polled = work.as_mut().poll(cx);
        self.work = polled.is_pending().then_some(work);
        polled
    }
}

impl<E> Drop for Adoptable<E> {
    fn drop(&mut self) {
        if let Some(work) = self.work.take() {
            adopt(&self.store, &self.fetch, fill_store(work));
        }
    }
}
