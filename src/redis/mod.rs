//! One cache across the replicas of a service, on Redis or Valkey. Needs the feature `redis`.
//!
//! See [`NearCache`]. `docs/redis.md` describes the protocol and what is stored.

// A miss in the `local` cache runs a `fetch`, which reads a `record` from Redis or takes a `lease`.
// The `link` learns from the `topology` which primary has each of the `buckets`, keeps a `session`
// open to each over the `net`, and passes on their notices.
mod buckets;
mod builder;
mod error;
mod fetch;
mod hot_keys;
mod keys;
mod lease;
mod link;
mod local;
mod net;
mod record;
mod session;
mod settings;
mod stats;
mod topology;
mod trust;

use std::fmt;
use std::hash::{BuildHasher, Hash};
use std::panic::{RefUnwindSafe, UnwindSafe};
use std::sync::Arc;

use equivalent::Equivalent;
use serde::Serialize;
use serde::de::DeserializeOwned;

use self::buckets::Buckets;
pub use self::builder::NearBuilder;
pub use self::error::{Error, ErrorKind};
use self::fetch::Fetcher;
use self::link::Target;
use self::local::Local;
pub use self::stats::NearStats;
use crate::hash::DefaultHashBuilder;
use crate::{LoadError, LoadingCache, ShardedLfu};

/// A [`LoadingCache`] in each process, with Redis as the shared second level and the carrier of
/// invalidations. Clones share everything.
///
/// It works with a single primary, Sentinel and Cluster, with or without client tracking.
///
/// ```no_run
/// use std::{io, time::Duration};
/// use sharded_lfu::{ShardedLfu, redis::NearCache};
/// # async fn fetch_name(_: u64) -> io::Result<Option<String>> { Ok(None) }
/// # async fn rename(_: u64, _: &str) -> io::Result<()> { Ok(()) }
///
/// # async fn run() -> io::Result<()> {
/// let cache = ShardedLfu::builder(10_000).time_to_live(Duration::from_secs(600)).build();
/// let names = NearCache::connect("redis://127.0.0.1:6379", "names", cache, fetch_name).await?;
/// let name: Option<String> = names.get(&7).await?;
///
/// rename(7, "Ada").await?;
/// names.invalidate(&7).await?;
/// # Ok(()) }
/// ```
///
/// # Promises
///
/// 1. **A local hit touches no network.**
/// 2. **Replicas that miss one key together run one load.** If its replica dies, another takes over
///    within the [`lease`](NearBuilder::lease) and 0.2 s. A replica that has waited for three loads
///    in a row that stored nothing, or for 20 leases, runs its own.
/// 3. **A write beats a load.** Once [`invalidate`](Self::invalidate) returns, no load that began
///    earlier is stored in Redis, and no later call on this replica returns the old value. The
///    others drop it, and their loads of it, when the notice arrives. No failover brings it back.
/// 4. **Staleness is bounded under faults.** A replica drops a primary's keys when it loses that
///    connection, or has heard nothing on it for [`max_staleness`](NearBuilder::max_staleness). A
///    value that was loaded without Redis is kept no longer than that, and a primary that has been
///    replaced is left within that time.
/// 5. **Redis never fails a read**, and a silent or slow server holds one for little more than the
///    [`timeout`](NearBuilder::timeout). The loader serves, once per key in each process, and the
///    connection recovers by itself.
/// 6. **A value lives no longer than its time to live**, counted from its load on any replica. One
///    that has none stays in Redis for a day.
///
/// # Keys and values
///
/// Both are encoded as in a [snapshot](ShardedLfu::save). A value that does not decode is a miss.
///
/// Redis knows a key by its encoding, so **equal keys must serialize alike**: a key that ignores
/// case has to serialize in one case. A key that does not come back equal from its encoding is not
/// shared, and `invalidate` refuses it.
///
/// # Tasks
///
/// The connections and the invalidations run on the tokio runtime that connected, which needs I/O and
/// timers enabled. Each load runs on the runtime of the caller that missed, which needs timers. Both
/// can be given a [runtime of their own](NearBuilder::runtime).
#[doc(alias("backplane", "two_level", "distributed", "client_side_caching"))]
pub struct NearCache<K, V, E, S = DefaultHashBuilder> {
    loading: LoadingCache<K, V, E, S>,
    /// The fetcher holds this too. It is repeated here so that a hit follows one pointer fewer.
    local: Arc<Local<K, V, S>>,
    fetcher: Arc<Fetcher<K, V, S>>,
}

