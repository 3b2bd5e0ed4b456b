//! What becomes of the origin's answer to a miss.

use std::sync::Arc;

use http::{HeaderMap, Response, StatusCode};

use super::body::{CacheBody, Reader, SharedBody, Source};
use super::rules::{self, Arrival, Head, Lookup, Validators};
use super::store::{Outcome, Pending, Store, Stored, Ticket, count};

/// Each method returns the response for the client that asked, and whether it is being stored.
pub(super) struct Landing<'a> {
    pub(super) store: &'a Store,
    pub(super) lookup: &'a Lookup,
    pub(super) arrival: Arrival,
}

impl Landing<'_> {
    /// Streams a response on, and into the store and to the waiters if it may be shared.
    pub(super) fn relay(
        &self,
        ticket: Ticket,
        outdated: Option<&Stored>,
        response: Response<Source>,
    ) -> (Response<CacheBody>, bool) {
        let (status, settings) = (response.status(), &self.store.settings);
        let limit = settings.max_body_size.min(settings.capacity);
        let size = response.body().remaining();
        let declared = match status {
            StatusCode::NO_CONTENT => Some(0),
            _ => rules::content_length(response.headers()).or(size.exact()),
        };
        let fits = declared.unwrap_or(size.lower()) <= limit as u64;
        let Some(head) = self.head(status, response.headers()).filter(|_| fits) else {
            // An outage, or the answer to one client's conditions or pace, says nothing of the
            // resource.
            if !status.is_server_error()
                && !matches!(status, StatusCode::NOT_MODIFIED | StatusCode::TOO_MANY_REQUESTS)
            {
                ticket.mark_unshareable();
                outdated.inspect(|outdated| ticket.remove(outdated));
            }
            ticket.finish();
            return (response.map(CacheBody::direct), false);
        };

        let (parts, source) = response.into_parts();
        let flight = ticket.flight();
        let pending = Pending { ticket, head: Arc::clone(&head) };
        let body = SharedBody::new(source, declared, limit, pending);
        let reader = Reader::leader(Arc::clone(&body));
        if let Some(flight) = flight {
            flight.decide(Outcome::Streaming(head, Arc::downgrade(&body)));
        }
        body.prefetch();
        (Response::from_parts(parts, CacheBody::shared(reader)), body.is_kept())
    }

    /// Applies a 304 to the stored response that it validates (RFC 9111 §4.3.4).
    pub(super) fn refresh(
        &self,
        ticket: &Ticket,
        stored: &Stored,
        not_modified: Response<Source>,
    ) -> (Response<CacheBody>, bool) {
        count(&self.store.counters.revalidated);
        let (mut parts, _) = not_modified.into_parts();
        parts.status = stored.head.status;
        let mut is_stored = false;
        if stored.head.validators.contradict(&Validators::of(&parts.headers)) {
            // The origin accepted our version yet named another. Its headers are not for this
            // body, which serves this once, as the request cannot be sent again.
            parts.headers = stored.head.headers.clone();
            let age = stored.head.freshness.age(self.arrival.received);
            parts.headers.insert(http::header::AGE, age.as_secs().into());
        } else {
            parts.headers = rules::updated_headers(&stored.head.headers, &parts.headers);
            if let Some(head) = self.head(parts.status, &parts.headers) {
                is_stored = ticket.store(&head, stored.body.clone(), self.arrival.received);
            }
        }
        if !is_stored {
            ticket.remove(stored);
        }
        ticket.finish();
        (Response::from_parts(parts, CacheBody::whole(stored.body.clone())), is_stored)
    }

    fn head(&self, status: StatusCode, headers: &HeaderMap) -> Option<Arc<Head>> {
        let default_lifetime = self.store.settings.default_lifetime;
        Head::if_storable(self.lookup, status, headers, &self.arrival, default_lifetime)
            .map(Arc::new)
    }
}
