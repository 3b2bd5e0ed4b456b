//! What the origin's answer to a fetch does to the store.

use std::sync::Arc;

use http::{Response, StatusCode};
use http_body::Body;

use crate::http::body::{CacheBody, Reader, SharedBody, Source};
use crate::http::rules::{self, Arrival, Lookup, Validators};
use crate::http::store::{Lease, OriginRequest, Outcome, Pending, Store, Stored};
use crate::http::{answer, runtime};

/// The response to the request that was sent, which may have asked for more than its client did.
pub(super) struct Fetched {
    pub(super) response: Response<CacheBody>,
    /// As the origin gave it.
    pub(super) status: StatusCode,
    pub(super) is_stored: bool,
    pub(super) is_renewed: bool,
}

/// Streams a response on, and into the store and to the waiters if it may be shared.
pub(super) fn relay(
    lease: Lease,
    request: &OriginRequest,
    response: Response<Source>,
    arrival: &Arrival,
) -> Fetched {
    let (status, limit) = (response.status(), lease.settings().body_limit());
    let size = response.body().remaining();
    let declared = match status {
        StatusCode::NO_CONTENT => Some(0),
        _ => rules::content_length(response.headers()).or(size.exact()),
    };
    let fits = declared.unwrap_or(size.lower()) <= limit as u64;
    let Some(head) = lease.storable(status, response.headers(), arrival).filter(|_| fits) else {
        pass_over(&lease, request, &response);
        let response = response.map(CacheBody::direct);
        return Fetched { response, status, is_stored: false, is_renewed: false };
    };

    let (parts, source) = response.into_parts();
    let (head, fetch) = (Arc::new(head), lease.fetch());
    let pending = Pending { lease, head: Arc::clone(&head), outdated: request.outdated.clone() };
    let body = SharedBody::new(source, declared, limit, pending);
    let reader = Reader::leader(Arc::clone(&body));
    if let Some(fetch) = fetch {
        fetch.decide(Outcome::Streaming(head, Arc::downgrade(&body)));
    }
    body.prefetch();
    let response = Response::from_parts(parts, CacheBody::shared(reader));
    Fetched { response, status, is_stored: body.is_kept(), is_renewed: false }
}

/// Learns what there is to learn from a response that is not stored.
fn pass_over(lease: &Lease, request: &OriginRequest, response: &Response<Source>) {
    let status = response.status();
    if rules::describes_resource(status) {
        lease.hint_uncacheable();
        request.outdated.as_deref().inspect(|outdated| lease.remove(outdated));
    } else if status == StatusCode::NOT_MODIFIED {
        if rules::may_be_shared(response.headers(), &lease.settings().options) {
            lease.hint_not_modified();
        }
    } else if status == StatusCode::PARTIAL_CONTENT {
        let theirs = Validators::of(response.headers());
        let replaced = request.to_validate().filter(|old| old.head.validators.contradict(&theirs));
        replaced.inspect(|replaced| lease.remove(replaced));
        // The origin is well, so one waiter takes over rather than all of them going at once.
        return;
    }
    lease.finish();
}

/// Applies a 304 to the stored response that it validates (RFC 9111 §4.3.4).
pub(super) fn renew(
    lease: &Lease,
    stored: &Stored,
    not_modified: Response<Source>,
    arrival: &Arrival,
) -> Fetched {
    let (mut parts, _) = not_modified.into_parts();
    parts.status = stored.head.status;
    parts.headers = stored.head.updated_headers(&parts.headers);
    let is_stored = lease.storable(parts.status, &parts.headers, arrival).is_some_and(|head| {
        lease.store(&Arc::new(head.no_wider_than(&stored.head)), stored.body.clone())
    });
    if !is_stored {
        lease.remove(stored);
    }
    lease.finish();
    let response = Response::from_parts(parts, CacheBody::whole(stored.body.clone()));
    Fetched { response, status: StatusCode::NOT_MODIFIED, is_stored, is_renewed: true }
}

/// For a 304 that names another version, when the request cannot be sent again. The old response
/// serves once more if it may be used stale.
pub(super) fn without_second_request(stored: &Stored, arrival: &Arrival) -> Fetched {
    let response = if stored.head.freshness.may_be_served_stale {
        answer::whole(&stored.head, CacheBody::whole(stored.body.clone()), arrival.received)
    } else {
        let message = "the origin's 304 named a version that the cache does not have\n";
        let mut refusal = Response::new(CacheBody::whole(message.into()));
        *refusal.status_mut() = StatusCode::BAD_GATEWAY;
        refusal
    };
    Fetched { response, status: StatusCode::NOT_MODIFIED, is_stored: false, is_renewed: false }
}

/// Tailors a response whose body may still be on its way into the store.
pub(super) async fn tailor_arriving(
    store: &Store,
    mut response: Response<CacheBody>,
    validators: &Validators,
    lookup: &Lookup,
) -> Response<CacheBody> {
    let mut length = rules::content_length(response.headers());
    length = length.or(response.body().size_hint().exact());
    // The client of a 304 reads no body, so nobody else might.
    if answer::is_not_modified(response.status(), validators, lookup)
        && let Some(body) = response.body().as_shared().cloned()
    {
        length = fill_in_time(store, &body).await.or(length);
    }
    answer::tailor(&mut response, validators, length, lookup);
    response
}

/// Stores the body of a response that its client will not be given.
pub(super) async fn complete(store: &Store, response: Response<CacheBody>) {
    if let Some(body) = response.body().as_shared().cloned() {
        fill_in_time(store, &body).await;
    }
}

async fn fill_in_time(store: &Store, body: &SharedBody) -> Option<u64> {
    runtime::before(store.runtime.timer(store.settings.max_wait), body.fill()).await?
}
