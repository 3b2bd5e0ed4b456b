//! One cache across the replicas of a service, on Redis or Valkey. Needs the feature `redis`.
//!
//! See [`NearCache`]. `docs/redis.md` describes the protocol and what is stored.

// A miss in the `local` cache runs a `fetch`, which reads a `record` from Redis or takes a `lease`
// and loads. The `link` keeps a `session` open to the `endpoint`, and passes on its notices.
mod builder;
mod endpoint;
mod error;
mod fetch;
mod keys;
mod lease;
mod link;
mod local;
mod record;
mod session;
mod stats;
mod trust;

use std::fmt;
use std::hash::{BuildHasher, Hash};
use std::panic::{RefUnwindSafe, UnwindSafe};
use std::sync::Arc;

use equivalent::Equivalent;
use serde::Serialize;
use serde::de::DeserializeOwned;

pub use self::builder::NearBuilder;
pub use self::error::{Error, ErrorKind};
use self::link::{Link, Subscriber, Target};
use self::local::Local;
use self::stats::Counters;
pub use self::stats::NearStats;
use crate::hash::DefaultHashBuilder;
use crate::{LoadError, LoadingCache, ShardedLfu};

/// A [`LoadingCache`] in each process, with Redis as the shared second level and the carrier of
/// invalidations. Clones share everything.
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
///    others drop it, and their loads of it, when the notice arrives.
/// 4. **Staleness is bounded under faults.** A replica drops all it holds when it loses its
///    connection, or has heard nothing for [`max_staleness`](NearBuilder::max_staleness). A value
///    that was loaded without Redis is kept no longer than that.
/// 5. **Redis never fails a read**, nor holds it past the [`timeout`](NearBuilder::timeout). The
///    loader serves, once per key in each process, and the connection recovers by itself.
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
/// The connection and the invalidations run on the tokio runtime that connected, which needs I/O and
/// timers enabled. Each load runs on the runtime of the caller that missed, which needs timers.
#[doc(alias("backplane", "two_level", "distributed", "client_side_caching"))]
pub struct NearCache<K, V, E, S = DefaultHashBuilder> {
    loading: LoadingCache<K, V, E, S>,
    local: Arc<Local<K, V, S>>,
    link: Arc<Link>,
    counters: Arc<Counters>,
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
        self.loading.get_by(key, to_key).await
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
    /// invalidation before it reads from Redis again.
    #[doc(alias("remove", "delete"))]
    pub fn invalidate<Q>(
        &self,
        key: &Q,
    ) -> impl Future<Output = Result<(), Error>> + use<K, V, E, S, Q>
    where
        Q: Hash + Equivalent<K> + ToOwned<Owned = K> + ?Sized,
    {
        let key = key.to_owned();
        let started = keys::encode(&key).map(|encoded| self.link.invalidate(Target::Key(encoded)));
        self.local.forget(&key);
        async { started?.await }
    }

    /// Like [`invalidate`](Self::invalidate), for every key of this name. It scans the server's
    /// keys, and leaves all others alone.
    ///
    /// # Errors
    ///
    /// As for `invalidate`. The timeout holds for each step of the scan.
    #[doc(alias = "clear")]
    pub fn invalidate_all(&self) -> impl Future<Output = Result<(), Error>> + use<K, V, E, S> {
        let started = self.link.invalidate(Target::All);
        self.local.forget_all();
        started
    }
}

impl<K, V, E, S> NearCache<K, V, E, S> {
    /// This replica's figures, and the state of its connection. It visits every shard.
    pub fn stats(&self) -> NearStats {
        self.counters.read(self.loading.cache().stats(), self.loading.stats(), self.link.health())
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
            link: Arc::clone(&self.link),
            counters: Arc::clone(&self.counters),
        }
    }
}

/// Shows nothing of the URL, which may hold a password.
impl<K, V, E, S> fmt::Debug for NearCache<K, V, E, S> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("NearCache")
            .field("cache", self.loading.cache())
            .field("is_connected", &self.link.health().is_connected)
            .finish_non_exhaustive()
    }
}

impl<K, V, E, S> UnwindSafe for NearCache<K, V, E, S> {}
impl<K, V, E, S> RefUnwindSafe for NearCache<K, V, E, S> {}
