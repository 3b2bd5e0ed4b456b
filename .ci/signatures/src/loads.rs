//! Loaders, lookups and guards of the default build.

use std::error::Error;
use std::fmt::Debug;
use std::hash::{BuildHasher, Hash};
use std::sync::Arc;
use std::time::Duration;

use sharded_lfu::{Equivalent, LoadGuard, LoadInProgress, Lookup, ShardedLfu};

use crate::{sendable, shareable};

async fn loaders<K: Hash + Eq, V: Clone, S: BuildHasher, E: Send + Sync + 'static>(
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

async fn guards<K: Hash + Eq, V: Clone, S: BuildHasher, Q>(cache: &ShardedLfu<K, V, S>, key: &Q)
where
    Q: Hash + Equivalent<K> + ToOwned<Owned = K> + ?Sized,
{
    let _: Result<V, LoadGuard<'_, K, V, S>> = cache.get_or_guard(key);
    let _: Result<V, LoadGuard<'_, K, V, S>> = cache.get_or_guard_async(key).await;
    let _: Lookup<'_, '_, Q, K, V, S, fn(&V) -> bool> = cache.lookup(key);
}

/// The guard borrows the cache, but neither the key nor the test for a reload.
async fn lookups<'cache, K: Hash + Eq, V: Clone, S: BuildHasher, Q, F: FnMut(&V) -> bool>(
    cache: &'cache ShardedLfu<K, V, S>,
    key: &Q,
    to_key: fn(&Q) -> K,
    test: impl Fn() -> F,
) -> [Result<V, LoadGuard<'cache, K, V, S>>; 3]
where
    Q: Hash + Equivalent<K> + ?Sized,
{
    let lookup = || cache.lookup_by(key, to_key).reload_if(test());
    let limited: Result<_, LoadInProgress> = lookup().try_get_or_guard_for(Duration::ZERO);
    [lookup().get_or_guard(), lookup().get_or_guard_async().await, limited.unwrap()]
}

fn guard_outlives_key<'cache, K: Hash + Eq, V: Clone, S: BuildHasher>(
    cache: &'cache ShardedLfu<K, V, S>,
    key: &(impl Hash + Equivalent<K> + ToOwned<Owned = K> + ?Sized),
) -> [Result<V, LoadGuard<'cache, K, V, S>>; 2] {
    [cache.get_or_guard(key), cache.lookup(key).get_or_guard()]
}

fn guard<'cache, K: Hash + Eq + 'cache, V: Clone + 'cache, S: BuildHasher + 'cache>() {
    let _: fn(LoadGuard<'cache, K, V, S>, V) -> bool = LoadGuard::insert;
    let _: fn(LoadGuard<'cache, K, V, S>, V, Duration) -> bool = LoadGuard::insert_with_ttl;
    let _: fn(LoadGuard<'cache, K, V, S>) -> Option<V> = LoadGuard::remove;
    let _: fn(&LoadGuard<'cache, K, V, S>) -> Option<V> = LoadGuard::current;
}

fn unbounded<'cache, 'key, Q: ?Sized, K, V, S, F: FnMut(&V) -> bool, Any>(
    lookup: Lookup<'cache, 'key, Q, K, V, S>,
    test: F,
) {
    let _: Lookup<'cache, 'key, Q, K, V, S, F> = lookup.reload_if(test);
    implements!(Lookup<'_, '_, Q, K, V, S, Any>: Debug);
    implements!(Lookup<'_, '_, Q, K, V>: Debug + Unpin);
    implements!(LoadGuard<'_, K, V, S>: Debug);
    implements!(LoadGuard<'_, K, V>: Debug);
    implements!(LoadInProgress: Error + Copy + Eq + Send + Sync);
}

fn lifetimes_shorten<'short, 'long: 'short, Q: ?Sized, K, V, S>(
    both: (LoadGuard<'long, K, V, S>, Lookup<'long, 'long, Q, K, V, S>),
) -> (LoadGuard<'short, K, V, S>, Lookup<'short, 'short, Q, K, V, S>) {
    both
}

/// Neither the keys nor the values need to be `Sync`.
fn sent<K, V, S, Q, E>(
    cache: &ShardedLfu<K, V, S>,
    key: &Q,
    futures: (impl Future<Output = V> + Send, impl Future<Output = Result<V, E>> + Send),
    test: impl FnMut(&V) -> bool + Send,
) where
    K: Hash + Eq + Send,
    V: Clone + Send,
    S: BuildHasher + Sync,
    Q: Hash + Equivalent<K> + ToOwned<Owned = K> + Sync + ?Sized,
    E: Send + Sync + 'static,
{
    sendable(cache.get_or_insert_async(key, futures.0));
    sendable(cache.try_get_or_insert_async(key, futures.1));
    sendable(cache.get_or_guard_async(key));
    sendable(cache.lookup(key).reload_if(test).get_or_guard_async());
    implements!(LoadGuard<'_, K, V, S>: Send);
    implements!(Lookup<'_, '_, Q, K, V, S>: Send + Sync);
}

fn shared<K, V, S, Q, E>(
    cache: &ShardedLfu<K, V, S>,
    key: &Q,
    infallible: impl Future<Output = V> + Send + Sync,
    fallible: impl Future<Output = Result<V, E>> + Send + Sync,
) where
    K: Hash + Eq + Send + Sync,
    V: Clone + Send + Sync,
    S: BuildHasher + Sync,
    Q: Hash + Equivalent<K> + ToOwned<Owned = K> + Sync + ?Sized,
    E: Send + Sync + 'static,
{
    shareable(cache.get_or_insert_async(key, infallible));
    shareable(cache.try_get_or_insert_async(key, fallible));
    shareable(cache.get_or_guard_async(key));
    shareable(cache.lookup(key).get_or_guard_async());
    implements!(LoadGuard<'_, K, V, S>: Sync);
}
