//! The default build, apart from its loads.

use std::error::Error;
use std::fmt::Debug;
use std::hash::{BuildHasher, Hash, Hasher};
use std::iter::FusedIterator;
use std::panic::{RefUnwindSafe, UnwindSafe};
use std::time::Duration;

use sharded_lfu::{
    Admission, Builder, Clock, Compute, ConfigError, DefaultHashBuilder, DefaultHasher, Equivalent,
    InsertError, IntoIter, Iter, LfuCache, LfuIter, ManualClock, Policy, Reader, RemovalCause,
    ShardedLfu, Stats, TieBreak,
};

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
    let _: Setter<K, V, S, Admission> = Builder::admission;
    let _: Setter<K, V, S, Weigher> = Builder::weigher;
    let _: Setter<K, V, S, Duration> = Builder::time_to_live;
    let _: Setter<K, V, S, Duration> = Builder::time_to_idle;
    let _: Setter<K, V, S, Expiry> = Builder::expire_after;
    let _: Setter<K, V, S, Duration> = Builder::refresh_after;
    let _: fn(Builder<K, V, S>) -> Builder<K, V, S> = Builder::pace_refreshes;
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

fn sharded_sweeping<K, V, S>(cache: &ShardedLfu<K, V, S>, keep: impl FnMut(&K) -> bool) {
    let () = cache.retain_keys(keep);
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
    let _: bool = cache.set_ttl(key, Duration::ZERO);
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

fn sharded_across_threads<K: Send, V: Send, S: Send + Sync>() {
    implements!(ShardedLfu<K, V, S>: Send + Sync);
    implements!(Iter<'_, K, V, S>: Send);
}

fn reader<K: Hash + Eq + Clone, V: Clone, S: BuildHasher>(
    cache: &ShardedLfu<K, V, S>,
    key: &(impl Hash + Equivalent<K> + ?Sized),
) {
    let mut reader: Reader<'_, K, V, S> = cache.reader();
    let _: Option<V> = reader.get(key);
}

fn reader_printed<K: Hash + Eq, V, S: BuildHasher>() {
    implements!(Reader<'_, K, V, S>: Debug);
    implements!(Reader<'_, K, V>: Debug);
}

fn reader_sent<K: Hash + Eq + Send, V: Send, S: BuildHasher + Sync>() {
    implements!(Reader<'_, K, V, S>: Send);
}

fn reader_shared<K: Hash + Eq + Send + Sync, V: Send + Sync, S: BuildHasher + Sync>() {
    implements!(Reader<'_, K, V, S>: Sync);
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

fn computed<V>() {
    let _: [fn(V) -> Compute<V>; 2] = [Compute::Put, Compute::Update];
}

fn errors<K, V, S>(config: ConfigError, insert: InsertError<K, V>) {
    if let ConfigError::TooManyShards { requested, limit, .. } = config {
        let _: [usize; 2] = [requested, limit];
    }
    if let InsertError::Occupied { key, value }
    | InsertError::TooHeavy { key, value }
    | InsertError::Declined { key, value } = insert
    {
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
