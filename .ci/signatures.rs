//! The released signatures, each used with no more than its released bounds.
//!
//! Tests use types such as `u64`, which meet nearly any bound. Here the types are generic, so a new
//! bound does not compile. Nothing runs. `check-api` builds this as a dependent of the library.

#![allow(dead_code, deprecated, clippy::type_complexity)]

use std::error::Error;
use std::fmt::Debug;
use std::hash::{BuildHasher, Hash, Hasher};
use std::iter::FusedIterator;
use std::panic::{RefUnwindSafe, UnwindSafe};
use std::sync::Arc;
use std::time::Duration;

use sharded_lfu::{
    Builder, Clock, Compute, ConfigError, DefaultHashBuilder, DefaultHasher, Equivalent,
    InsertError, IntoIter, Iter, LfuCache, LfuIter, ManualClock, Policy, RemovalCause, ShardedLfu,
    Stats, TieBreak,
};

/// Compiles if the type meets the bounds, which may name the caller's `K`, `V` and `S`.
macro_rules! implements {
    ($type:ty: $($bounds:tt)+) => {{
        fn check<K, V, S, T: $($bounds)+>() {}
        check::<K, V, S, $type>();
    }};
}

fn builder<K, V, S, T, C, Weigher, Expiry, Listener>()
where
    C: Clock,
    Weigher: Fn(&K, &V) -> usize + Send + Sync + 'static,
    Expiry: Fn(&K, &V) -> Option<Duration> + Send + Sync + 'static,
    Listener: Fn(&K, &V, RemovalCause) + Send + Sync + 'static,
{
    type Setter<K, V, S, Argument> = fn(Builder<K, V, S>, Argument) -> Builder<K, V, S>;
    let _: fn(usize) -> ShardedLfu<K, V, DefaultHashBuilder> = ShardedLfu::<K, V>::new;
    let _: fn(usize) -> Builder<K, V> = ShardedLfu::builder;
    let _: Setter<K, V, S, usize> = Builder::shards;
    let _: Setter<K, V, S, usize> = Builder::threads;
    let _: Setter<K, V, S, Policy> = Builder::policy;
    let _: Setter<K, V, S, Weigher> = Builder::weigher;
    let _: Setter<K, V, S, Duration> = Builder::time_to_live;
    let _: Setter<K, V, S, Duration> = Builder::time_to_idle;
    let _: Setter<K, V, S, Expiry> = Builder::expire_after;
    let _: Setter<K, V, S, Duration> = Builder::refresh_after;
    let _: Setter<K, V, S, C> = Builder::clock;
    let _: Setter<K, V, S, Listener> = Builder::removal_listener;
    let _: fn(Builder<K, V, S>, T) -> Builder<K, V, T> = Builder::hasher;
    let _: fn(Builder<K, V, S>) -> ShardedLfu<K, V, S> = Builder::build;
    let _: fn(Builder<K, V, S>) -> Result<ShardedLfu<K, V, S>, ConfigError> = Builder::try_build;
    implements!(Builder<K, V, S>: Debug);
}

