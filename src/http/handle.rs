//! Watching and purging a cache while it serves.

use std::fmt;
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;

use http::Uri;

use super::rules::Url;
use super::store::Store;

/// The statistics and purging of one cache, from [`CacheLayer::handle`](super::CacheLayer::handle).
///
/// ```
/// use http::Uri;
/// use sharded_lfu::http::CacheLayer;
///
/// let layer = CacheLayer::new(64 << 20);
/// let cache = layer.handle();
/// cache.purge(&Uri::from_static("https://example.com/logo.png"));
/// assert_eq!(cache.stats().bytes, 0);
/// ```
#[derive(Clone)]
pub struct CacheHandle {
    pub(super) store: Arc<Store>,
}

impl CacheHandle {
    /// Removes every variant of a URL, under any scheme. A response to it that is in flight is
    /// not stored, and no later request shares it.
    ///
    /// The path and query must be as clients send them, or have the same
    /// [key](super::CacheLayerBuilder::cache_key). A `uri` with no host is purged under every host,
    /// which visits the whole cache as [`purge_all`](Self::purge_all) does.
    #[doc(alias("invalidate", "remove"))]
    pub fn purge(&self, uri: &Uri) {
        // Nothing is ever stored under a URL that makes no key.
        let options = &self.store.settings.options;
        let Some(url) = Url::new(uri.scheme(), uri.authority(), uri, options) else { return };
        if uri.authority().is_some() {
            self.store.invalidate(&url);
        } else {
            self.store.invalidate_where(|other| other.resource() == url.resource());
        }
    }

    /// Purges every URL. Misses wait until it returns; hits do not.
    #[doc(alias("clear", "invalidate_all"))]
    pub fn purge_all(&self) {
        self.store.invalidate_where(|_| true);
    }

    /// The totals since the layer was built, and what it holds now.
    #[must_use]
    pub fn stats(&self) -> CacheStats {
        let counters = &self.store.counters;
        CacheStats {
            hits: counters.hits.load(Relaxed),
            coalesced: counters.coalesced.load(Relaxed),
            misses: counters.misses.load(Relaxed),
            bypassed: counters.bypassed.load(Relaxed),
            revalidated: counters.revalidated.load(Relaxed),
            stale: counters.stale.load(Relaxed),
            urls: self.store.urls(),
            bytes: self.store.bytes(),
        }
    }
}

impl fmt::Debug for CacheHandle {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("CacheHandle").field("stats", &self.stats()).finish_non_exhaustive()
    }
}

/// An HTTP cache's totals, from [`CacheHandle::stats`].
///
/// A request counts as one of `hits`, `coalesced`, `misses` and `bypassed`.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct CacheStats {
    /// Requests answered from the store.
    pub hits: u64,
    /// Requests answered with the response to a simultaneous one.
    pub coalesced: u64,
    /// Requests that found no response to use as it was.
    pub misses: u64,
    /// Requests that were not looked up, such as a `POST` or one with `If-Match`.
    pub bypassed: u64,
    /// Those of the misses for which the origin confirmed the stored response with a 304.
    pub revalidated: u64,
    /// Those of all requests that were given a stale response, as in an outage.
    pub stale: u64,
    /// The number of URLs that have a stored response.
    pub urls: usize,
    /// The bytes in use, never above the capacity.
    pub bytes: usize,
}
