//! The tower service: it answers hits at once, and sorts the other requests.

use std::error::Error;
use std::pin::Pin;
use std::sync::{Arc, Weak};
use std::task::{Context, Poll};
use std::{fmt, mem};

use http::request::Parts;
use http::{Method, Request, Response, StatusCode};
use http_body::Body;
use tower_service::Service;

use super::answer;
use super::body::CacheBody;
use super::cache_status::Reason;
use super::exchange::Exchange;
use super::rules::{self, Lookup, Target};
use super::store::{Found, Store, count};

/// A service behind a [`CacheLayer`](super::CacheLayer). Clones share one cache.
///
/// It is always ready. A request that needs the inner service clones it, and waits for that clone
/// to be ready, so a concurrency limit inside this layer counts only what reaches the origin. Put
/// load shedding inside it too. Wrap a service that is not `Clone` in tower's `Buffer`.
#[derive(Clone)]
pub struct CacheService<S> {
    pub(super) store: Arc<Store>,
    pub(super) inner: S,
}

impl<S, B, R> Service<Request<B>> for CacheService<S>
where
    S: Service<Request<B>, Response = Response<R>> + Clone + Send + 'static,
    S::Future: Send,
    B: Body + Send + 'static,
    R: Body + Send + 'static,
    R::Error: Into<Box<dyn Error + Send + Sync>>,
{
    type Response = Response<CacheBody>;
    type Error = S::Error;
    type Future = CacheFuture<S::Error>;

    fn poll_ready(&mut self, _: &mut Context<'_>) -> Poll<Result<(), S::Error>> {
        Poll::Ready(Ok(()))
    }

    fn call(&mut self, request: Request<B>) -> Self::Future {
        let options = &self.store.settings.options;
        let has_body = rules::has_body(&request);
        let (mut request, body) = request.into_parts();
        let exchange = |request| self.exchange(Request::from_parts(request, body));
        let Some(target) = Target::of(&request, options) else {
            return CacheFuture::later(exchange(request).bypass(Reason::Bypass));
        };
        if !request.method.is_safe() {
            return CacheFuture::later(exchange(request).write(target));
        }
        if !matches!(request.method, Method::GET | Method::HEAD) {
            return CacheFuture::later(exchange(request).bypass(Reason::Method));
        }
        if self.has_forwarded(&request) {
            return CacheFuture::later(exchange(request).pass_silently());
        }

        let is_excluded = has_body || options.bypass_if.iter().any(|rule| rule(&request));
        // The headers are moved out of the request, so that a hit copies none of them.
        let headers = mem::take(&mut request.headers);
        let lookup = Lookup::new(&request.method, target, headers, options);
        let may_store = !lookup.directives.no_store;
        let mut miss = None;
        if !is_excluded && (may_store || options.ignore_reloads) && lookup.is_cacheable() {
            let now = self.store.now();
            match self.store.find(&lookup, now) {
                Found::Hit(stored) => {
                    return CacheFuture::now(answer::hit(&self.store, &stored, &lookup, now));
                }
                Found::Miss(found) => miss = may_store.then_some(found),
                Found::Bypass => {}
            }
        }
        if lookup.directives.only_if_cached {
            count(&self.store.counters.misses);
            let mut response = Response::default();
            *response.status_mut() = StatusCode::GATEWAY_TIMEOUT;
            // No `Cache-Status`, as it comes from neither origin nor store (RFC 9211 §2).
            return CacheFuture::now(response);
        }
        let Some(miss) = miss else {
            request.headers = lookup.headers;
            return CacheFuture::later(exchange(request).bypass(Reason::Bypass));
        };
        request.headers = lookup.headers.clone();
        lookup.url.respell_host(&mut request);
        let forwarders = request.extensions.get_or_insert_default::<ForwardedBy>();
        forwarders.0.push(Arc::downgrade(&self.store));
        CacheFuture::later(exchange(request).miss(lookup, miss))
    }
}

/// The caches that a miss has passed. If a layer is applied twice, as to a router and to one
/// nested in it, the request would otherwise wait for itself.
#[derive(Clone, Default)]
struct ForwardedBy(Vec<Weak<Store>>);

impl<S: Clone> CacheService<S> {
    fn exchange<B>(&self, request: Request<B>) -> Exchange<S, B> {
        Exchange { store: Arc::clone(&self.store), service: self.inner.clone(), request }
    }

    fn has_forwarded(&self, request: &Parts) -> bool {
        let is_ours = |store: &Weak<Store>| store.as_ptr() == Arc::as_ptr(&self.store);
        request.extensions.get::<ForwardedBy>().is_some_and(|by| by.0.iter().any(is_ours))
    }
}

impl<S: fmt::Debug> fmt::Debug for CacheService<S> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("CacheService").field("inner", &self.inner).finish_non_exhaustive()
    }
}

/// The response future of a [`CacheService`]. `E` is the inner service's error.
#[must_use = "futures do nothing unless polled"]
pub struct CacheFuture<E>(Answer<E>);

enum Answer<E> {
    Now(Option<Response<CacheBody>>),
    Later(Pin<Box<dyn Future<Output = Result<Response<CacheBody>, E>> + Send>>),
}

impl<E> CacheFuture<E> {
    fn now(response: Response<CacheBody>) -> Self {
        Self(Answer::Now(Some(response)))
    }

    fn later(
        answer: impl Future<Output = Result<Response<CacheBody>, E>> + Send + 'static,
    ) -> Self {
        Self(Answer::Later(Box::pin(answer)))
    }
}

impl<E> Future for CacheFuture<E> {
    type Output = Result<Response<CacheBody>, E>;

    fn poll(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<Self::Output> {
        match &mut self.0 {
            Answer::Now(response) => {
                Poll::Ready(Ok(response.take().expect("polled after completion")))
            }
            Answer::Later(answer) => answer.as_mut().poll(cx),
        }
    }
}

impl<E> fmt::Debug for CacheFuture<E> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("CacheFuture").finish_non_exhaustive()
    }
}
