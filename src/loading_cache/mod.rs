//! A cache that owns its async loader. Callers take their roles on the one loading path, as in any
//! loading call; the difference is that a leader hands its load to a task, and then waits like the
//! others.

mod builder;
mod error;
mod get;
mod limit;
mod loader;
#[cfg(feature = "redis")]
mod restart;
mod scope;
mod stats;
mod task;

use std::fmt;
use std::hash::{BuildHasher, Hash};
use std::panic::{RefUnwindSafe, UnwindSafe};
use std::sync::Arc;

use tokio::sync::watch;

pub use self::builder::LoadingBuilder;
use self::builder::Settings;
pub use self::error::LoadError;
pub(crate) use self::loader::Loaded;
use self::stats::Counters;
pub use self::stats::LoadingStats;
#[cfg(feature = "redis")]
pub(crate) use self::{builder::RefreshHook, restart::Restartable, task::within};
use crate::cache::ShardedLfu;
use crate::hash::DefaultHashBuilder;

/// A [`ShardedLfu`] that loads its own values, on tokio. Needs the feature `tokio`.
///
/// ```
/// use std::{io, time::Duration};
/// use sharded_lfu::{LoadingCache, ShardedLfu};
///
/// async fn fetch_name(id: u64) -> io::Result<Option<String>> {
///     Ok((id == 7).then(|| "Ada".to_owned()))
/// }
///
/// # #[tokio::main(flavor = "current_thread")]
/// # async fn main() -> io::Result<()> {
/// let cache = ShardedLfu::builder(10_000)
///     .refresh_after(Duration::from_secs(60))
///     .time_to_live(Duration::from_secs(600))
///     .build();
/// let names = LoadingCache::new(cache, fetch_name);
/// assert_eq!(names.get(&7).await?.as_deref(), Some("Ada"));
/// assert_eq!(names.get(&8).await?, None);
/// names.cache().remove(&7);
/// # Ok(()) }
/// ```
///
/// - **Each load is a task**, spawned on the runtime of the caller that missed. It goes on if its
///   callers give up, so a source that can hang needs a
///   [`load_timeout`](LoadingBuilder::load_timeout). A hit allocates nothing and spawns nothing.
/// - **One load per key at a time, and a write beats it**, as for
///   [every loading call](ShardedLfu::get_or_insert_with).
/// - **Nobody waits for a [refresh](crate::Builder::refresh_after)** while the key has a live
///   value. Refreshes are [paced](crate::Builder::pace_refreshes).
/// - **A loader's `None` removes the entry.** Its error, panic or timeout reaches the waiters as a
///   [`LoadError`] and is not stored.
/// - **Clones share everything.** Dropping the last one cancels the loads in progress.
///
/// # Loaders that use their own cache
///
/// A loader may ask for other keys. If it needs its own, directly or through loads that it has
/// started, it gets [`LoadError::Cycle`]. Two loads that were started apart and need each other's
/// key end only by the timeout.
///
/// A loader that keeps a clone of the handle keeps the cache alive for ever. Give it a weak one:
///
/// ```
/// use std::{io, sync::{Arc, Weak}};
/// use sharded_lfu::{LoadingCache, ShardedLfu};
///
/// # #[tokio::main(flavor = "current_thread")]
/// # async fn main() -> io::Result<()> {
/// let depths = Arc::new_cyclic(|depths: &Weak<LoadingCache<u32, u32, io::Error>>| {
///     let depths = depths.clone();
///     LoadingCache::new(ShardedLfu::new(100), move |node| {
///         let depths = depths.upgrade();
///         async move {
///             let Some(depths) = depths.filter(|_| node > 1) else { return Ok(Some(0)) };
///             Ok(depths.get(&(node / 2)).await?.map(|depth| depth + 1))
///         }
///     })
/// });
/// assert_eq!(depths.get(&8).await?, Some(3));
/// # Ok(()) }
/// ```
#[doc(alias("AsyncLoadingCache", "CacheLoader"))]
pub struct LoadingCache<K, V, E, S = DefaultHashBuilder> {
    cache: Arc<ShardedLfu<K, V, S>>,
    shared: Arc<Shared<K, V, E>>,
    /// Nothing is sent. Each task holds a receiver, and stops when the last sender is dropped.
    alive: watch::Sender<()>,
}

/// What the handles and their tasks share, beside the cache.
struct Shared<K, V, E> {
    settings: Settings<K, V, E>,
    counters: Counters,
}

impl<K, V, E, S> LoadingCache<K, V, E, S>
where
    K: Hash + Eq + Clone + Send + Sync + 'static,
    V: Clone + Send + Sync + 'static,
    E: Send + Sync + 'static,
    S: BuildHasher + Send + Sync + 'static,
{
    /// Gives `cache` a loader, which returns `None` for a key that has no value. This needs no
    /// runtime yet.
    pub fn new<F, Fut>(cache: ShardedLfu<K, V, S>, loader: F) -> Self
    where
        F: Fn(K) -> Fut + Send + Sync + 'static,
        Fut: Future<Output = Result<Option<V>, E>> + Send + 'static,
    {
        Self::builder(cache, loader).build()
    }

    /// Like [`new`](Self::new), with settings.
    pub fn builder<F, Fut>(cache: ShardedLfu<K, V, S>, loader: F) -> LoadingBuilder<K, V, E, S>
    where
        F: Fn(K) -> Fut + Send + Sync + 'static,
        Fut: Future<Output = Result<Option<V>, E>> + Send + 'static,
    {
        LoadingBuilder::new(cache, move |key| {
            let load = loader(key);
            async { Ok(Loaded { value: load.await.map_err(LoadError::failed)?, keep_for: None }) }
        })
    }
}

impl<K, V, E, S> LoadingCache<K, V, E, S> {
    /// The cache itself, to write, invalidate, or read without loading.
    pub fn cache(&self) -> &ShardedLfu<K, V, S> {
        &self.cache
    }

    /// The figures about background work. Hits, misses and loads are in the
    /// [cache's own](ShardedLfu::stats).
    pub fn stats(&self) -> LoadingStats {
        self.shared.counters.read(self.alive.receiver_count())
    }
}

impl<K, V, E, S> Clone for LoadingCache<K, V, E, S> {
    fn clone(&self) -> Self {
        let Self { cache, shared, alive } = self;
        Self { cache: Arc::clone(cache), shared: Arc::clone(shared), alive: alive.clone() }
    }
}

impl<K, V, E, S> fmt::Debug for LoadingCache<K, V, E, S> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("LoadingCache").field("cache", &self.cache).finish_non_exhaustive()
    }
}

impl<K, V, E, S> UnwindSafe for LoadingCache<K, V, E, S> {}
impl<K, V, E, S> RefUnwindSafe for LoadingCache<K, V, E, S> {}