impl<K, V, E, S> NearCache<K, V, E, S>
where
    K: Hash + Eq + Clone + Serialize + DeserializeOwned + Send + Sync + 'static,
    V: Clone + Serialize + DeserializeOwned + Send + Sync + 'static,
    E: Send + Sync + 'static,
    S: BuildHasher + Send + Sync + 'static,
{
    /// Joins the replicas that use `name` on the server at `url`. `cache` becomes the local level,
    /// and sets the lifetimes for both. `loader` returns `None` for a key that has no value.
    ///
    /// # Errors
    ///
    /// As for [`NearBuilder::connect`], which also lists the forms of URL.
    pub async fn connect<F, Fut>(
        url: &str,
        name: &str,
        cache: ShardedLfu<K, V, S>,
        loader: F,
    ) -> Result<Self, Error>
    where
        F: Fn(K) -> Fut + Send + Sync + 'static,
        Fut: Future<Output = Result<Option<V>, E>> + Send + 'static,
    {
        Self::builder(cache, loader).connect(url, name).await
    }

    /// Like [`connect`](Self::connect), with settings.
    pub fn builder<F, Fut>(cache: ShardedLfu<K, V, S>, loader: F) -> NearBuilder<K, V, E, S>
    where
        F: Fn(K) -> Fut + Send + Sync + 'static,
        Fut: Future<Output = Result<Option<V>, E>> + Send + 'static,
    {
        NearBuilder::new(LoadingCache::builder(cache, loader))
    }

    /// Returns the key's value from this process, from Redis or from the loader, or `None` if the
    /// loader finds none. The future may be dropped at any time; the load goes on.
    ///
    /// # Errors
    ///
    /// Why the load failed. Trouble with Redis is never an error here.
    #[inline]
    pub fn get<Q>(&self, key: &Q) -> impl Future<Output = Result<Option<V>, LoadError<E>>>
    where
        Q: Hash + Equivalent<K> + ToOwned<Owned = K> + ?Sized,
    {
        self.get_by(key, Q::to_owned)
    }

    /// Like [`get`](Self::get), for any borrowed form of the key, as in [`LoadingCache::get_by`].
    ///
    /// # Errors
    ///
    /// As for `get`.
    #[inline]
    pub async fn get_by<Q>(&self, key: &Q, to_key: fn(&Q) -> K) -> Result<Option<V>, LoadError<E>>
    where
        Q: Hash + Equivalent<K> + ?Sized,
    {
        self.local.check_trust();
        self.local.hot_keys.note(key, to_key);
        self.loading.get_by(key, to_key).await
    }

    /// Like [`LoadingCache::get_many`]. The lookups in Redis are sent together.
    ///
    /// # Errors
    ///
    /// The error of the first key that has one.
    #[doc(alias("get_all", "mget"))]
    pub fn get_many<'key, Q>(
        &self,
        keys: impl IntoIterator<Item = &'key Q>,
    ) -> impl Future<Output = Result<Vec<Option<V>>, LoadError<E>>>
    where
        Q: Hash + Equivalent<K> + ToOwned<Owned = K> + ?Sized + 'key,
    {
        // Outside the future, which is then `Send` whatever the iterator is.
        let keys = Vec::from_iter(keys);
        async move { self.loading.get_many(self.about_to_read(keys)).await }
    }

    /// Like [`get_many`](Self::get_many), with a result for each key, as in [`LoadingCache::get_each`].
    pub fn get_each<'key, Q>(
        &self,
        keys: impl IntoIterator<Item = &'key Q>,
    ) -> impl Future<Output = Vec<Result<Option<V>, LoadError<E>>>>
    where
        Q: Hash + Equivalent<K> + ToOwned<Owned = K> + ?Sized + 'key,
    {
        let keys = Vec::from_iter(keys);
        async move { self.loading.get_each(self.about_to_read(keys)).await }
    }

    fn about_to_read<'key, Q>(&self, keys: Vec<&'key Q>) -> Vec<&'key Q>
    where
        Q: Hash + ToOwned<Owned = K> + ?Sized,
    {
        self.local.check_trust();
        keys.iter().for_each(|&key| self.local.hot_keys.note(key, Q::to_owned));
        keys
    }

    /// Calls the loader whatever this replica and Redis hold, and stores the result for all replicas.
    /// The result was read after this call began, as in [`LoadingCache::refresh`].
    ///
    /// If Redis cannot take the result, because it is away or the value is too large, the key is
    /// invalidated instead, as soon as that is possible. After a write, still use
    /// [`invalidate`](Self::invalidate), which does not depend on a load and reports a failure.
    ///
    /// # Errors
    ///
    /// Why the load failed. The present value then stays.
    #[doc(alias = "reload")]
    pub async fn refresh<Q>(&self, key: &Q) -> Result<Option<V>, LoadError<E>>
    where
        Q: Hash + Equivalent<K> + ToOwned<Owned = K> + ?Sized,
    {
        self.local.check_trust();
        self.loading.refresh(key).await
    }

    /// Removes the key here, in Redis and on every other replica. Call it after the write to the
    /// source has committed.
    ///
    /// The work starts with the call, on any thread, and goes on if the future is dropped. The
    /// future borrows nothing.
    ///
    /// # Errors
    ///
    /// If Redis did not confirm it within the [`timeout`](NearBuilder::timeout), so that other
    /// replicas may still serve the old value. This one does not: while it lives, it repeats the
    /// invalidation before it reads the key from Redis again.
    #[doc(alias("remove", "delete"))]
    pub fn invalidate<Q>(
        &self,
        key: &Q,
    ) -> impl Future<Output = Result<(), Error>> + use<K, V, E, S, Q>
    where
        Q: Hash + Equivalent<K> + ToOwned<Owned = K> + ?Sized,
    {
        let key = key.to_owned();
        let started = keys::encode(&key).map(|key| self.fetcher.link.invalidate(Target::key(key)));
        self.loading.invalidate(&key);
        async { started?.await }
    }

    /// Like [`invalidate`](Self::invalidate), for every key of this name. On a single primary
    /// it scans the server's keys once, and leaves all others alone. In a cluster it scans nothing.
    ///
    /// # Errors
    ///
    /// As for `invalidate`. The timeout holds for each step of the scan.
    #[doc(alias = "clear")]
    pub fn invalidate_all(&self) -> impl Future<Output = Result<(), Error>> + use<K, V, E, S> {
        let started = self.fetcher.link.invalidate(Target::Whole(Buckets::ALL));
        self.local.empty(Buckets::ALL);
        started
    }

    /// The local level, to read it without loading, or to change its capacity.
    ///
    /// What is written or removed through it reaches neither Redis nor the other replicas. Call this
    /// anew for each read, because it is this call that drops what promise 4 no longer allows.
    pub fn cache(&self) -> &ShardedLfu<K, V, S> {
        self.local.check_trust();
        self.loading.cache()
    }
}

