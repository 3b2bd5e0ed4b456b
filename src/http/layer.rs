//! The tower layer and its settings.

use std::fmt;
use std::sync::Arc;
use std::time::Duration;

use http::Uri;
use http::request::Parts;
use tower_layer::Layer;

use super::handle::CacheHandle;
use super::rules::Options;
use super::service::CacheService;
use super::store::{Settings, Store};
use crate::expiry::{Clock, SystemClock};

/// Takes scripts, images and video segments, and bounds what one miss holds in memory.
const DEFAULT_MAX_BODY_SIZE: usize = 8 << 20;

/// Enough for the usual encodings and languages. A lookup compares them one by one.
const DEFAULT_MAX_VARIANTS: usize = 16;

/// Longer than a page takes, and shorter than a long poll.
const DEFAULT_MAX_WAIT: Duration = Duration::from_secs(10);

/// A shared HTTP cache in front of a tower service. See the [module](super) for an example.
///
/// Clones of a layer, and all of the services that they wrap, share one cache. Give services that
/// answer the same URL differently a layer each.
#[derive(Clone)]
pub struct CacheLayer {
    store: Arc<Store>,
}

impl CacheLayer {
    /// Creates a cache whose bodies, headers, URLs and bookkeeping take at most
    /// `capacity_in_bytes`. Memory is taken as responses arrive.
    #[must_use]
    pub fn new(capacity_in_bytes: usize) -> Self {
        Self::builder(capacity_in_bytes).build()
    }

    /// Starts a cache with other settings.
    ///
    /// ```
    /// use sharded_lfu::http::CacheLayer;
    ///
    /// let layer = CacheLayer::builder(1 << 30).max_body_size(32 << 20).max_variants(4).build();
    /// ```
    pub fn builder(capacity_in_bytes: usize) -> CacheLayerBuilder {
        CacheLayerBuilder(Settings {
            capacity: capacity_in_bytes,
            max_body_size: DEFAULT_MAX_BODY_SIZE,
            max_bytes_in_flight: None,
            max_variants: DEFAULT_MAX_VARIANTS,
            max_wait: DEFAULT_MAX_WAIT,
            options: Options::default(),
            clock: Box::new(SystemClock),
        })
    }

    /// Returns a handle for statistics and purging.
    #[must_use]
    pub fn handle(&self) -> CacheHandle {
        CacheHandle { store: Arc::clone(&self.store) }
    }
}

impl<S> Layer<S> for CacheLayer {
    type Service = CacheService<S>;

    fn layer(&self, inner: S) -> CacheService<S> {
        CacheService { store: Arc::clone(&self.store), inner }
    }
}

impl fmt::Debug for CacheLayer {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.store.settings.describe(f.debug_struct("CacheLayer"))
    }
}

/// The settings of a [`CacheLayer`], from [`CacheLayer::builder`].
#[must_use = "a builder does nothing until `build`"]
pub struct CacheLayerBuilder(Settings);

impl CacheLayerBuilder {
    /// Sets the size of the largest body that is stored. The default is 8 MiB.
    ///
    /// A larger one streams through, and is not shared.
    pub fn max_body_size(mut self, bytes: usize) -> Self {
        self.0.max_body_size = bytes;
        self
    }

    /// Sets the one budget for all bodies that are in memory but not in the store. The default is
    /// half the capacity, or twice [`max_body_size`](Self::max_body_size) if that is more.
    ///
    /// A body that finds no room streams through, and is neither stored nor shared. Each must
    /// leave as much free as it takes, up to a quarter of the budget, so that large downloads
    /// cannot keep small pages out. Once half is taken, a download that has been paused for
    /// [`max_wait`](Self::max_wait) gives its memory back, and the rest of it streams through.
    ///
    /// A body that is evicted or purged while a client reads it stays in memory, and is counted.
    /// All bodies together never take more than the capacity plus this budget.
    pub fn max_bytes_in_flight(mut self, bytes: usize) -> Self {
        self.0.max_bytes_in_flight = Some(bytes);
        self
    }

    /// Sets how many responses one URL may have under `Vary`. The default is 16.
    ///
    /// One more displaces the one least used of late, and among equals the one stored longest ago.
    /// With 0, nothing is stored.
    pub fn max_variants(mut self, variants: usize) -> Self {
        self.0.max_variants = variants;
        self
    }

