//! What the origin's answer to a fetch does to the store.

use std::sync::Arc;

use bytes::Bytes;
use http::{HeaderMap, Response, StatusCode, header};

use super::background;
use crate::http::answer;
use crate::http::body::{CacheBody, Destination, Rejection, SharedBody, Source};
use crate::http::rules::{self, Arrival, Head, Validators, Variant};
use crate::http::runtime::Timer;
use crate::http::store::{Lease, Lesson, OriginRequest, Outcome, Stored};

/// The response to the request that was sent, which may have asked for more than its client did.
pub(super) struct Fetched {
    pub(super) response: Response<CacheBody>,
    /// As the origin gave it.
    pub(super) status: StatusCode,
    pub(super) is_stored: bool,
    pub(super) is_renewed: bool,
}

impl Fetched {
    fn passed_on(response: Response<Source>) -> Self {
        let (status, response) = (response.status(), response.map(CacheBody::direct));
        Self { response, status, is_stored: false, is_renewed: false }
    }
}

/// Streams a response on, and into the store and to the waiters if it may be shared.
pub(super) fn relay(
    lease: Lease,
    request: &OriginRequest,
    response: Response<Source>,
    arrival: &Arrival,
) -> Fetched {
    let (status, store) = (response.status(), Arc::clone(&lease.store));
    let Some(head) = lease.storable(status, response.headers(), arrival).map(Arc::new) else {
        pass_over(&lease, request, &response);
        return Fetched::passed_on(response);
    };
    let (size, limit) = (response.body().remaining(), store.settings.body_limit());
    let declared = match status {
        StatusCode::NO_CONTENT => Some(0),
        _ => rules::content_length(response.headers()).or(size.exact()),
    };
    let fetch = Arc::clone(&lease.fetch);
    let pending = Pending { lease, head: Arc::clone(&head) };
    let least = declared.unwrap_or(size.lower());
    if least > limit as u64 {
        pending.reject(Rejection::Unstorable);
        return Fetched::passed_on(response);
    }
    if !head.is_worth_waiting_for() {
        pending.lease.hint(Lesson::Uncacheable, head.variant.clone());
    }
    store.reclaim_idle_bodies();
    let (parts, source) = response.into_parts();
    let body = SharedBody::new(source, declared, limit, Arc::clone(&store.budget), pending);
    fetch.note_arrival(head, &body);
    body.prefetch();
    let is_stored = body.is_kept() && least <= store.settings.capacity as u64;
    let response = Response::from_parts(parts, CacheBody::shared(body, size.exact()));
    Fetched { response, status, is_stored, is_renewed: false }
}

/// A response that waits for its body.
struct Pending {
    lease: Lease,
    head: Arc<Head>,
}

impl Destination for Pending {
    fn note_progress(&self) {
        self.lease.fetch.note_progress(self.lease.store.now());
    }

    fn stall_timer(&self) -> Option<Timer> {
        let store = &self.lease.store;
        store.runtime.timer(store.settings.stall_limit())
    }

    fn note_stall(&self) {
        self.lease.note_failure(None);
    }

    fn complete(&self, body: Bytes) -> bool {
        self.lease.complete(&self.head, body)
    }

    fn reject(&self, why: Rejection) {
        self.lease.remove_own();
        match why {
            Rejection::Broken => {
                self.lease.note_failure(None);
                return self.lease.finish(Outcome::Failed);
            }
            Rejection::Unstorable => {
                self.lease.hint(Lesson::Uncacheable, self.head.variant.clone());
                if !rules::is_failure(self.head.status) {
                    self.lease.remove_superseded(self.head.speaks_for_all());
                }
            }
            // Other clients have taken the memory, which is no reason to lose the stored page.
            Rejection::OverBudget => {}
        }
        self.lease.finish(Outcome::Streamed);
    }

    fn adopt(&self, body: Arc<SharedBody>) {
        background::adopt(&self.lease.store, &self.lease.fetch, async move { body.fill().await });
    }
}

/// Handles a response that may not be stored: leaves a hint for the next request, removes what the
/// response outdates, and tells the waiters.
fn pass_over(lease: &Lease, request: &OriginRequest, response: &Response<Source>) {
    let (status, headers) = (response.status(), response.headers());
    if rules::is_outage(status) {
        return lease.finish(Outcome::Failed);
    }
    note_recovery(request, status);
    let may_be_shared = rules::may_be_shared(headers, &lease.store.settings.options);
    if rules::describes_resource(status) {
        hint(lease, Lesson::Uncacheable, status, headers);
        lease.remove_superseded(rules::is_gone(status));
    } else if status == StatusCode::NOT_MODIFIED {
        let lesson = if may_be_shared { Lesson::NotModified } else { Lesson::PrivateNotModified };
        hint(lease, lesson, status, headers);
    } else if status == StatusCode::PARTIAL_CONTENT {
        let theirs = Validators::of(headers);
        if request.to_validate().is_some_and(|old| old.head.validators.contradict(&theirs)) {
            lease.remove_superseded(may_be_shared);
        }
        // The origin is well, so one waiter takes over rather than all of them going at once.
        return;
    }
    lease.finish(Outcome::NotShared);
}

