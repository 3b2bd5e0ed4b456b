//! The methods that load a missing value. All four run [`ShardedLfu::get_or_load`].

use std::convert::Infallible;
use std::hash::{BuildHasher, Hash};
use std::sync::Arc;

use equivalent::Equivalent;

use super::ShardedLfu;
use crate::loads::block_on;

impl<K: Hash + Eq, V: Clone, S: BuildHasher> ShardedLfu<K, V, S> {
    /// Returns the key's value, and on a miss stores what `loader` returns.
    ///
    /// ```
    /// let cache = sharded_lfu::ShardedLfu::<String, usize>::new(10);
    /// assert_eq!(cache.get_or_insert_with("four", || 4), 4);
    /// assert_eq!(cache.get_or_insert_with("four", || unreachable!()), 4);
    /// ```
    ///
    /// These rules hold for every loading method, blocking or async:
    ///
    /// - **One load per key at a time.** Other callers wait for it and get its value, even if
    ///   that cannot stay in the cache.
    /// - **A write beats a load.** After a write to the key, [`retain`](Self::retain) or
    ///   [`clear`](Self::clear), a load that began earlier stores nothing, and no later caller
    ///   joins it.
    /// - If the loader panics or its future is dropped, a waiter runs its own loader instead.
    /// - The loader runs with no lock held, and may call the cache. Two loaders that wait for each
    ///   other's key on different threads deadlock.
    /// - [`refresh_after`](crate::Builder::refresh_after) reloads old values, and
    ///   [`expire_after`](crate::Builder::expire_after) lets a loaded value set its own lifetime.
    ///
    /// The cache makes its own key with [`ToOwned`]. A `String` key loads by `&str`; for a type
    /// such as `Arc<str>`, pass a reference to the key itself.
    ///
    /// This method blocks its thread while it waits. In async code, use
    /// [`get_or_insert_async`](Self::get_or_insert_async).
    ///
    /// # Panics
    ///
    /// If a loader asks for the key that it is loading.
    #[doc(alias("get_with", "get_with_by_ref", "or_insert_with", "get_value_or_guard"))]
    pub fn get_or_insert_with<Q>(&self, key: &Q, loader: impl FnOnce() -> V) -> V
    where
        Q: Hash + Equivalent<K> + ToOwned<Owned = K> + ?Sized,
    {
        infallible(self.try_get_or_insert_with(key, || Ok(loader())))
    }

    /// Like [`get_or_insert_with`](Self::get_or_insert_with), for a loader that can fail.
    ///
    /// # Errors
    ///
    /// The loader's error, which is shared with the callers that waited for it and is not stored.
    /// A waiter with another error type, or none, runs its own loader instead. A failed refresh
    /// returns the present value.
    ///
    /// ```
    /// let cache = sharded_lfu::ShardedLfu::<String, u16>::new(10);
    /// assert!(cache.try_get_or_insert_with("port", || "eighty".parse()).is_err());
    /// assert_eq!(cache.try_get_or_insert_with("port", || "80".parse()), Ok(80));
    /// ```
    #[doc(alias("try_get_with", "try_get_with_by_ref", "optionally_get_with"))]
    pub fn try_get_or_insert_with<Q, E>(
        &self,
        key: &Q,
        loader: impl FnOnce() -> Result<V, E>,
    ) -> Result<V, Arc<E>>
    where
        Q: Hash + Equivalent<K> + ToOwned<Owned = K> + ?Sized,
        E: Send + Sync + 'static,
    {
        block_on(self.get_or_load(key, async { loader() }))
    }

    /// Like [`get_or_insert_with`](Self::get_or_insert_with), for async code on any executor.
    ///
    /// `loader` is polled only if this call leads the load. The future is `Send` if the cache is
    /// `Sync`, `Q` is `Sync` and `loader` is `Send`. It may be dropped at any time.
    ///
    /// ```
    /// use sharded_lfu::ShardedLfu;
    /// # async fn fetch_name(_: u64) -> String { String::new() }
    ///
    /// async fn name(cache: &ShardedLfu<u64, String>, id: u64) -> String {
    ///     cache.get_or_insert_async(&id, fetch_name(id)).await
    /// }
    /// ```
    #[doc(alias("get_with", "get_value_or_guard_async"))]
    pub async fn get_or_insert_async<Q>(&self, key: &Q, loader: impl Future<Output = V>) -> V
    where
        Q: Hash + Equivalent<K> + ToOwned<Owned = K> + ?Sized,
    {
        infallible(self.get_or_load(key, async { Ok(loader.await) }).await)
    }

    /// Like [`get_or_insert_async`](Self::get_or_insert_async), for a loader that can fail.
    ///
    /// # Errors
    ///
    /// As for [`try_get_or_insert_with`](Self::try_get_or_insert_with).
    #[doc(alias = "try_get_with")]
    pub async fn try_get_or_insert_async<Q, E>(
        &self,
        key: &Q,
        loader: impl Future<Output = Result<V, E>>,
    ) -> Result<V, Arc<E>>
    where
        Q: Hash + Equivalent<K> + ToOwned<Owned = K> + ?Sized,
        E: Send + Sync + 'static,
    {
        self.get_or_load(key, loader).await
    }
}

fn infallible<V>(result: Result<V, Arc<Infallible>>) -> V {
    result.unwrap_or_else(|never| match *never {})
}