    /// Sets how long a request waits for the response to a simultaneous one, before it takes a
    /// stale page or goes to the origin itself. The default is 10 seconds. Raise it for an origin
    /// that is slower than that.
    ///
    /// It takes the feature `tokio`, and a runtime with timers, to end a wait on time. Otherwise
    /// the next request for the URL ends it.
    #[doc(alias = "lock_timeout")]
    pub fn max_wait(mut self, wait: Duration) -> Self {
        self.0.max_wait = wait;
        self
    }

    /// Treats a response that states no lifetime as fresh for this long. By default such a
    /// response is not stored.
    ///
    /// It applies to the statuses that RFC 9110 calls heuristically cacheable, such as 200, 301
    /// and 404. Unless such a response says `public`, it serves only requests with the same
    /// `Cookie` and `Authorization`, since it may be one user's page.
    #[doc(alias = "default_ttl")]
    pub fn default_lifetime(mut self, lifetime: Duration) -> Self {
        self.0.options.default_lifetime = Some(lifetime);
        self
    }

    /// Treats a response that states no lifetime, but has `Last-Modified`, as fresh for a tenth of
    /// the time since then, up to `max_lifetime`. Off by default.
    ///
    /// It comes before [`default_lifetime`](Self::default_lifetime), and has the same rule for
    /// cookies. It applies to the same statuses, and to any response that says `public`.
    pub fn heuristic_freshness(mut self, max_lifetime: Duration) -> Self {
        self.0.options.max_heuristic_lifetime = Some(max_lifetime);
        self
    }

    /// Serves a response for this long past its lifetime while the origin fails, unless it states
    /// its own `stale-if-error`. Off by default.
    ///
    /// `must-revalidate`, `proxy-revalidate`, `s-maxage` and `no-cache` forbid it, and so does a
    /// lifetime of zero.
    #[doc(alias("grace", "serve_stale"))]
    pub fn default_stale_if_error(mut self, grace: Duration) -> Self {
        self.0.options.default_stale_if_error = Some(grace);
        self
    }

    /// Sets whether a response with `s-maxage` may be served stale, like one with `max-age`. By
    /// default it may not, as RFC 9111 says.
    ///
    /// Turn it on for an origin that sends `s-maxage=60, stale-while-revalidate=600`, as many do
    /// for CDNs. `must-revalidate`, `proxy-revalidate` and `no-cache` still forbid it.
    pub fn s_maxage_allows_stale(mut self, allow: bool) -> Self {
        self.0.options.s_maxage_allows_stale = allow;
        self
    }

    /// Sets whether a reload is answered like any other request. By default it reaches the origin.
    ///
    /// A request's `no-cache`, `max-age`, `min-fresh` and `Pragma` are then ignored. One with
    /// `no-store` can be a hit, but still stores nothing.
    pub fn ignore_reloads(mut self, ignore: bool) -> Self {
        self.0.options.ignore_reloads = ignore;
        self
    }

    /// Sets whether a valid `CDN-Cache-Control` (RFC 9213) overrides a response's `Cache-Control`
    /// and `Expires`. Off by default.
    ///
    /// `private` in either field keeps the response out. Both fields go on to the client.
    pub fn cdn_cache_control(mut self, obey: bool) -> Self {
        self.0.options.cdn_cache_control = obey;
        self
    }

    /// Sets what stands for a URL's path and query in the key. By default they are taken as sent.
    ///
    /// URLs with one key share their responses, and are invalidated and purged together, so the
    /// origin must answer them alike. It still sees the URL as sent. The function is given the
    /// path and query alone: hosts and `Vary` keep responses apart as before. A redirect or an
    /// error serves only the spelling that drew it.
    ///
    /// ```
    /// use sharded_lfu::http::CacheLayer;
    ///
    /// // Ignores tracking parameters, and the order of the other names.
    /// let layer = CacheLayer::builder(64 << 20)
    ///     .cache_key(|uri| {
    ///         let pairs = uri.query().unwrap_or("").split('&');
    ///         let mut pairs: Vec<_> = pairs.filter(|pair| !pair.starts_with("utm_")).collect();
    ///         pairs.sort_by_key(|pair| pair.split('=').next());
    ///         format!("{}?{}", uri.path(), pairs.join("&"))
    ///     })
    ///     .build();
    /// ```
    pub fn cache_key(mut self, key: impl Fn(&Uri) -> String + Send + Sync + 'static) -> Self {
        self.0.options.cache_key = Some(Box::new(key));
        self
    }

