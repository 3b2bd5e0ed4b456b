//! A cache that owns its async loader.
//!
//! Its loads are in the same tables as those of every loading method, but tasks lead them. A miss
//! passes through these modules in order:
//!
//! 1. [`get`] has the public methods, and answers a plain hit.
//! 2. [`ask`] joins each key's load or begins one. The loads that one call of a loader is to answer
//!    make a [`job`].
//! 3. [`call`] claims those jobs, and waits for them within its [`patience`].
//! 4. [`turns`] decides when a job may run, and its [`task`] then calls the loader. [`hangs`] notes
//!    whether that timed out.
//!
//! A `NearCache` adds a `second_level`, in which the task looks before it asks for a turn.

mod ask;
mod away;
mod builder;
mod call;
mod error;
mod get;
mod hangs;
mod job;
mod loader;
mod patience;
mod purge;
#[cfg(feature = "redis")]
pub(crate) mod second_level;
mod settings;
mod stats;
mod task;
#[cfg(feature = "tracing")]
mod trace;
mod turns;
mod wanted_alone;

use std::fmt;
use std::hash::{BuildHasher, Hash};
use std::panic::{RefUnwindSafe, UnwindSafe};
use std::sync::{Arc, Weak};

use tokio::sync::watch;

use self::away::Pulse;
pub use self::builder::LoadingBuilder;
pub use self::error::LoadError;
use self::job::Job;
pub(crate) use self::loader::Loaded;
use self::purge::Purger;
use self::settings::Settings;
use self::stats::Counters;
pub use self::stats::LoadingStats;
use self::turns::Scheduler;
use self::wanted_alone::WantedAlone;
use crate::cache::ShardedLfu;
use crate::hash::DefaultHashBuilder;

type Answer<V, E> = Result<Option<V>, LoadError<E>>;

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
/// names.invalidate(&7);
/// # Ok(()) }
/// ```
///
/// - **Each load is a task**, spawned on the runtime of the caller that missed, or on a
///   [chosen one](LoadingBuilder::runtime). Once it has begun it goes on if its callers give up, so
///   a source that can hang needs a [`load_timeout`](LoadingBuilder::load_timeout). A hit allocates
///   nothing and spawns nothing.
/// - **One load per key at a time, and a write beats it**, as for
///   [every loading call](ShardedLfu::get_or_insert_with).
/// - **Nobody waits for a [refresh](crate::Builder::refresh_after)** while the key has a live
///   value, unless that is [too old](LoadingBuilder::wait_if_older_than). Refreshes are [paced](crate::Builder::pace_refreshes).
/// - **A loader's `None` removes the entry.** Its error, panic or timeout reaches the waiters as a
///   [`LoadError`] and is not stored.
/// - **Clones share everything.** Dropping the last one cancels the loads in progress.
///
/// # When the source is in trouble
///
/// With a [`load_timeout`](LoadingBuilder::load_timeout) and a
/// [limit on loads](LoadingBuilder::max_concurrent_loads), these hold:
///
/// 1. **Every call ends** within twice the timeout, whoever leads the load and on whatever runtime.
///    For [`get_each`](Self::get_each) that time starts anew whenever the source answers for a key,
///    with an error too. A call inside a loader also waits to get that loader's turn back. The limit
///    adds no deadlock to nested loads. For other waits, see
///    [its rules](LoadingBuilder::max_concurrent_loads).
/// 2. **Overload costs only the excess.** At up to three times what the source can serve, at least
///    80% of its capacity goes to callers who are still waiting, if they wait for a few times as
///    long as their loads take. All the callers of a key share its queued load, even if it is
///    invalidated meanwhile. No more loaders work at once than the limit, nested ones included, which is
///    [not always what the source sees](LoadingBuilder::max_concurrent_loads). A load that has begun
///    still lands.
/// 3. **Work and memory are bounded** by the live callers, the settings and the size of the largest
///    call, however long an outage lasts and however many callers have left. A call costs O(1) for
///    each of its keys.
/// 4. **One key's trouble is its own.** It does not slow hits. If a bulk load fails, a call that
///    had asked for only some of its keys loads those again by itself. A key that hangs takes at
///    most a quarter of the turns, or two, however often it is invalidated. The keys whose own loads have
///    timed out take at most half between them, and more only as some of them are answered.
/// 5. **Recovery is prompt.** Once the source is well, a key fails for no longer than a load that
///    was under way can take, which is a quarter more than the timeout, and then for as long as
///    [errors are remembered](LoadingBuilder::remember_errors). A loading method that waits for
///    another, or for a guard, needs [`take_over_loads_after`](crate::Builder::take_over_loads_after).
///
/// # Tracing
///
/// With the feature `tracing`, a loader runs in a span `load`, a child of the span of the call that
/// began it. A background refresh runs in a span `refresh` that follows from it instead. Both have the
/// level `INFO` and the target `sharded_lfu`.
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
    purger: Option<Arc<Purger>>,
    /// The job whose loader made this handle. It is how a call in a task that the loader has spawned
    /// is known to be that loader's.
    cloned_by: Weak<Job>,
}

/// What the handles and their tasks share, beside the cache.
struct Shared<K, V, E> {
    settings: Settings<K, V, E>,
    scheduler: Arc<Scheduler>,
    wanted_alone: WantedAlone,
    counters: Counters,
    pulse: Arc<Pulse>,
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
        self.shared.counters.read()
    }
}

impl<K, V, E, S> Clone for LoadingCache<K, V, E, S> {
    fn clone(&self) -> Self {
        Self {
            cache: Arc::clone(&self.cache),
            shared: Arc::clone(&self.shared),
            alive: self.alive.clone(),
            purger: self.purger.clone(),
            cloned_by: Job::current()
                .as_ref()
                .map_or_else(|| self.cloned_by.clone(), Arc::downgrade),
        }
    }
}

impl<K, V, E, S> fmt::Debug for LoadingCache<K, V, E, S> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("LoadingCache").field("cache", &self.cache).finish_non_exhaustive()
    }
}

impl<K, V, E, S> UnwindSafe for LoadingCache<K, V, E, S> {}
impl<K, V, E, S> RefUnwindSafe for LoadingCache<K, V, E, S> {}
