//! Watching and purging a cache while it serves.

use std::fmt;
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;

use http::Uri;

use super::rules::{Options, Url};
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
    /// Removes every variant of a URL, under any scheme and in every
    /// [partition](super::CacheLayerBuilder::partition_by). A response to it that is in flight is
    /// not stored, and no later request shares it.
    ///
    /// The path and query must be as clients send them, or have the same
    /// [key](super::CacheLayerBuilder::cache_key). A `uri` with no host is purged under every host.
    /// In that case, or with partitions, it visits the whole cache as
    /// [`purge_all`](Self::purge_all) does.
    #[doc(alias("invalidate", "remove"))]
    pub fn purge(&self, uri: &Uri) {
        // Nothing is ever stored under a URL that makes no key.
        let options = &self.store.settings.options;
        let Some(url) = Url::new(uri.scheme(), uri.authority(), uri, options) else { return };
        if uri.authority().is_some() && options.partition_by.is_empty() {
            self.store.invalidate(&url);
        } else {
            self.store.purge_where(|other, _| {
                is_on_host(other, &url) && other.resource() == url.resource()
            });
        }
    }

    /// Purges every URL whose path and query begin with those of `prefix`, on its host or, if it
    /// has none, on every host. It visits the whole cache.
    ///
    /// The comparison is of text, so `/blog` covers `/blogroll`, and `/blog/` does not. With a
    /// [key function](super::CacheLayerBuilder::cache_key), a response goes if either its key or
    /// the URL that fetched it has the prefix.
    ///
    /// ```
    /// let cache = sharded_lfu::http::CacheLayer::new(64 << 20).handle();
    /// cache.purge_prefix(&http::Uri::from_static("https://example.com/blog/"));
    /// ```
    #[doc(alias = "ban")]
    pub fn purge_prefix(&self, prefix: &Uri) {
        let as_sent = Url::new(prefix.scheme(), prefix.authority(), prefix, &Options::default());
        let Some(prefix) = as_sent else { return };
        self.store.purge_where(|url, spelling| {
            let mut names = [url.resource(), &spelling.resource].into_iter();
            is_on_host(url, &prefix) && names.any(|name| name.starts_with(prefix.resource()))
        });
    }

    /// Purges every response that lists `tag` in `Surrogate-Key` (separated by spaces) or `Cache-Tag`
    /// (separated by commas), including one in flight. Case matters. It visits the whole cache.
    ///
    /// ```
    /// let cache = sharded_lfu::http::CacheLayer::new(64 << 20).handle();
    /// cache.purge_tag("product-7");
    /// ```
    #[doc(alias("surrogate_key", "cache_tag"))]
    pub fn purge_tag(&self, tag: &str) {
        self.store.purge_tag(tag);
    }

    /// Purges every URL. Misses wait until it returns; hits do not.
    #[doc(alias("clear", "invalidate_all"))]
    pub fn purge_all(&self) {
        self.store.purge_where(|_, _| true);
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
            evictions: counters.evictions.load(Relaxed),
            origin_failures: counters.origin_failures.load(Relaxed),
            urls: self.store.urls(),
            bytes: self.store.bytes(),
            bytes_in_flight: self.store.budget.in_flight(),
        }
    }
}

/// A purge that names no host is for every host.
fn is_on_host(url: &Url, purged: &Url) -> bool {
    purged.host().is_empty() || url.host() == purged.host()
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
    /// Responses removed to make room, in the cache or among the variants of their URL.
    pub evictions: u64,
    /// Misses and revalidations that the origin failed: with an error, a panic, a 408, 500, 502,
    /// 503 or 504, a body that broke, or by keeping a request waiting for `max_wait`.
    pub origin_failures: u64,
    /// The number of URLs that have a stored response.
    pub urls: usize,
    /// The bytes in use, never above the capacity.
    pub bytes: usize,
    /// The memory of bodies that are not in the store: those that are arriving, and those that
    /// clients still read after they were declined or removed. See
    /// [`max_bytes_in_flight`](super::CacheLayerBuilder::max_bytes_in_flight).
    pub bytes_in_flight: usize,
}
