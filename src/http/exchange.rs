//! Everything that involves the inner service: misses, validation and unsafe methods.

use std::future::poll_fn;
use std::sync::Arc;
use std::time::Duration;

use http::{Request, Response, StatusCode, header};
use tower_service::Service;

use super::body::{AnyBody, CacheBody, Fallback, Reader, Source};
use super::cache_status::{CacheStatus, Reason};
use super::landing::Landing;
use super::rules::{self, Arrival, Head, Lookup, Target, Validators};
use super::store::{Admission, Miss, Outcome, Store, Stored, Ticket, count};

/// One wait reveals what a URL varies on, and the second is for the right variant.
const MAX_WAITS: usize = 2;

/// A request, and the clone of the inner service that will take it.
pub(super) struct Exchange<S, B> {
    pub(super) store: Arc<Store>,
    pub(super) service: S,
    pub(super) request: Request<B>,
}

impl<S, B, R> Exchange<S, B>
where
    S: Service<Request<B>, Response = Response<R>, Future: Send> + Send + 'static,
    B: Send + 'static,
    R: AnyBody,
{
    /// Forwards a request that the cache takes no part in.
    pub(super) async fn bypass(self, reason: Reason) -> Result<Response<CacheBody>, S::Error> {
        count(&self.store.counters.bypassed);
        self.pass(reason).await
    }

    /// Forwards a request with an unsafe method, and invalidates what it changed (RFC 9111 §4.4).
    pub(super) async fn write(self, target: Target) -> Result<Response<CacheBody>, S::Error> {
        let store = Arc::clone(&self.store);
        let mut invalidation = InvalidateOnDrop { store: &store, target: Some(&target) };
        let response = self.bypass(Reason::Method).await?;
        if response.status().is_client_error() || response.status().is_server_error() {
            invalidation.target = None;
            return Ok(response);
        }
        for name in [header::LOCATION, header::CONTENT_LOCATION] {
            let references = response.headers().get_all(name).iter();
            references.filter_map(|r| target.resolve(r)).for_each(|url| store.invalidate(&url));
        }
        Ok(response)
    }

    /// Answers a request that the store could not.
    pub(super) async fn miss(
        self,
        lookup: Lookup,
        mut reason: Reason,
    ) -> Result<Response<CacheBody>, S::Error> {
        if lookup.is_head {
            count(&self.store.counters.misses);
            return self.pass(reason).await;
        }
        let (store, lookup) = (Arc::clone(&self.store), Arc::new(lookup));
        let (mut waits, mut has_waited, mut earlier) = (0, false, None::<Arc<Head>>);
        loop {
            let variant = earlier.as_ref().map(|head| &head.variant);
            let flight = match store.admit(&lookup, variant, waits < MAX_WAITS) {
                Admission::Fetch(ticket, miss) => return self.fetch(&lookup, ticket, miss).await,
                Admission::Hit(stored) if has_waited => {
                    let response = stored.respond(&lookup, store.now()).map(CacheBody::whole);
                    return Ok(collapsed(&store, response, reason));
                }
                Admission::Hit(stored) => return Ok(hit(&store, &stored, &lookup, store.now())),
                Admission::Wait(flight, why) => {
                    (has_waited, reason) = (true, why);
                    flight
                }
            };
            match flight.outcome().await {
                Outcome::Abandoned => {}
                Outcome::Finished => waits = MAX_WAITS,
                Outcome::Streaming(head, body) => {
                    let now = store.now();
                    if head.matches(&lookup)
                        && head.satisfies(&lookup, now)
                        && let Some(reader) = body.upgrade().and_then(Reader::waiter)
                    {
                        let own_request = async move { self.send().await.ok() };
                        let fallback = Fallback::new(Arc::clone(head), own_request);
                        let body = CacheBody::shared(reader.with_fallback(fallback));
                        return Ok(collapsed(&store, head.respond(&lookup, body, now), reason));
                    }
                    waits += 1;
                    earlier = Some(Arc::clone(head));
                }
            }
        }
    }

    async fn fetch(
        mut self,
        lookup: &Lookup,
        ticket: Ticket,
        miss: Miss,
    ) -> Result<Response<CacheBody>, S::Error> {
        let store = Arc::clone(&self.store);
        count(&store.counters.misses);
        if let Some(stored) = miss.to_validate() {
            stored.head.validators.make_conditional(self.request.headers_mut());
        }
        self.ready().await.inspect_err(|_| ticket.finish())?;
        let requested = store.now();
        let response = self.call().await.inspect_err(|_| ticket.finish())?;
        let landing =
            Landing { store: &store, lookup, arrival: Arrival::new(requested, store.now()) };

        let status = response.status();
        let (mut response, stored) = match miss.to_validate() {
            Some(stored) if status == StatusCode::NOT_MODIFIED => {
                landing.refresh(&ticket, stored, response)
            }
            _ => landing.relay(ticket, miss.outdated.as_deref(), response),
        };
        // The origin did not see the client's own conditions.
        if miss.to_validate().is_some()
            && response.status().is_success()
            && Validators::of(response.headers()).are_known_to(&lookup.headers)
        {
            rules::make_not_modified(&mut response);
        }
        Ok(CacheStatus::Forwarded { reason: miss.reason, status, stored }.add_to(response))
    }

    /// Forwards a request, and leaves no trace in the counters or the response.
    pub(super) async fn pass_silently(self) -> Result<Response<CacheBody>, S::Error> {
        Ok(self.send().await?.map(CacheBody::direct))
    }

    async fn pass(self, reason: Reason) -> Result<Response<CacheBody>, S::Error> {
        let response = self.pass_silently().await?;
        let status = response.status();
        Ok(CacheStatus::Forwarded { reason, status, stored: false }.add_to(response))
    }

    async fn send(mut self) -> Result<Response<Source>, S::Error> {
        self.ready().await?;
        self.call().await
    }

    /// Only a request that is about to be sent does this, so hits and waiters hold no permit.
    async fn ready(&mut self) -> Result<(), S::Error> {
        let service = &mut self.service;
        poll_fn(|cx| service.poll_ready(cx)).await
    }

    async fn call(mut self) -> Result<Response<Source>, S::Error> {
        let response = self.service.call(self.request).await?;
        Ok(response.map(|body| Box::pin(body) as Source))
    }
}

pub(super) fn hit(
    store: &Store,
    stored: &Stored,
    lookup: &Lookup,
    now: Duration,
) -> Response<CacheBody> {
    count(&store.counters.hits);
    let status = CacheStatus::Hit { seconds_left: stored.head.freshness.seconds_left(now) };
    status.add_to(stored.respond(lookup, now).map(CacheBody::whole))
}

fn collapsed(store: &Store, response: Response<CacheBody>, reason: Reason) -> Response<CacheBody> {
    count(&store.counters.coalesced);
    CacheStatus::Collapsed(reason).add_to(response)
}

/// A write that fails or is cancelled before its answer may still have been made.
struct InvalidateOnDrop<'a> {
    store: &'a Store,
    target: Option<&'a Target>,
}

impl Drop for InvalidateOnDrop<'_> {
    fn drop(&mut self) {
        if let Some(target) = self.target {
            self.store.invalidate(&target.url);
        }
    }
}