fn hint(lease: &Lease, lesson: Lesson, status: StatusCode, headers: &HeaderMap) {
    let variant = Variant::of(lease.lookup(), status, headers);
    lease.hint(lesson, variant.unwrap_or_else(|| Variant::of_status(lease.lookup(), status)));
}

/// After a proper answer, the origin is asked again before the stored response is served stale.
fn note_recovery(request: &OriginRequest, status: StatusCode) {
    if let Some(outdated) = request.outdated.as_ref().filter(|_| !rules::is_failure(status)) {
        outdated.note_recovery();
    }
}

/// Passes on the answer to a `HEAD`. It has no body to store, but other `HEAD`s may share it.
pub(super) fn relay_head(
    lease: &Lease,
    request: &OriginRequest,
    response: Response<Source>,
    arrival: &Arrival,
) -> Fetched {
    let (status, headers) = (response.status(), response.headers());
    note_recovery(request, status);
    if let Some(stored) = &request.outdated {
        compare_with_head(lease, stored, &response, arrival);
    }
    let outcome = match lease.storable(status, headers, arrival) {
        Some(mut head) if head.is_worth_waiting_for() => {
            // axum gives a `HEAD` the length of the handler's body, which waiters will not have.
            if let Some(length @ 1..) = response.body().remaining().exact() {
                head.headers.entry(header::CONTENT_LENGTH).or_insert(length.into());
            }
            lease.clear_hint();
            Outcome::HeadersOnly(Arc::new(head))
        }
        _ if rules::is_outage(status) => Outcome::Failed,
        _ => {
            hint(lease, Lesson::Uncacheable, status, headers);
            Outcome::NotShared
        }
    };
    lease.finish(outcome);
    Fetched::passed_on(response)
}

/// Renews or removes a stored response, as the answer to a `HEAD` shows (RFC 9111 §4.3.5).
fn compare_with_head(
    lease: &Lease,
    stored: &Stored,
    response: &Response<Source>,
    arrival: &Arrival,
) {
    let (status, headers) = (response.status(), response.headers());
    let (ours, theirs) = (&stored.head.validators, Validators::of(headers));
    // Compression leaves the answer to a `HEAD` alone, so its length may be that of another coding.
    let coding = header::CONTENT_ENCODING;
    let has_other_length = stored.head.headers.get_all(&coding) == headers.get_all(&coding)
        && rules::content_length(headers).is_some_and(|length| length != stored.body.len() as u64);
    let is_outdated = match status {
        StatusCode::OK if stored.head.status == status && !has_other_length => {
            if ours.are_confirmed_by(&theirs) {
                update(lease, stored, headers, arrival);
            }
            theirs.exist() && !ours.are_confirmed_by(&theirs)
        }
        StatusCode::OK => true,
        StatusCode::NOT_MODIFIED => ours.contradict(&theirs),
        _ => rules::describes_resource(status) && status != stored.head.status,
    };
    if is_outdated {
        let may_be_shared = rules::may_be_shared(headers, &lease.store.settings.options);
        lease.remove_superseded(
            rules::is_gone(status) || (may_be_shared && !status.is_redirection()),
        );
    }
}

/// Applies a 304 to the stored response that it validates (RFC 9111 §4.3.4).
pub(super) fn renew(
    lease: &Lease,
    stored: &Stored,
    not_modified: Response<Source>,
    arrival: &Arrival,
) -> Fetched {
    let (mut parts, _) = not_modified.into_parts();
    let is_stored;
    (parts.headers, is_stored) = update(lease, stored, &parts.headers, arrival);
    parts.status = stored.head.status;
    let response = Response::from_parts(parts, CacheBody::whole(stored.body.clone()));
    Fetched { response, status: StatusCode::NOT_MODIFIED, is_stored, is_renewed: true }
}

/// Returns the updated headers, and whether they were stored.
fn update(
    lease: &Lease,
    stored: &Stored,
    news: &HeaderMap,
    arrival: &Arrival,
) -> (HeaderMap, bool) {
    stored.note_recovery();
    let (status, headers) = (stored.head.status, stored.head.updated_headers(news));
    let Some(head) = lease.storable(status, &headers, arrival) else {
        hint(lease, Lesson::Uncacheable, status, &headers);
        lease.remove_superseded(false);
        lease.finish(Outcome::NotShared);
        return (headers, false);
    };
    let head = Arc::new(head.no_wider_than(&stored.head, lease.lookup()));
    if !head.is_worth_waiting_for() {
        lease.hint(Lesson::Uncacheable, head.variant.clone());
    }
    (headers, lease.complete(&head, stored.body.clone()))
}

/// For a 304 that names another version, when the request cannot be sent again. The old response
/// serves once more if it may be used stale.
pub(super) fn without_second_request(stored: &Stored, arrival: &Arrival) -> Fetched {
    let response = if stored.head.freshness.tolerates_stale() {
        answer::whole(&stored.head, CacheBody::whole(stored.body.clone()), arrival.received)
    } else {
        let message = "the origin's 304 named a version that the cache does not have\n";
        let mut refusal = Response::new(CacheBody::whole(message.into()));
        *refusal.status_mut() = StatusCode::BAD_GATEWAY;
        refusal
    };
    Fetched { response, status: StatusCode::NOT_MODIFIED, is_stored: false, is_renewed: false }
}
