//! Configuring a loading cache.

use std::fmt;
use std::hash::Hash;
use std::sync::Arc;
use std::time::Duration;

use tokio::sync::watch;

use super::limit::Limit;
use super::loader::{BulkLoader, Loader};
use super::{Counters, LoadError, Loaded, LoadingCache, Shared};
use crate::cache::ShardedLfu;
use crate::expiry::Pacing;
use crate::hash::DefaultHashBuilder;

pub(crate) type RefreshHook<K, E> = dyn Fn(&K, &LoadError<E>) + Send + Sync;

/// The settings of a [`LoadingCache`], from [`LoadingCache::builder`]. Capacity, expiry and refresh
/// are set on the [cache](crate::Builder).
///
/// ```
/// use std::{io, time::Duration};
/// use sharded_lfu::{LoadingCache, ShardedLfu};
/// # async fn fetch_name(_: u64) -> io::Result<Option<String>> { Ok(None) }
///
/// let names = LoadingCache::builder(ShardedLfu::new(10_000), fetch_name)
///     .load_timeout(Duration::from_secs(2))
///     .max_concurrent_loads(32)
///     .remember_absence(Duration::from_secs(5))
///     .on_refresh_error(|id, error| eprintln!("cannot refresh user {id}: {error}"))
///     .build();
/// ```
#[must_use = "a builder does nothing until `build`"]
pub struct LoadingBuilder<K, V, E, S = DefaultHashBuilder> {
    cache: ShardedLfu<K, V, S>,
    settings: Settings<K, V, E>,
}

pub(super) struct Settings<K, V, E> {
    pub(super) loader: Box<Loader<K, V, E>>,
    pub(super) bulk_loader: Option<Box<BulkLoader<K, V, E>>>,
    pub(super) timeout: Option<Duration>,
    pub(super) limit: Option<Limit>,
    pub(super) remember_absence: Duration,
    pub(super) on_refresh_error: Option<Box<RefreshHook<K, E>>>,
}

impl<K, V, E> Settings<K, V, E> {
    fn new<F, Fut>(loader: F) -> Self
    where
        F: Fn(K) -> Fut + Send + Sync + 'static,
        Fut: Future<Output = Result<Loaded<V>, LoadError<E>>> + Send + 'static,
    {
        Self {
            loader: Box::new(move |key| Box::pin(loader(key))),
            bulk_loader: None,
            timeout: None,
            limit: None,
            remember_absence: Duration::ZERO,
            on_refresh_error: None,
        }
    }
}

impl<K, V, S> ShardedLfu<K, V, S> {
    /// Readies the cache for a loading cache, which always paces its refreshes.
    pub(crate) fn into_shared_for_loading(mut self) -> Arc<Self> {
        self.time.pacing = Some(Pacing::default());
        Arc::new(self)
    }
}

impl<K, V, E, S> LoadingCache<K, V, E, S> {
    /// For a loader that itself needs the cache.
    #[cfg(feature = "redis")]
    pub(crate) fn around<F, Fut>(
        cache: Arc<ShardedLfu<K, V, S>>,
        loader: F,
        on_refresh_error: Option<Box<RefreshHook<K, E>>>,
    ) -> Self
    where
        F: Fn(K) -> Fut + Send + Sync + 'static,
        Fut: Future<Output = Result<Loaded<V>, LoadError<E>>> + Send + 'static,
    {
        Self::with_settings(cache, Settings { on_refresh_error, ..Settings::new(loader) })
    }

    fn with_settings(cache: Arc<ShardedLfu<K, V, S>>, settings: Settings<K, V, E>) -> Self {
        let shared = Arc::new(Shared { settings, counters: Counters::default() });
        Self { cache, shared, alive: watch::Sender::new(()) }
    }
}

impl<K, V, E, S> LoadingBuilder<K, V, E, S> {
    /// Takes a loader that can say how long each answer is kept.
    pub(super) fn new<F, Fut>(cache: ShardedLfu<K, V, S>, loader: F) -> Self
    where
        F: Fn(K) -> Fut + Send + Sync + 'static,
        Fut: Future<Output = Result<Loaded<V>, LoadError<E>>> + Send + 'static,
    {
        Self { cache, settings: Settings::new(loader) }
    }

    /// Cancels a loader that has run this long, and gives its waiters [`LoadError::TimedOut`]. A
    /// load may first wait as long again for its [turn](Self::max_concurrent_loads). The default
    /// is no timeout.
    ///
    /// This goes by tokio's clock, so the runtime needs its timers enabled.
    pub fn load_timeout(mut self, timeout: Duration) -> Self {
        self.settings.timeout = Some(timeout);
        self
    }

    /// Runs at most this many loaders at once; a bulk load is one. The default is no limit.
    ///
    /// The others wait their turn, and those with a caller waiting go before refreshes. A loader
    /// gives up its turn while its task waits for a key of this or another loading cache.
    ///
    /// # Panics
    ///
    /// If `loads` is 0.
    #[track_caller]
    pub fn max_concurrent_loads(mut self, loads: usize) -> Self {
        assert!(loads > 0, "`max_concurrent_loads` must be at least 1");
        self.settings.limit = Some(Limit::new(loads));
        self
    }

    /// Answers `None` without a load for this long after the loader has. By default absence is not
    /// remembered.
    ///
    /// A write to the key or its removal ends that, as do `retain`, `retain_keys` and `clear`.
    /// Absent keys take none of the capacity. Each shard remembers as many as it has entries, or
    /// 256 if that is more, and forgets the oldest.
    #[doc(alias("negative_caching", "negative_ttl"))]
    pub fn remember_absence(mut self, span: Duration) -> Self {
        self.settings.remember_absence = span;
        self
    }

    /// Lets [`get_many`](LoadingCache::get_many) load all of its missing keys in one call.
    ///
    /// `loader` gets each key once, and returns pairs in any order. A key that it leaves out is
    /// absent. One that it was not asked for is ignored, since a write may have overtaken it.
    #[doc(alias("load_all", "batch"))]
    pub fn bulk_loader<F, Fut, Pairs>(mut self, loader: F) -> Self
    where
        K: Hash + Eq,
        F: Fn(Vec<K>) -> Fut + Send + Sync + 'static,
        Fut: Future<Output = Result<Pairs, E>> + Send + 'static,
        Pairs: IntoIterator<Item = (K, V)>,
    {
        self.settings.bulk_loader = Some(Box::new(move |keys| {
            let load = loader(keys);
            Box::pin(async { Ok(load.await?.into_iter().collect()) })
        }));
        self
    }

    /// Calls `hook` for each key whose refresh fails, which no caller sees while the old value
    /// lives. It runs with no lock held, and should not block.
    pub fn on_refresh_error(
        mut self,
        hook: impl Fn(&K, &LoadError<E>) + Send + Sync + 'static,
    ) -> Self {
        self.settings.on_refresh_error = Some(Box::new(hook));
        self
    }

    /// Creates the loading cache.
    #[must_use]
    pub fn build(self) -> LoadingCache<K, V, E, S> {
        LoadingCache::with_settings(self.cache.into_shared_for_loading(), self.settings)
    }
}

impl<K, V, E, S> fmt::Debug for LoadingBuilder<K, V, E, S> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("LoadingBuilder").field("cache", &self.cache).finish_non_exhaustive()
    }
}
