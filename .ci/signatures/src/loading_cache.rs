//! The feature `tokio`.

use std::error::Error;
use std::fmt::{Debug, Display};
use std::hash::{BuildHasher, Hash};
use std::io;
use std::panic::{RefUnwindSafe, UnwindSafe};
use std::sync::Arc;
use std::time::Duration;

use sharded_lfu::{Equivalent, LoadError, LoadingBuilder, LoadingCache, LoadingStats, ShardedLfu};

use crate::shareable;

fn creating<K, V, E, S, F, Fut>()
where
    K: Hash + Eq + Clone + Send + Sync + 'static,
    V: Clone + Send + Sync + 'static,
    E: Send + Sync + 'static,
    S: BuildHasher + Send + Sync + 'static,
    F: Fn(K) -> Fut + Send + Sync + 'static,
    Fut: Future<Output = Result<Option<V>, E>> + Send + 'static,
{
    let _: fn(ShardedLfu<K, V, S>, F) -> LoadingCache<K, V, E, S> = LoadingCache::new::<F, Fut>;
    let _: fn(ShardedLfu<K, V, S>, F) -> LoadingBuilder<K, V, E, S> =
        LoadingCache::builder::<F, Fut>;
}

fn builder<K, V, E, S, Hook: Fn(&K, &LoadError<E>) + Send + Sync + 'static>() {
    type Setter<Builder, Argument> = fn(Builder, Argument) -> Builder;
    let _: Setter<LoadingBuilder<K, V, E, S>, Duration> = LoadingBuilder::load_timeout;
    let _: Setter<LoadingBuilder<K, V, E, S>, usize> = LoadingBuilder::max_concurrent_loads;
    let _: Setter<LoadingBuilder<K, V, E, S>, Duration> = LoadingBuilder::remember_absence;
    let _: Setter<LoadingBuilder<K, V, E, S>, Hook> = LoadingBuilder::on_refresh_error;
    let _: fn(LoadingBuilder<K, V, E, S>) -> LoadingCache<K, V, E, S> = LoadingBuilder::build;
    implements!(LoadingBuilder<K, V, E, S>: Debug);
    implements!(LoadingBuilder<K, V, E>: Debug);
}

fn bulk_loader<K: Hash + Eq, V, E, S, F, Fut, Pairs>(builder: LoadingBuilder<K, V, E, S>, loader: F)
where
    F: Fn(Vec<K>) -> Fut + Send + Sync + 'static,
    Fut: Future<Output = Result<Pairs, E>> + Send + 'static,
    Pairs: IntoIterator<Item = (K, V)>,
{
    let _: LoadingBuilder<K, V, E, S> = builder.bulk_loader::<F, Fut, Pairs>(loader);
}

fn unbounded<K, V, E, S>() {
    let _: fn(&LoadingCache<K, V, E, S>) -> &ShardedLfu<K, V, S> = LoadingCache::cache;
    let _: fn(&LoadingCache<K, V, E, S>) -> LoadingStats = LoadingCache::stats;
    #[cfg(feature = "metrics")]
    let _: fn(&LoadingCache<K, V, E, S>, &str) = LoadingCache::publish_metrics;
    implements!(LoadingCache<K, V, E, S>: Clone + Debug + Unpin + UnwindSafe + RefUnwindSafe);
    implements!(LoadingCache<K, V, E>: Clone);
}

fn across_threads<K: Send, V: Send, E, S: Send + Sync>() {
    implements!(LoadingCache<K, V, E, S>: Send + Sync);
    implements!(LoadingBuilder<K, V, E, S>: Send + Sync);
}

async fn getting<'key, K, V, E, S, Q, Other>(
    cache: &LoadingCache<K, V, E, S>,
    key: &Q,
    keys: impl IntoIterator<Item = &'key Q>,
    (other, to_key): (&Other, fn(&Other) -> K),
) where
    K: Hash + Eq + Clone + Send + Sync + 'static,
    V: Clone + Send + Sync + 'static,
    E: Send + Sync + 'static,
    S: BuildHasher + Send + Sync + 'static,
    Q: Hash + Equivalent<K> + ToOwned<Owned = K> + ?Sized + 'key,
    Other: Hash + Equivalent<K> + ?Sized,
{
    let _: Result<Option<V>, LoadError<E>> = cache.get::<Q>(key).await;
    let _: Result<Option<V>, LoadError<E>> = cache.get_by::<Other>(other, to_key).await;
    let _: Result<Vec<Option<V>>, LoadError<E>> = cache.get_many::<Q>(keys).await;
}

/// The keys of `get_many` may come from an iterator that is not `Send`.
fn futures<'key, K, V, E, S, Q>(
    cache: &LoadingCache<K, V, E, S>,
    key: &Q,
    keys: impl IntoIterator<Item = &'key Q>,
) where
    K: Hash + Eq + Clone + Send + Sync + 'static,
    V: Clone + Send + Sync + 'static,
    E: Send + Sync + 'static,
    S: BuildHasher + Send + Sync + 'static,
    Q: Hash + Equivalent<K> + ToOwned<Owned = K> + Sync + ?Sized + 'key,
{
    shareable(cache.get(key));
    shareable(cache.get_by(key, Q::to_owned));
    shareable(cache.get_many(keys));
}

fn errors<K, V, E, S>() {
    let _: fn(Arc<E>) -> LoadError<E> = LoadError::Failed;
    let _: fn(Arc<str>) -> LoadError<E> = LoadError::Panicked;
    let _: [LoadError<E>; 2] = [LoadError::TimedOut, LoadError::Cycle];
    let _: [LoadError<E>; 2] = [LoadError::NoRuntime, LoadError::Aborted];
    implements!(LoadError<E>: Clone + Unpin);
}

/// Each parameter stands for a loader's error that has only the traits named.
fn error_traits<K, V, S, Debugged, Displayed, Compared, Equal, Both, Shared, Full>()
where
    Debugged: Debug,
    Displayed: Display,
    Compared: PartialEq,
    Equal: Eq,
    Both: Debug + Display + 'static,
    Shared: Send + Sync,
    Full: Debug + Display + Send + Sync + 'static,
{
    implements!(LoadError<Debugged>: Debug);
    implements!(LoadError<Displayed>: Display);
    implements!(LoadError<Compared>: PartialEq);
    implements!(LoadError<Equal>: Eq);
    implements!(LoadError<Both>: Error);
    implements!(LoadError<Shared>: Send + Sync);
    implements!(LoadError<Full>: Into<io::Error>);
}

fn stats(stats: LoadingStats) {
    let _: [u64; 4] = [stats.refreshes, stats.refresh_failures, stats.timeouts, stats.panics];
    let _: usize = stats.tasks;
}
