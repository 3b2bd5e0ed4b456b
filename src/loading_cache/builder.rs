//! Configuring a loading cache.

use std::fmt;
use std::hash::Hash;
use std::pin::Pin;
use std::sync::Arc;
use std::time::Duration;

use tokio::runtime::Handle;

use super::settings::{Parts, Settings};
use super::{LoadError, Loaded, LoadingCache, Purger};
use crate::cache::ShardedLfu;
use crate::hash::DefaultHashBuilder;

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
    wait_if_older_than: Option<Duration>,
    /// The period, and what needs the bounds that `build` does not have.
    purge_every: Option<(Duration, MakePurger<K, V, S>)>,
}

type MakePurger<K, V, S> = fn(&Arc<ShardedLfu<K, V, S>>, Duration) -> Purger;

impl<K, V, E, S> LoadingBuilder<K, V, E, S> {
    /// Takes a loader that can say how long each answer is kept.
    pub(super) fn new<F, Fut>(cache: ShardedLfu<K, V, S>, loader: F) -> Self
    where
        F: Fn(K) -> Fut + Send + Sync + 'static,
        Fut: Future<Output = Result<Loaded<V>, LoadError<E>>> + Send + 'static,
    {
        let settings = Settings::new(Box::new(move |key| Box::pin(loader(key))));
        Self { cache, settings, wait_if_older_than: None, purge_every: None }
    }

    /// Cancels a loader that has run this long, and gives its waiters [`LoadError::TimedOut`]. A
    /// load may first wait as long again for its [turn](Self::max_concurrent_loads). The default
    /// is no timeout.
    ///
    /// Each caller also keeps its own time, and returns within twice the timeout. It takes over a
    /// load that has outlasted the timeout by a quarter without ending: one whose runtime has stopped
    /// running, or one that a guard or a loading method leads. A loading method takes over only the
    /// first kind, and needs a runtime to do so while it waits.
    ///
    /// With a timeout of zero, only a loader that is ready at once succeeds. Callers then keep their
    /// time as if the timeout were 100 ms, so that its task can run.
    ///
    /// This goes by tokio's clock, so runtimes need their timers enabled. A caller that is outside
    /// any runtime uses the timers of the [chosen one](Self::runtime).
    pub fn load_timeout(mut self, timeout: Duration) -> Self {
        self.settings.timeout = Some(timeout);
        self
    }

