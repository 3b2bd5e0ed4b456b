//! Sending a miss to the origin, and answering its client from what comes back.

use std::sync::Arc;

use http::{Request, Response, StatusCode};
use tower_service::Service;

use super::Exchange;
use super::fill::{self, Fetched};
use crate::http::answer;
use crate::http::body::{AnyBody, CacheBody, Source};
use crate::http::cache_status::{CacheStatus, Reason};
use crate::http::rules::{self, Arrival, Lookup, Validators};
use crate::http::store::{Lease, OriginRequest, Store, Stored, count};

/// How a fetch ended.
pub(super) enum Ending {
    Fetched(Fetched),
    /// The origin failed, with this status if it gave one, and a stored response may stand in.
    Outage(Arc<Stored>, Option<StatusCode>),
}

impl<S, B, R> Exchange<S, B>
where
    S: Service<Request<B>, Response = Response<R>, Future: Send> + Clone + Send + 'static,
    B: Send + 'static,
    R: AnyBody,
{
    /// Fetches for a client.
    pub(super) async fn answer(
        self,
        lookup: &Lookup,
        lease: Lease,
        request: OriginRequest,
    ) -> Result<Response<CacheBody>, S::Error> {
        let (store, reason) = (Arc::clone(&self.store), request.reason);
        count(&store.counters.misses);
        let as_sent = if request.drops_range { self.duplicate() } else { None };
        let ending = self.fetch(lookup, lease, &request).await?;
        let Fetched { mut response, status, is_stored, is_renewed } = match ending {
            Ending::Fetched(fetched) => fetched,
            Ending::Outage(stale, status) => {
                return Ok(stand_in(&store, &stale, lookup, reason, status));
            }
        };
        request.outdated.as_ref().inspect(|outdated| outdated.note_recovery());
        if is_renewed {
            count(&store.counters.revalidated);
        }
        let lacks_range = status == StatusCode::OK && !rules::accepts_ranges(response.headers());
        if let Some(as_sent) = as_sent.filter(|_| lacks_range) {
            // Once this is stored, later requests for a range go straight to the origin.
            fill::complete(&store, response).await;
            let response = as_sent.pass_silently().await?;
            let status = response.status();
            return Ok(CacheStatus::Forwarded { reason, status, stored: false }.add_to(response));
        }
        if request.differs_from_clients() {
            let validators = Validators::of(response.headers());
            response = fill::tailor_arriving(&store, response, &validators, lookup).await;
        }
        Ok(CacheStatus::Forwarded { reason, status, stored: is_stored }.add_to(response))
    }

    /// Sends the request, and stores or shares its response where that is allowed.
    pub(super) async fn fetch(
        mut self,
        lookup: &Lookup,
        lease: Lease,
        request: &OriginRequest,
    ) -> Result<Ending, S::Error> {
        let store = Arc::clone(&self.store);
        if request.drops_range {
            rules::remove_range(self.request.headers_mut());
        }
        if request.drops_conditions {
            rules::remove_conditions(self.request.headers_mut());
        }
        let mut validated = request.to_validate();
        let mut unconditional = validated.and_then(|_| self.duplicate());
        if let Some(stored) = validated {
            stored.head.validators.make_conditional(self.request.headers_mut());
        }
        loop {
            let (response, arrival) = match self.send_timed().await {
                Ok(answered) => answered,
                Err(error) => {
                    let stale = store.note_failure(lookup);
                    lease.finish();
                    return stale.map(|stale| Ending::Outage(stale, None)).ok_or(error);
                }
            };
            let status = response.status();
            if rules::is_outage(status)
                && let Some(stale) = store.note_failure(lookup)
            {
                lease.finish();
                return Ok(Ending::Outage(stale, Some(status)));
            }
            let Some(stored) = validated.take().filter(|_| status == StatusCode::NOT_MODIFIED)
            else {
                return Ok(Ending::Fetched(fill::relay(lease, request, response, &arrival)));
            };
            if !stored.head.validators.contradict(&Validators::of(response.headers())) {
                return Ok(Ending::Fetched(fill::renew(&lease, stored, response, &arrival)));
            }
            // The origin accepted our version yet named another, which we do not have.
            lease.remove(stored);
            let Some(second) = unconditional.take() else {
                return Ok(Ending::Fetched(fill::without_second_request(stored, &arrival)));
            };
            self = second;
        }
    }

    /// The answer to a `HEAD` has no body to store or share.
    pub(super) async fn forward_head(
        self,
        lookup: &Lookup,
        reason: Reason,
    ) -> Result<Response<CacheBody>, S::Error> {
        let store = Arc::clone(&self.store);
        count(&store.counters.misses);
        let answered = self.pass_silently().await;
        let status = answered.as_ref().ok().map(Response::status);
        if status.is_none_or(rules::is_outage)
            && let Some(stale) = store.note_failure(lookup)
        {
            return Ok(stand_in(&store, &stale, lookup, reason, status));
        }
        let response = answered?;
        store.stand_in(lookup).inspect(|stale| stale.note_recovery());
        let status = response.status();
        Ok(CacheStatus::Forwarded { reason, status, stored: false }.add_to(response))
    }

    async fn send_timed(mut self) -> Result<(Response<Source>, Arrival), S::Error> {
        self.ready().await?;
        let store = Arc::clone(&self.store);
        let requested = store.now();
        let response = self.call().await?;
        Ok((response, Arrival::new(requested, store.now())))
    }
}

fn stand_in(
    store: &Store,
    stale: &Stored,
    lookup: &Lookup,
    reason: Reason,
    status: Option<StatusCode>,
) -> Response<CacheBody> {
    let now = store.now();
    let seconds_left = stale.head.freshness.seconds_left(now);
    let response = answer::from_store(store, stale, lookup, now);
    CacheStatus::StoodIn { reason, status, seconds_left }.add_to(response)
}
