//! The feature `redis`.

use std::fmt::Debug;
use std::hash::{BuildHasher, Hash};
use std::io;
use std::panic::{RefUnwindSafe, UnwindSafe};
use std::time::Duration;

use serde::Serialize;
use serde::de::DeserializeOwned;
use sharded_lfu::redis::{Error, ErrorKind, NearBuilder, NearCache, NearStats};
use sharded_lfu::{Equivalent, LoadError, LoadingStats, ShardedLfu, Stats};

use crate::{sendable, shareable};

async fn connecting<K, V, E, S, F, Fut>(new: impl Fn() -> (ShardedLfu<K, V, S>, F), text: &str)
where
    K: Hash + Eq + Clone + Serialize + DeserializeOwned + Send + Sync + 'static,
    V: Clone + Serialize + DeserializeOwned + Send + Sync + 'static,
    E: Send + Sync + 'static,
    S: BuildHasher + Send + Sync + 'static,
    F: Fn(K) -> Fut + Send + Sync + 'static,
    Fut: Future<Output = Result<Option<V>, E>> + Send + 'static,
{
    let at_once = |(cache, loader)| NearCache::connect::<F, Fut>(text, text, cache, loader);
    let builder = |(cache, loader)| NearCache::builder::<F, Fut>(cache, loader);
    let _: NearBuilder<K, V, E, S> = builder(new());
    let _: Result<NearCache<K, V, E, S>, Error> = at_once(new()).await;
    let _: Result<NearCache<K, V, E, S>, Error> = builder(new()).connect(text, text).await;
    sendable(at_once(new()));
    sendable(builder(new()).connect(text, text));
}

fn builder<K, V, E, S, Hook, Pem: Into<Vec<u8>>, Key: Into<Vec<u8>>>()
where
    Hook: Fn(&K, &LoadError<E>) + Send + Sync + 'static,
{
    type Setter<Builder, Argument> = fn(Builder, Argument) -> Builder;
    let _: Setter<NearBuilder<K, V, E, S>, Duration> = NearBuilder::timeout;
    let _: Setter<NearBuilder<K, V, E, S>, Duration> = NearBuilder::max_staleness;
    let _: Setter<NearBuilder<K, V, E, S>, Duration> = NearBuilder::lease;
    let _: Setter<NearBuilder<K, V, E, S>, usize> = NearBuilder::max_value_size;
    let _: Setter<NearBuilder<K, V, E, S>, Duration> = NearBuilder::load_timeout;
    let _: Setter<NearBuilder<K, V, E, S>, Duration> = NearBuilder::remember_absence;
    let _: Setter<NearBuilder<K, V, E, S>, Hook> = NearBuilder::on_refresh_error;
    let _: Setter<NearBuilder<K, V, E, S>, Pem> = NearBuilder::root_certificates;
    let _: fn(NearBuilder<K, V, E, S>, Pem, Key) -> NearBuilder<K, V, E, S> =
        NearBuilder::client_certificate;
    implements!(NearBuilder<K, V, E, S>: Debug);
    implements!(NearBuilder<K, V, E>: Debug);
}

fn unbounded<K, V, E, S>() {
    let _: fn(&NearCache<K, V, E, S>) -> NearStats = NearCache::stats;
    #[cfg(feature = "metrics")]
    let _: fn(&NearCache<K, V, E, S>, &str) = NearCache::publish_metrics;
    implements!(NearCache<K, V, E, S>: Clone + Debug + Unpin + UnwindSafe + RefUnwindSafe);
    implements!(NearCache<K, V, E>: Clone);
}

fn across_threads<K: Send, V: Send, E, S: Send + Sync>() {
    implements!(NearCache<K, V, E, S>: Send + Sync);
    implements!(NearBuilder<K, V, E, S>: Send + Sync);
}

async fn using<K, V, E, S, Q, Other>(
    cache: &NearCache<K, V, E, S>,
    key: &Q,
    (other, to_key): (&Other, fn(&Other) -> K),
) where
    K: Hash + Eq + Clone + Serialize + DeserializeOwned + Send + Sync + 'static,
    V: Clone + Serialize + DeserializeOwned + Send + Sync + 'static,
    E: Send + Sync + 'static,
    S: BuildHasher + Send + Sync + 'static,
    Q: Hash + Equivalent<K> + ToOwned<Owned = K> + ?Sized,
    Other: Hash + Equivalent<K> + ?Sized,
{
    let _: Result<Option<V>, LoadError<E>> = cache.get::<Q>(key).await;
    let _: Result<Option<V>, LoadError<E>> = cache.get_by::<Other>(other, to_key).await;
    let _: Result<(), Error> = cache.invalidate::<Q>(key).await;
    let _: Result<(), Error> = cache.invalidate_all().await;
}

fn reads<K, V, E, S, Q>(cache: &NearCache<K, V, E, S>, key: &Q)
where
    K: Hash + Eq + Clone + Serialize + DeserializeOwned + Send + Sync + 'static,
    V: Clone + Serialize + DeserializeOwned + Send + Sync + 'static,
    E: Send + Sync + 'static,
    S: BuildHasher + Send + Sync + 'static,
    Q: Hash + Equivalent<K> + ToOwned<Owned = K> + Sync + ?Sized,
{
    shareable(cache.get(key));
    shareable(cache.get_by(key, Q::to_owned));
}

/// An invalidation borrows neither the cache nor the key, so it can be spawned.
fn invalidations<K, V, E, S, Q>(
    cache: &NearCache<K, V, E, S>,
    key: &Q,
) -> impl Send + Sync + 'static
where
    K: Hash + Eq + Clone + Serialize + DeserializeOwned + Send + Sync + 'static,
    V: Clone + Serialize + DeserializeOwned + Send + Sync + 'static,
    E: Send + Sync + 'static,
    S: BuildHasher + Send + Sync + 'static,
    Q: Hash + Equivalent<K> + ToOwned<Owned = K> + ?Sized + 'static,
{
    (cache.invalidate(key), cache.invalidate_all())
}

fn errors<K, V, S>() {
    let _: fn(&Error) -> ErrorKind = Error::kind;
    implements!(Error: std::error::Error + Clone + Eq + Send + Sync + Into<io::Error>);
}

fn stats(stats: NearStats) {
    let _: [u64; 4] = [stats.redis_hits, stats.loads, stats.undecodable, stats.unshareable];
    let _: [u64; 2] = [stats.reconnects, stats.errors];
    let _: (bool, Option<Error>) = (stats.is_connected, stats.last_error);
    let _: (Stats, LoadingStats) = (stats.local, stats.loading);
}