fn sharded<K, V, S>(cache: &ShardedLfu<K, V, S>, keep: impl FnMut(&K, &V) -> bool, size: usize) {
    let _: [usize; 3] = [cache.len(), cache.weight(), cache.capacity()];
    let _: [usize; 2] = [cache.shard_count(), cache.purge_expired()];
    let _: bool = cache.is_empty();
    let _: Stats = cache.stats();
    let _: Option<(K, V)> = cache.pop_lfu();
    let () = cache.set_capacity(size);
    let () = cache.retain(keep);
    let () = cache.clear();
    implements!(ShardedLfu<K, V, S>: Debug + UnwindSafe + RefUnwindSafe);
    implements!(ShardedLfu<K, V, S>: IntoIterator<Item = (K, V), IntoIter = IntoIter<K, V>>);
    implements!(IntoIter<K, V>: ExactSizeIterator<Item = (K, V)> + FusedIterator);
    implements!(Iter<'_, K, V, S>: Debug);
}

fn sharded_cloning<K: Clone, V: Clone, S>(cache: &ShardedLfu<K, V, S>, count: usize) {
    let _: Option<(K, V)> = cache.peek_lfu();
    let _: Vec<(K, V, u64)> = cache.hottest(count);
}

fn sharded_iterating<K: Hash + Eq + Clone, V: Clone, S: BuildHasher>(cache: &ShardedLfu<K, V, S>) {
    let _: [Iter<'_, K, V, S>; 2] = [cache.iter(), cache.into_iter()];
    implements!(Iter<'_, K, V, S>: FusedIterator<Item = (K, V)>);
}

fn sharded_writing<K: Hash + Eq, V, S: BuildHasher, F: FnOnce(Option<&V>) -> Compute<V>>() {
    let _: fn(&ShardedLfu<K, V, S>, K, V) -> Option<V> = ShardedLfu::insert;
    let _: fn(&ShardedLfu<K, V, S>, K, V, Duration) -> Option<V> = ShardedLfu::insert_with_ttl;
    let _: fn(&ShardedLfu<K, V, S>, K, V) -> Result<(), InsertError<K, V>> = ShardedLfu::try_insert;
    let _: fn(&ShardedLfu<K, V, S>, K, F) -> Option<V> = ShardedLfu::compute;
    implements!(ShardedLfu<K, V, S>: Extend<(K, V)>);
    implements!(&ShardedLfu<K, V, S>: Extend<(K, V)>);
    implements!(ShardedLfu<K, V>: FromIterator<(K, V)>);
}

fn sharded_by_key<K: Hash + Eq, V, S: BuildHasher, R>(
    cache: &ShardedLfu<K, V, S>,
    key: &(impl Hash + Equivalent<K> + ?Sized),
    reader: impl FnOnce(&V) -> R,
) {
    let _: Option<R> = cache.read(key, reader);
    let _: bool = cache.contains_key(key);
    let _: Option<u64> = cache.frequency(key);
    let _: Option<Duration> = cache.time_left(key);
    let _: Option<V> = cache.remove(key);
}

fn sharded_getting<K: Hash + Eq, V: Clone, S: BuildHasher>(
    cache: &ShardedLfu<K, V, S>,
    key: &(impl Hash + Equivalent<K> + ?Sized),
) {
    let _: [Option<V>; 2] = [cache.get(key), cache.peek(key)];
}

async fn sharded_loading<K: Hash + Eq, V: Clone, S: BuildHasher, E: Send + Sync + 'static>(
    cache: &ShardedLfu<K, V, S>,
    key: &(impl Hash + Equivalent<K> + ToOwned<Owned = K> + ?Sized),
    closures: (impl FnOnce() -> V, impl FnOnce() -> Result<V, E>),
    futures: (impl Future<Output = V>, impl Future<Output = Result<V, E>>),
) {
    let _: V = cache.get_or_insert_with(key, closures.0);
    let _: Result<V, Arc<E>> = cache.try_get_or_insert_with(key, closures.1);
    let _: V = cache.get_or_insert_async(key, futures.0).await;
    let _: Result<V, Arc<E>> = cache.try_get_or_insert_async(key, futures.1).await;
}

fn sharded_across_threads<K, V, S, E>(
    cache: &ShardedLfu<K, V, S>,
    key: &(impl Hash + Equivalent<K> + ToOwned<Owned = K> + Sync + ?Sized),
    futures: (impl Future<Output = V> + Send, impl Future<Output = Result<V, E>> + Send),
) where
    K: Hash + Eq + Send + Sync,
    V: Clone + Send + Sync,
    S: BuildHasher + Send + Sync,
    E: Send + Sync + 'static,
{
    let _: &dyn Send = &cache.get_or_insert_async(key, futures.0);
    let _: &dyn Send = &cache.try_get_or_insert_async(key, futures.1);
    implements!(ShardedLfu<K, V, S>: Send + Sync);
}

fn single<K, V, S>(cache: &mut LfuCache<K, V, S>, keep: impl FnMut(&K, &V) -> bool, size: usize) {
    let _: fn(usize) -> LfuCache<K, V, DefaultHashBuilder> = LfuCache::<K, V>::new;
    let _: fn(usize, TieBreak) -> LfuCache<K, V> = LfuCache::with_tie_break;
    let _: fn(usize, TieBreak, S) -> LfuCache<K, V, S> = LfuCache::with_hasher;
    let _: Option<(K, V)> = cache.pop_lfu();
    let () = cache.set_capacity(size);
    let () = cache.retain(keep);
    let () = cache.clear();
    let cache = &*cache;
    let _: [usize; 2] = [cache.len(), cache.capacity()];
    let _: bool = cache.is_empty();
    let _: Option<(&K, &V)> = cache.peek_lfu();
    let _: [LfuIter<'_, K, V>; 2] = [cache.iter(), cache.into_iter()];
    let _: Option<(&K, &V)> = cache.iter().next();
    implements!(LfuCache<K, V, S>: IntoIterator<Item = (K, V), IntoIter = IntoIter<K, V>>);
    implements!(LfuIter<'_, K, V>: ExactSizeIterator + FusedIterator + Debug);
}

fn single_by_key<K: Hash + Eq, V, S: BuildHasher, Q: Hash + Equivalent<K> + ?Sized>() {
    let _: for<'a> fn(&'a mut LfuCache<K, V, S>, &Q) -> Option<&'a V> = LfuCache::get;
    let _: for<'a> fn(&'a mut LfuCache<K, V, S>, &Q) -> Option<&'a mut V> = LfuCache::get_mut;
    let _: for<'a> fn(&'a LfuCache<K, V, S>, &Q) -> Option<&'a V> = LfuCache::peek;
    let _: fn(&LfuCache<K, V, S>, &Q) -> bool = LfuCache::contains_key;
    let _: fn(&LfuCache<K, V, S>, &Q) -> Option<u64> = LfuCache::frequency;
    let _: fn(&mut LfuCache<K, V, S>, &Q) -> Option<V> = LfuCache::remove;
    let _: fn(&mut LfuCache<K, V, S>, K, V) -> Option<V> = LfuCache::insert;
    let _: fn(&mut LfuCache<K, V, S>, K, V) -> Result<(), InsertError<K, V>> = LfuCache::try_insert;
    implements!(LfuCache<K, V, S>: Extend<(K, V)>);
    implements!(LfuCache<K, V>: FromIterator<(K, V)>);
}

fn cloned<K: Clone, V: Clone, S: Clone>() {
    implements!(LfuCache<K, V, S>: Clone);
    implements!(InsertError<K, V>: Clone);
    implements!(Compute<V>: Clone);
}

fn printed<K: Debug, V: Debug, S>() {
    implements!(LfuCache<K, V, S>: Debug);
    implements!(IntoIter<K, V>: Debug);
    implements!(Compute<V>: Debug);
}

fn errors<K, V, S>(config: ConfigError, insert: InsertError<K, V>) {
    if let ConfigError::TooManyShards { requested, limit, .. } = config {
        let _: [usize; 2] = [requested, limit];
    }
    if let InsertError::Occupied { key, value } | InsertError::TooHeavy { key, value } = insert {
        let _: (K, V) = (key, value);
    }
    let _: fn(InsertError<K, V>) -> (K, V) = InsertError::into_inner;
    implements!(InsertError<K, V>: Error);
}

fn stats(stats: Stats) {
    let _: f64 = stats.hit_ratio();
    let _: [u64; 4] = [stats.hits, stats.misses, stats.inserts, stats.evictions];
    let _: [u64; 4] = [stats.expirations, stats.rejections, stats.loads, stats.load_failures];
    let _: Vec<usize> = stats.entries_per_shard;
}

fn hashing() {
    let _: fn() -> DefaultHashBuilder = DefaultHashBuilder::new;
    let _: fn(u64) -> DefaultHashBuilder = DefaultHashBuilder::with_seed;
    let _: fn(&DefaultHashBuilder) -> DefaultHasher = BuildHasher::build_hasher;
    let _: fn(&DefaultHasher) -> u64 = Hasher::finish;
}

fn clocks(clock: &dyn Clock) {
    let _: [Duration; 2] = [clock.now(), clock.unix_time()];
    let _: fn() -> ManualClock = ManualClock::new;
    let _: fn(&ManualClock, Duration) = ManualClock::advance;
}

#[cfg(feature = "metrics")]
fn metrics<K, V, S>() {
    let _: fn(&ShardedLfu<K, V, S>, &str) = ShardedLfu::publish_metrics;
}

#[cfg(feature = "serde")]
mod snapshots {
    use std::io::{self, Read, Write};
    use std::path::Path;

    use serde::Serialize;
    use serde::de::DeserializeOwned;
    use sharded_lfu::SnapshotError;

    use super::*;

    type Outcome = Result<usize, SnapshotError>;

    fn saving<K: Serialize, V: Serialize, S, W: Write, P: AsRef<Path>>() {
        let _: fn(&ShardedLfu<K, V, S>, W) -> Outcome = ShardedLfu::save;
        let _: fn(&ShardedLfu<K, V, S>, P) -> Outcome = ShardedLfu::save_to_path;
    }

    fn loading<K: Hash + Eq + DeserializeOwned, V: DeserializeOwned, S: BuildHasher, R: Read>() {
        let _: fn(&ShardedLfu<K, V, S>, R) -> Outcome = ShardedLfu::load;
    }

    fn errors() {
        let _: [fn(io::Error) -> SnapshotError; 2] = [SnapshotError::Io, SnapshotError::from];
        let _: fn(u32) -> SnapshotError = SnapshotError::UnsupportedVersion;
        let _: fn(Box<dyn Error + Send + Sync>) -> SnapshotError = SnapshotError::Encode;
        let _: fn(Box<dyn Error + Send + Sync>) -> SnapshotError = SnapshotError::Decode;
    }
}

#[cfg(feature = "http")]
mod http_layer {
    use bytes::Bytes;
    use http::{Request, Response, Uri};
    use http_body::Body;
    use sharded_lfu::http::{
        CacheBody, CacheFuture, CacheHandle, CacheLayer, CacheLayerBuilder, CacheService,
        CacheStats,
    };
    use tower_layer::Layer;
    use tower_service::Service;

    use super::*;

    fn layer<S, C: Clock>() {
        type Setter<Argument> = fn(CacheLayerBuilder, Argument) -> CacheLayerBuilder;
        let _: fn(usize) -> CacheLayer = CacheLayer::new;
        let _: fn(usize) -> CacheLayerBuilder = CacheLayer::builder;
        let _: Setter<usize> = CacheLayerBuilder::max_body_size;
        let _: Setter<usize> = CacheLayerBuilder::max_variants;
        let _: Setter<Duration> = CacheLayerBuilder::default_lifetime;
        let _: Setter<C> = CacheLayerBuilder::clock;
        let _: fn(CacheLayerBuilder) -> CacheLayer = CacheLayerBuilder::build;
        let _: fn(&CacheLayer, S) -> CacheService<S> = Layer::layer;
        let _: fn(&CacheLayer) -> CacheHandle = CacheLayer::handle;
        let _: fn(&CacheHandle, &Uri) = CacheHandle::purge;
        let _: fn(&CacheHandle) = CacheHandle::purge_all;
        let _: fn(&CacheHandle) -> CacheStats = CacheHandle::stats;
    }

    fn stats(stats: CacheStats) {
        let _: [u64; 3] = [stats.hits, stats.coalesced, stats.misses];
        let _: [u64; 2] = [stats.bypassed, stats.revalidated];
        let _: [usize; 2] = [stats.urls, stats.bytes];
    }

    async fn service<S, B, R>(mut service: CacheService<S>, request: Request<B>)
    where
        S: Service<Request<B>, Response = Response<R>, Future: Send> + Clone + Send + 'static,
        B: Body + Send + 'static,
        R: Body<Error: Into<Box<dyn Error + Send + Sync>>> + Send + 'static,
    {
        let future: CacheFuture<S::Error> = service.call(request);
        let _: Result<Response<CacheBody>, S::Error> = future.await;
    }

    fn body(body: CacheBody) -> impl Body<Data = Bytes, Error = Box<dyn Error + Send + Sync>> {
        body
    }
}
