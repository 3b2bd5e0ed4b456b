//! A miss, until it has an answer from the store, another request's response, or a fetch of its own.

use std::sync::Arc;
use std::time::Duration;

use http::{Request, Response};
use http_body::Body;
use tower_service::Service;

use super::Exchange;
use crate::http::answer;
use crate::http::body::{AnyBody, CacheBody};
use crate::http::cache_status::{CacheStatus, Reason};
use crate::http::rules::{self, Head, Lookup};
use crate::http::store::{Attempt, Company, Miss, Outcome, Plan, Store, Stored, count};

/// One wait reveals what a URL varies on, and the second is for the right variant.
const MAX_WAITS: usize = 2;

impl<S, B, R> Exchange<S, B>
where
    S: Service<Request<B>, Response = Response<R>, Future: Send> + Clone + Send + 'static,
    B: Send + 'static,
    R: AnyBody,
{
    /// Answers a request that found no fresh response.
    pub(in crate::http) async fn miss(
        self,
        lookup: Lookup,
        mut miss: Miss,
    ) -> Result<Response<CacheBody>, S::Error> {
        let (store, lookup) = (Arc::clone(&self.store), Arc::new(lookup));
        let (started, mut reason) = (store.now(), miss.reason);
        if let Some(stale) = miss.outdated.take()
            && let Some(timer) = self.timer_for_background(&stale, &lookup, started)
        {
            let response = answer::hit(&store, &stale, &lookup, started);
            self.revalidate_in_background(&stale, &lookup, timer);
            return Ok(response);
        }

        let (mut waits, mut has_waited, mut company) = (0, false, Company::Anyone);
        loop {
            let waited_for = has_waited.then_some(reason);
            // While the origin is down, one request at a time tries it, and nobody waits.
            let failing = || store.stand_in(&lookup).filter(|stale| stale.is_failing_for(&lookup));
            let mut attempt = None;
            if let Some(stale) = failing() {
                attempt = Attempt::start(&store, &stale);
                if attempt.is_none() {
                    return Ok(from_store(&store, &stale, &lookup, waited_for));
                }
            }
            let waited = store.now().saturating_sub(started);
            let time_left = store.settings.max_wait.saturating_sub(waited);
            if attempt.is_some() || waits == MAX_WAITS || time_left == Duration::ZERO {
                company = Company::Nobody;
            }
            let wait = match store.plan(&lookup, &company) {
                Plan::Hit(stored) => return Ok(from_store(&store, &stored, &lookup, waited_for)),
                Plan::Bypass => return self.bypass(Reason::Bypass).await,
                // Another fetch has failed and ended since the check above.
                Plan::Fetch(..) if attempt.is_none() && failing().is_some() => continue,
                Plan::Fetch(lease, request) => return self.lead(&lookup, lease, request).await,
                Plan::Wait(wait, why) => {
                    (has_waited, reason) = (true, why);
                    wait
                }
            };
            company = match wait.outcome(&store, time_left).await {
                Outcome::Whole(stored) => {
                    return Ok(from_store(&store, &stored, &lookup, Some(reason)));
                }
                Outcome::Flowing(head, body) => {
                    let body = CacheBody::following(body);
                    return Ok(from_fetch(&store, &head, body, &lookup, reason));
                }
                Outcome::HeadersOnly(head) => {
                    return Ok(from_fetch(&store, &head, CacheBody::omitted(), &lookup, reason));
                }
                Outcome::Abandoned => continue,
                Outcome::Unsuitable(head) if head.lacks_range_for(&lookup) => {
                    drop(wait);
                    return self.bypass(Reason::Bypass).await;
                }
                Outcome::Unsuitable(head) if !head.matches(&lookup) => Company::SameVariant(head),
                Outcome::Unsuitable(_) | Outcome::NotShared => Company::SameKind,
                // Only the body broke, so a second attempt is likely to serve all who wait.
                Outcome::Failed if wait.fetch.head().is_some() => Company::SameKind,
                // The leader's own headers may have drawn the failure.
                Outcome::Failed if wait.fetch.leader.digest() != lookup.digest() => {
                    Company::SameKind
                }
                Outcome::Failed | Outcome::Streamed | Outcome::Stalled => Company::Nobody,
            };
            waits += 1;
        }
    }
}

fn from_store(
    store: &Store,
    stored: &Stored,
    lookup: &Lookup,
    waited_for: Option<Reason>,
) -> Response<CacheBody> {
    let now = store.now();
    match waited_for {
        Some(reason) => collapsed(store, answer::from_store(store, stored, lookup, now), reason),
        None => answer::hit(store, stored, lookup, now),
    }
}

/// Answers a waiter with a response whose whole body is not at hand.
fn from_fetch(
    store: &Store,
    head: &Head,
    body: CacheBody,
    lookup: &Lookup,
    reason: Reason,
) -> Response<CacheBody> {
    let length = body.size_hint().exact().or(rules::content_length(&head.headers));
    let mut response = answer::whole(head, body, store.now());
    answer::tailor(&mut response, &head.validators, length, lookup);
    collapsed(store, response, reason)
}

fn collapsed(store: &Store, response: Response<CacheBody>, reason: Reason) -> Response<CacheBody> {
    count(&store.counters.coalesced);
    CacheStatus::Collapsed(reason).add_to(response)
}