impl<K, V, E, S> NearCache<K, V, E, S> {
    /// This replica's figures, and the state of its connection. It visits every shard.
    pub fn stats(&self) -> NearStats {
        let Fetcher { counters, link, .. } = &*self.fetcher;
        counters.read(self.loading.cache().stats(), self.loading.stats(), link.health())
    }

    #[cfg(any(feature = "metrics", feature = "metrics-0-24"))]
    pub(crate) fn loading(&self) -> &LoadingCache<K, V, E, S> {
        &self.loading
    }
}

impl<K, V, E, S> Clone for NearCache<K, V, E, S> {
    fn clone(&self) -> Self {
        Self {
            loading: self.loading.clone(),
            local: Arc::clone(&self.local),
            fetcher: Arc::clone(&self.fetcher),
        }
    }
}

/// Shows nothing of the URL, which may hold a password.
impl<K, V, E, S> fmt::Debug for NearCache<K, V, E, S> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("NearCache")
            .field("cache", self.loading.cache())
            .field("is_connected", &self.fetcher.link.health().is_connected)
            .finish_non_exhaustive()
    }
}

impl<K, V, E, S> UnwindSafe for NearCache<K, V, E, S> {}
impl<K, V, E, S> RefUnwindSafe for NearCache<K, V, E, S> {}
