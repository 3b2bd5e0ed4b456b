//! Answering the client whose request goes to the origin.

use std::sync::Arc;

use http::{Request, Response, StatusCode};
use http_body::Body;
use tower_service::Service;

use super::Exchange;
use super::background::Adoptable;
use super::fetch::{Ending, Outage};
use super::fill::Fetched;
use crate::http::answer;
use crate::http::body::{AnyBody, CacheBody};
use crate::http::cache_status::{CacheStatus, Reason};
use crate::http::rules::{self, Lookup, Validators};
use crate::http::store::{Fetch, Lease, OriginRequest, Outcome, Store, Stored, Wait, count};

impl<S, B, R> Exchange<S, B>
where
    S: Service<Request<B>, Response = Response<R>, Future: Send> + Clone + Send + 'static,
    B: Send + 'static,
    R: AnyBody,
{
    /// Fetches a response, and fits it to the conditions and range that were kept from the origin.
    pub(super) async fn lead(
        self,
        lookup: &Lookup,
        lease: Lease,
        request: OriginRequest,
    ) -> Result<Response<CacheBody>, S::Error> {
        let (store, fetch) = (Arc::clone(&self.store), Arc::clone(&lease.fetch));
        count(&store.counters.misses);
        let reason = request.reason;
        let must_tailor = request.drops_conditions || request.drops_range;
        let as_sent = if request.drops_range { self.duplicate() } else { None };
        let work = Some(Box::pin(self.fetch(lease, request)) as _);
        let ending = Adoptable { store: Arc::clone(&store), fetch: Arc::clone(&fetch), work };
        let Fetched { mut response, status, is_stored, is_renewed } = match ending.await? {
            Ending::Fetched(fetched) => fetched,
            Ending::Outage(outage) => return Ok(stand_in(&store, outage, lookup, reason)),
        };
        if is_renewed {
            count(&store.counters.revalidated);
        }

        let validators = Validators::of(response.headers());
        let gets_304 =
            must_tailor && answer::is_not_modified(response.status(), &validators, lookup);
        let hides_range = status == StatusCode::OK && rules::may_hide_ranges(response.headers());
        let as_sent = as_sent.filter(|_| hides_range && !gets_304);
        let body = response.body().as_shared().cloned();
        // The body is awaited if this client will not read it, or if a page could stand in for it:
        // once the headers have gone out, a body that breaks can only break for the client too.
        if body.is_some()
            && (gets_304 || as_sent.is_some() || store.stand_in(lookup).is_some())
            && let Some(stale) = await_body(&store, fetch).await
        {
            return Ok(stand_in(&store, Outage(stale, Some(status)), lookup, reason));
        }
        let stored = is_stored && body.as_ref().is_none_or(|body| body.is_kept());
        let whole_length = body.and_then(|body| body.length());
        // The client's range counts bytes before compression, so only the origin can cut it. The
        // first call has filled the cache, and later requests for a range go straight on.
        if let Some(as_sent) = as_sent.filter(|_| whole_length.is_some()) {
            drop(response);
            let response = as_sent.pass_silently().await?;
            let status = response.status();
            return Ok(CacheStatus::Forwarded { reason, status, stored: false }.add_to(response));
        }
        if must_tailor {
            let length = whole_length.or(rules::content_length(response.headers()));
            let length = length.or(response.body().size_hint().exact());
            answer::tailor(&mut response, &validators, length, lookup);
        }
        Ok(CacheStatus::Forwarded { reason, status, stored }.add_to(response))
    }
}

/// Returns the response that stands in, if the body breaks or stalls and there is one.
async fn await_body(store: &Store, fetch: Arc<Fetch>) -> Option<Arc<Stored>> {
    let lookup = Arc::clone(&fetch.leader);
    let wait = Wait::new(fetch, Arc::clone(&lookup), store.now());
    let outcome = wait.outcome(store, store.settings.stall_limit()).await;
    matches!(outcome, Outcome::Stalled | Outcome::Failed).then(|| store.stand_in(&lookup))?
}

fn stand_in(
    store: &Store,
    Outage(stale, status): Outage,
    lookup: &Lookup,
    reason: Reason,
) -> Response<CacheBody> {
    let now = store.now();
    let seconds_left = stale.head.freshness.seconds_left(now);
    let response = answer::from_store(store, &stale, lookup, now);
    CacheStatus::StoodIn { reason, status, seconds_left }.add_to(response)
}
