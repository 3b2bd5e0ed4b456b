//! Everything that involves the origin: misses, revalidation, unsafe methods and bypasses.

mod background;
mod collapse;
mod fetch;
mod fill;
mod lead;
mod resend;

use std::future::poll_fn;
use std::sync::Arc;

use http::{Request, Response, header};
use tower_service::Service;

use super::body::{AnyBody, CacheBody, Source};
use super::cache_status::{CacheStatus, Reason};
use super::rules::Target;
use super::store::{Store, count};

/// A request, and the clone of the inner service that will take it.
pub(super) struct Exchange<S, B> {
    pub(super) store: Arc<Store>,
    pub(super) service: S,
    pub(super) request: Request<B>,
}

impl<S, B, R> Exchange<S, B>
where
    S: Service<Request<B>, Response = Response<R>, Future: Send> + Clone + Send + 'static,
    B: Send + 'static,
    R: AnyBody,
{
    /// Forwards a request that the cache takes no part in.
    pub(super) async fn bypass(self, reason: Reason) -> Result<Response<CacheBody>, S::Error> {
        count(&self.store.counters.bypassed);
        let response = self.pass_silently().await?;
        let status = response.status();
        Ok(CacheStatus::Forwarded { reason, status, stored: false }.add_to(response))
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
            let urls = references.filter_map(|r| target.resolve(r, &store.settings.options));
            urls.for_each(|url| store.invalidate(&url));
        }
        Ok(response)
    }

    /// Forwards a request, and leaves no trace in the counters or the response.
    pub(super) async fn pass_silently(self) -> Result<Response<CacheBody>, S::Error> {
        Ok(self.send().await?.map(CacheBody::direct))
    }

    async fn send(mut self) -> Result<Response<Source>, S::Error> {
        self.ready().await?;
        self.call().await
    }

    /// Waits for the inner service. Only a request that is about to be sent does so, and therefore
    /// hits and waiters hold no permit of a concurrency limit.
    async fn ready(&mut self) -> Result<(), S::Error> {
        let service = &mut self.service;
        poll_fn(|cx| service.poll_ready(cx)).await
    }

    async fn call(mut self) -> Result<Response<Source>, S::Error> {
        let response = self.service.call(self.request).await?;
        Ok(response.map(|body| Box::pin(body) as Source))
    }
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
