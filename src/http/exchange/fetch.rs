//! Sending a miss to the origin, and noticing its failures.

use std::future::poll_fn;
use std::panic::{AssertUnwindSafe, catch_unwind, resume_unwind};
use std::pin::pin;
use std::sync::Arc;
use std::task::Poll;
use std::thread;

use http::{Request, Response, StatusCode};
use tower_service::Service;

use super::Exchange;
use super::fill::{self, Fetched};
use crate::http::body::{AnyBody, Source};
use crate::http::rules::{self, Arrival, Validators};
use crate::http::store::{Lease, OriginRequest, Outcome, Stored};

/// How a fetch ended.
pub(super) enum Ending {
    Fetched(Fetched),
    Outage(Outage),
}

/// The origin failed, with this status if it gave one, and this stored response may stand in.
pub(super) struct Outage(pub(super) Arc<Stored>, pub(super) Option<StatusCode>);

impl<S, B, R> Exchange<S, B>
where
    S: Service<Request<B>, Response = Response<R>, Future: Send> + Clone + Send + 'static,
    B: Send + 'static,
    R: AnyBody,
{
    /// Sends the request, and stores or shares its response where that is allowed.
    pub(super) async fn fetch(
        mut self,
        lease: Lease,
        request: OriginRequest,
    ) -> Result<Ending, S::Error> {
        let is_head = lease.lookup().is_head;
        if request.drops_range {
            rules::remove_range(self.request.headers_mut());
        }
        if request.drops_conditions {
            rules::remove_conditions(self.request.headers_mut());
        }
        let mut validated = request.to_validate().filter(|_| !is_head);
        let mut unconditional = validated.and_then(|_| self.duplicate());
        if let Some(stored) = validated {
            stored.head.validators.make_conditional(self.request.headers_mut());
        }
        loop {
            let (response, arrival) = match self.try_origin(&lease).await? {
                Ok(answered) => answered,
                Err(outage) => return Ok(Ending::Outage(outage)),
            };
            if is_head {
                return Ok(Ending::Fetched(fill::relay_head(&lease, &request, response, &arrival)));
            }
            let is_not_modified = response.status() == StatusCode::NOT_MODIFIED;
            let Some(stored) = validated.take().filter(|_| is_not_modified) else {
                return Ok(Ending::Fetched(fill::relay(lease, &request, response, &arrival)));
            };
            if !stored.head.validators.contradict(&Validators::of(response.headers())) {
                return Ok(Ending::Fetched(fill::renew(&lease, stored, response, &arrival)));
            }
            // The origin accepted our version yet named another, which we do not have.
            let Some(second) = unconditional.take() else {
                lease.remove(stored);
                return Ok(Ending::Fetched(fill::without_second_request(stored, &arrival)));
            };
            self = second;
        }
    }

    /// A failure or a panic goes on to the client only if no stored response may stand in.
    async fn try_origin(
        mut self,
        lease: &Lease,
    ) -> Result<Result<(Response<Source>, Arrival), Outage>, S::Error> {
        let store = &lease.store;
        let send = async {
            self.ready().await?;
            let requested = store.now();
            lease.fetch.note_sent();
            let response = self.call().await?;
            Ok((response, Arrival::new(requested, store.now())))
        };
        let answered = catching_panics(send).await;
        let status = match &answered {
            Ok(Ok((response, _))) => Some(response.status()),
            _ => None,
        };
        if status.is_none_or(rules::is_outage) {
            lease.note_failure(status);
            let stale = store.stand_in(lease.lookup());
            // An error that states a lifetime may still be shared, if it replaces nothing.
            if stale.is_some() || status.is_none() {
                lease.finish(Outcome::Failed);
            }
            if let Some(stale) = stale {
                return Ok(Err(Outage(stale, status)));
            }
        }
        answered.unwrap_or_else(|panic| resume_unwind(panic)).map(Ok)
    }
}

async fn catching_panics<T>(work: impl Future<Output = T>) -> thread::Result<T> {
    let mut work = pin!(work);
    poll_fn(|cx| match catch_unwind(AssertUnwindSafe(|| work.as_mut().poll(cx))) {
        Ok(polled) => polled.map(Ok),
        Err(panic) => Poll::Ready(Err(panic)),
    })
    .await
}