    /// Runs at most this many loaders at once; a bulk load is one. The default is no limit.
    ///
    /// The others wait their turn. Callers are served in order until some give up waiting, and then
    /// the newest first, so that the source's work goes to those who are still there. Refreshes get
    /// the turns that no caller needs, and one in 16 of the rest. Of the loads whose callers have
    /// all left before their turn, as many as the limit stay in the queue, or those of the call that
    /// left if that is more. The others are dropped.
    ///
    /// # Loaders that wait for other loads
    ///
    /// A loader keeps its turn while it waits. The loads of this cache that it needs run on that
    /// turn, and the loader is not polled until it has a turn again. So nested loads keep to the
    /// limit and add no deadlock, even if loaders hold connections.
    ///
    /// Where the cache cannot tell a slow query from a deadlock, it waits for a *grace period*: one
    /// second, or half the [timeout](Self::load_timeout) if that is less. Without a timeout it keeps
    /// that time on a thread, so the runtime needs no timers.
    ///
    /// - A loader that stops waiting early, as in `select!`, gets the next free turn, or goes on
    ///   without one after the grace period.
    /// - If a loader waits for a task that it has spawned, clone the handle inside the loader and
    ///   give the task that clone. Its loads then get the next free turns, or the loader's after
    ///   the grace period. Through any other handle the wait looks like a query.
    /// - Loaders that wait for a guard or a loading method lend about half of the turns to other
    ///   callers, since one of those may be the leader. Calls from inside a loading method get
    ///   them at once, and others once one of those waits has lasted half the grace period.
    /// - With a timeout, loaders that wait for a hung key, of this cache or another, lend as many.
    ///
    /// # When the source sees more
    ///
    /// The limit counts loaders. A query that is running when its loader lends its turn, as in
    /// `join!`, stays at the source, and so does one in `spawn_blocking` after the timeout. A loader
    /// also adds a call when it goes on without a turn, or if it blocks its thread in a loading method.
    ///
    /// # When only the timeout ends a wait
    ///
    /// A load that runs on the turn of a loader which does not need it may block on a connection that
    /// this loader holds. Apart from the last two cases above, such a loan is made between caches
    /// that ask each other, and to the nested loads of an older loader that is running out of time.
    /// With a timeout the limit then holds. Without one, the lender goes on after the grace period,
    /// but a guard's holder can stay queued behind such loads.
    ///
    /// # Panics
    ///
    /// If `loads` is 0.
    #[track_caller]
    pub fn max_concurrent_loads(mut self, loads: usize) -> Self {
        assert!(loads > 0, "`max_concurrent_loads` must be at least 1");
        self.settings.limit = Some(loads);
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

    /// Gives a loader's error, panic or timeout to the key's callers for this long, without another
    /// load. That spares a source that is down, and its callers the wait. By default errors are not
    /// remembered.
    ///
    /// The rules of [`remember_absence`](Self::remember_absence) apply, and the two share their room.
    /// The error of a bulk load goes only to calls that ask for all of its keys.
    #[doc(alias("error_ttl", "negative_caching"))]
    pub fn remember_errors(mut self, span: Duration) -> Self {
        self.settings.remember_errors = span;
        self
    }

    /// Has callers wait for the reload of a value that was written this long ago. They get the old
    /// value only if the reload fails, and never once it has expired. With a long time to live, old
    /// values so serve only in an outage.
    ///
    /// Each such call tries the source, so set [`remember_errors`](Self::remember_errors) too.
    ///
    /// A hang is known once a load has [timed out](Self::load_timeout). From then until the source
    /// answers, callers get the old value after three quarters of the time for which others have
    /// been seen to wait before they left. Before then, one with a shorter deadline gets none.
    #[doc(alias("stale_if_error", "fail_safe"))]
    pub fn wait_if_older_than(mut self, age: Duration) -> Self {
        self.wait_if_older_than = Some(age);
        self
    }

    /// Runs every load on this runtime. The default is the runtime of the caller that begins it.
    ///
    /// Set it if callers are outside any runtime, or on runtimes that are short-lived or not always
    /// running. A refresh on one of those is cut off, and counts as a failure.
    pub fn runtime(mut self, runtime: Handle) -> Self {
        self.settings.runtime = Some(runtime);
        self
    }

    /// Calls `wrap` with each load's task, in the call that begins the load, and spawns the future
    /// that it returns instead. That carries the caller's task-locals over to the loader.
    ///
    /// Callers share loads, so a loader whose answer depends on a task-local needs it in the key.
    ///
    /// ```
    /// use std::io;
    /// use sharded_lfu::{LoadingCache, ShardedLfu};
    ///
    /// tokio::task_local!(static REQUEST_ID: u64);
    ///
    /// # #[tokio::main(flavor = "current_thread")]
    /// # async fn main() -> io::Result<()> {
    /// let loader = |_: u32| async { io::Result::Ok(Some(REQUEST_ID.get())) };
    /// let first_asked_by = LoadingCache::builder(ShardedLfu::new(10), loader)
    ///     .wrap_task(|task| REQUEST_ID.scope(REQUEST_ID.get(), task))
    ///     .build();
    /// assert_eq!(REQUEST_ID.scope(42, first_asked_by.get(&7)).await?, Some(42));
    /// # Ok(()) }
    /// ```
    #[doc(alias("context", "task_local", "instrument"))]
    pub fn wrap_task<F, Fut>(mut self, wrap: F) -> Self
    where
        F: Fn(Pin<Box<dyn Future<Output = ()> + Send>>) -> Fut + Send + Sync + 'static,
        Fut: Future<Output = ()> + Send + 'static,
    {
        self.settings.wrap_task = Some(Box::new(move |task| Box::pin(wrap(task))));
        self
    }

    /// Runs [`purge_expired`](ShardedLfu::purge_expired) this often, so that an idle cache frees
    /// and reports what has expired. By default only calls do that, a few entries each.
    ///
    /// The task runs on the [chosen runtime](Self::runtime), or else on that of `build`. If there is
    /// none, or it shuts down, the next load starts the task on its own runtime.
    ///
    /// # Panics
    ///
    /// If `period` is zero.
    #[track_caller]
    pub fn purge_every(mut self, period: Duration) -> Self
    where
        K: Send + Sync + 'static,
        V: Send + Sync + 'static,
        S: Send + Sync + 'static,
    {
        assert!(!period.is_zero(), "`purge_every` must be more than zero");
        self.purge_every = Some((period, Purger::new));
        self
    }

    /// Lets [`get_many`](LoadingCache::get_many) load all of its missing keys in one call.
    ///
    /// `loader` gets each key once, and returns pairs in any order. A key that it leaves out is
    /// absent. One that it was not asked for is ignored, since a write may have overtaken it. Such
    /// [stray keys](crate::LoadingStats::stray_keys) may be the missing ones in another spelling, so
    /// no absence is remembered from that call.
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

    /// Gives the [bulk loader](Self::bulk_loader) at most this many keys in one call. More keys
    /// take several calls, which run together. The default is no limit.
    ///
    /// # Panics
    ///
    /// If `keys` is 0.
    #[track_caller]
    pub fn max_batch_size(mut self, keys: usize) -> Self {
        assert!(keys > 0, "`max_batch_size` must be at least 1");
        self.settings.max_batch_size = keys;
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
        self.into_parts().assemble()
    }

    pub(crate) fn into_parts(self) -> Parts<K, V, E, S> {
        let Self { mut cache, settings, wait_if_older_than, purge_every } = self;
        cache.prepare_for_loading(wait_if_older_than);
        let cache = Arc::new(cache);
        let purger = purge_every.map(|(period, make)| make(&cache, period));
        Parts { cache, settings, purger }
    }
}

impl<K, V, E, S> fmt::Debug for LoadingBuilder<K, V, E, S> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("LoadingBuilder").field("cache", &self.cache).finish_non_exhaustive()
    }
}
