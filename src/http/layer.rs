//! The tower layer and its settings.

use std::fmt;
use std::sync::Arc;
use std::time::Duration;

use tower_layer::Layer;

use super::handle::CacheHandle;
use super::service::CacheService;
use super::store::{Settings, Store};
use crate::expiry::{Clock, SystemClock};

/// Takes scripts, images and video segments, and bounds what one miss holds in memory.
const DEFAULT_MAX_BODY_SIZE: usize = 8 << 20;

/// Enough for the usual encodings and languages. A lookup compares them one by one.
const DEFAULT_MAX_VARIANTS: usize = 16;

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
            max_variants: DEFAULT_MAX_VARIANTS,
            default_lifetime: None,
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
    /// A larger one streams through. Each miss in flight buffers up to this much, on top of the
    /// capacity.
    pub fn max_body_size(mut self, bytes: usize) -> Self {
        self.0.max_body_size = bytes;
        self
    }

    /// Sets how many responses one URL may have under `Vary`. The default is 16.
    ///
    /// One more displaces the one stored longest ago. With 0, nothing is stored.
    pub fn max_variants(mut self, variants: usize) -> Self {
        self.0.max_variants = variants;
        self
    }

    /// Treats a response that states no lifetime as fresh for this long. By default such a
    /// response is not stored.
    ///
    /// It applies to the statuses that RFC 9110 calls heuristically cacheable, such as 200, 301
    /// and 404. A page that depends on a cookie and does not say so will then be shared.
    #[doc(alias("default_ttl", "heuristic_freshness"))]
    pub fn default_lifetime(mut self, lifetime: Duration) -> Self {
        self.0.default_lifetime = Some(lifetime);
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
    fn describe(&self, mut out: fmt::DebugStruct<'_, '_>) -> fmt::Result {
        out.field("capacity", &self.capacity)
            .field("max_body_size", &self.max_body_size)
            .field("max_variants", &self.max_variants)
            .field("default_lifetime", &self.default_lifetime)
            .finish_non_exhaustive()
    }
}