    /// Adds to the key whatever the function makes of a request's headers and extensions, such as
    /// its tenant. Requests for which it returns `None` form one more partition.
    ///
    /// Partitions share the capacity and nothing else. A purge covers all of them, and an unsafe
    /// method invalidates only in its own. Each call adds to the key, and replaces no earlier one.
    ///
    /// ```
    /// use sharded_lfu::http::CacheLayer;
    ///
    /// #[derive(Clone)]
    /// struct Tenant(String);
    ///
    /// let layer = CacheLayer::builder(64 << 20)
    ///     .partition_by(|request| Some(request.extensions.get::<Tenant>()?.0.clone()))
    ///     .build();
    /// ```
    #[doc(alias("tenant", "key"))]
    pub fn partition_by<K: AsRef<[u8]>>(
        mut self,
        partition: impl Fn(&Parts) -> Option<K> + Send + Sync + 'static,
    ) -> Self {
        let to_bytes = move |request: &Parts| partition(request).map(|key| key.as_ref().into());
        self.0.options.partition_by.push(Box::new(to_bytes));
        self
    }

    /// Sends the requests for which `rule` holds straight to the origin. They are given no stored
    /// or shared response, and theirs is not stored. An unsafe method still invalidates its URL.
    /// Each call adds a rule, and any one of them is enough.
    ///
    /// ```
    /// use sharded_lfu::http::CacheLayer;
    ///
    /// let layer = CacheLayer::builder(64 << 20)
    ///     .bypass_if(|request| request.uri.path().starts_with("/admin/"))
    ///     .build();
    /// ```
    #[doc(alias("pass", "skip"))]
    pub fn bypass_if(mut self, rule: impl Fn(&Parts) -> bool + Send + Sync + 'static) -> Self {
        self.0.options.bypass_if.push(Box::new(rule));
        self
    }

    /// Sets the clock by which responses age, such as a [`ManualClock`](crate::ManualClock).
    ///
    /// A response's `Date` is still compared with the system's time, once, when it arrives.
    pub fn clock(mut self, clock: impl Clock) -> Self {
        self.0.clock = Box::new(clock);
        self
    }

    /// Creates the layer.
    #[must_use]
    pub fn build(self) -> CacheLayer {
        CacheLayer { store: Arc::new(Store::new(self.0)) }
    }
}

impl fmt::Debug for CacheLayerBuilder {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.describe(f.debug_struct("CacheLayerBuilder"))
    }
}

impl Settings {
    /// The longest body that is collected. A crowd shares one even if a small cache cannot store it.
    pub(super) fn body_limit(&self) -> usize {
        self.max_body_size.min(self.capacity.max(DEFAULT_MAX_BODY_SIZE))
    }

    /// How long a body may keep its reader waiting. A `max_wait` that is set low to turn waiting
    /// off must not make every body look stalled.
    pub(super) fn stall_limit(&self) -> Duration {
        self.max_wait.max(Duration::from_secs(1))
    }

    pub(super) fn budget(&self) -> usize {
        let default = (self.capacity / 2).max(self.body_limit().saturating_mul(2));
        self.max_bytes_in_flight.unwrap_or(default)
    }

    fn describe(&self, mut out: fmt::DebugStruct<'_, '_>) -> fmt::Result {
        out.field("capacity", &self.capacity)
            .field("max_body_size", &self.max_body_size)
            .field("max_bytes_in_flight", &self.budget())
            .field("max_variants", &self.max_variants)
            .field("max_wait", &self.max_wait)
            .field("default_lifetime", &self.options.default_lifetime)
            .field("heuristic_freshness", &self.options.max_heuristic_lifetime)
            .field("default_stale_if_error", &self.options.default_stale_if_error)
            .field("s_maxage_allows_stale", &self.options.s_maxage_allows_stale)
            .field("ignore_reloads", &self.options.ignore_reloads)
            .field("cdn_cache_control", &self.options.cdn_cache_control)
            .finish_non_exhaustive()
    }
}
