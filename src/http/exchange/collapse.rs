//! A miss, until it has an answer from the store, another request's response, or a fetch of its own.

use std::sync::Arc;
use std::time::Duration;

use http::{Request, Response};
use tower_service::Service;

use super::Exchange;
use super::fill::tailor_arriving;
use crate::http::answer;
use crate::http::body::{AnyBody, CacheBody, Fallback, Reader};
use crate::http::cache_status::{CacheStatus, Reason};
use crate::http::rules::{self, Head, Lookup, Reuse};
use crate::http::store::{Attempt, Miss, Outcome, Plan, Store, Stored, count};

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
        miss: Miss,
    ) -> Result<Response<CacheBody>, S::Error> {
        let (store, lookup) = (Arc::clone(&self.store), Arc::new(lookup));
        let (started, mut reason) = (store.now(), miss.reason);
        if let Some(stale) = miss.outdated
            && let Some(timer) = self.timer_for_background(&stale, &lookup, started)
        {
            let response = answer::hit(&store, &stale, &lookup, started);
            self.revalidate_in_background(stale, &lookup, timer);
            return Ok(response);
        }

        let (mut waits, mut has_waited, mut earlier) = (0, false, None::<Arc<Head>>);
        loop {
            let waited_for = has_waited.then_some(reason);
            // While the origin is down, one request at a time tries it, and nobody waits.
            let failing = || store.stand_in(&lookup).filter(|stale| stale.is_failing());
            let mut attempt = None;
            if let Some(stale) = failing() {
                attempt = Attempt::start(&store, &stale);
                if attempt.is_none() {
                    return Ok(from_store(&store, &stale, &lookup, waited_for));
                }
                waits = MAX_WAITS;
            }
            if lookup.is_head {
                return self.forward_head(&lookup, reason).await;
            }

            let waited = store.now().saturating_sub(started);
            let time_left = store.settings.max_wait.saturating_sub(waited);
            let may_wait = waits < MAX_WAITS && time_left > Duration::ZERO;
            let variant = earlier.as_ref().map(|head| &head.variant);
            let fetch = match store.plan(&lookup, variant, may_wait) {
                Plan::Hit(stored) => return Ok(from_store(&store, &stored, &lookup, waited_for)),
                Plan::Bypass => return self.bypass(Reason::Bypass).await,
                // Another fetch has failed and ended since the check above.
                Plan::Fetch(..) if attempt.is_none() && failing().is_some() => continue,
                Plan::Fetch(lease, request) => return self.answer(&lookup, lease, request).await,
                Plan::Wait(fetch, why) => {
                    (has_waited, reason) = (true, why);
                    fetch
                }
            };
            match fetch.outcome(store.runtime.timer(time_left)).await {
                Some(Outcome::Abandoned) => {}
                Some(Outcome::Finished) => waits = MAX_WAITS,
                Some(Outcome::Streaming(head, body)) => {
                    if head.matches(&lookup) && head.allows(Reuse::Normally, &lookup, store.now()) {
                        if lookup.is_partial() || head.lacks_range_for(&lookup) {
                            return self.bypass(Reason::Bypass).await;
                        }
                        if let Some(reader) = body.upgrade().and_then(Reader::waiter) {
                            let response = self.share(head, reader, &lookup).await;
                            return Ok(collapsed(&store, response, reason));
                        }
                    }
                    waits += 1;
                    earlier = Some(head);
                }
                None => {
                    store.note_failure(&lookup);
                    waits = MAX_WAITS;
                }
            }
        }
    }

    /// Answers with the leader's response, keeping this request in case its reader falls behind.
    async fn share(
        mut self,
        head: Arc<Head>,
        reader: Reader,
        lookup: &Lookup,
    ) -> Response<CacheBody> {
        let store = Arc::clone(&self.store);
        rules::remove_range(self.request.headers_mut());
        let fallback = Fallback::new(Arc::clone(&head), async move { self.send().await.ok() });
        let body = CacheBody::shared(reader.with_fallback(fallback));
        let response = answer::whole(&head, body, store.now());
        tailor_arriving(&store, response, &head.validators, lookup).await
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

fn collapsed(store: &Store, response: Response<CacheBody>, reason: Reason) -> Response<CacheBody> {
    count(&store.counters.coalesced);
    CacheStatus::Collapsed(reason).add_to(response)
}
