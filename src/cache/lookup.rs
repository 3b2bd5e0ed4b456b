//! The calls that end in a value or a [`LoadGuard`].

use std::convert::Infallible;
use std::fmt;
use std::hash::{BuildHasher, Hash};
use std::sync::Arc;
use std::time::Duration;

use equivalent::Equivalent;

use super::single_flight::{Query, Refusal, Role, ValueOrLead, infallible};
use super::{LoadGuard, ShardedLfu};
use crate::error::LoadInProgress;
use crate::hash::DefaultHashBuilder;
use crate::loads::{block_on, block_until};
use crate::time::Instant;

type ValueOrGuard<'cache, K, V, S> = Result<V, LoadGuard<'cache, K, V, S>>;

impl<K: Hash + Eq, V: Clone, S: BuildHasher> ShardedLfu<K, V, S> {
    /// Returns the key's value, or a guard with which the caller loads it.
    ///
    /// The rules of [`get_or_insert_with`](Self::get_or_insert_with) hold, and the two share loads.
    /// Here the caller's own code does the loading, so its errors stay with it, by value.
    ///
    /// This method blocks its thread while another caller loads the key. In async code, use
    /// [`get_or_guard_async`](Self::get_or_guard_async). [`lookup`](Self::lookup) has more choices.
    ///
    /// # Errors
    ///
    /// The guard, if the key has no value or is due for a [refresh](crate::Builder::refresh_after).
    ///
    /// # Panics
    ///
    /// If it is called from the closure or future that is loading this key. The cache cannot tell
    /// who holds a guard, so a holder that asks for its key again waits for ever.
    ///
    /// ```
    /// # fn main() -> Result<(), std::num::ParseIntError> {
    /// let ports = sharded_lfu::ShardedLfu::<String, u16>::new(10);
    /// let port = match ports.get_or_guard("http") {
    ///     Ok(port) => port,
    ///     Err(guard) => {
    ///         let port = "80".parse()?;
    ///         guard.insert(port);
    ///         port
    ///     }
    /// };
    /// assert_eq!(ports.get("http"), Some(port));
    /// # Ok(()) }
    /// ```
    #[doc(alias("get_value_or_guard", "is_fresh"))]
    #[inline]
    pub fn get_or_guard<Q>(&self, key: &Q) -> Result<V, LoadGuard<'_, K, V, S>>
    where
        Q: Hash + Equivalent<K> + ToOwned<Owned = K> + ?Sized,
    {
        Lookup { cache: self, query: Query::any(key) }.get_or_guard()
    }

    /// Like [`get_or_guard`](Self::get_or_guard), for async code on any executor.
    ///
    /// # Errors
    ///
    /// The guard, if the key has no value or is due for a refresh.
    ///
    /// ```
    /// use sharded_lfu::ShardedLfu;
    /// # async fn fetch_name(_: u64) -> std::io::Result<String> { Ok(String::new()) }
    ///
    /// async fn name(cache: &ShardedLfu<u64, String>, id: u64) -> std::io::Result<String> {
    ///     match cache.get_or_guard_async(&id).await {
    ///         Ok(name) => Ok(name),
    ///         Err(guard) => {
    ///             let name = fetch_name(id).await?;
    ///             guard.insert(name.clone());
    ///             Ok(name)
    ///         }
    ///     }
    /// }
    /// ```
    #[doc(alias = "get_value_or_guard_async")]
    pub async fn get_or_guard_async<Q>(&self, key: &Q) -> Result<V, LoadGuard<'_, K, V, S>>
    where
        Q: Hash + Equivalent<K> + ToOwned<Owned = K> + ?Sized,
    {
        Lookup { cache: self, query: Query::any(key) }.get_or_guard_async().await
    }

    /// Starts a [`get_or_guard`](Self::get_or_guard) that can reject the present value, or limit
    /// its wait.
    pub fn lookup<'key, Q>(&self, key: &'key Q) -> Lookup<'_, 'key, Q, K, V, S>
    where
        Q: Hash + Equivalent<K> + ToOwned<Owned = K> + ?Sized,
    {
        self.lookup_by(key, Q::to_owned)
    }

    /// Like [`lookup`](Self::lookup), for any borrowed form of the key. On a miss, `to_key` makes
    /// the owned one, which must be equivalent to `key` and hash as it does. It may run under the
    /// shard's lock.
    ///
    /// ```
    /// use std::sync::Arc;
    ///
    /// let lengths = sharded_lfu::ShardedLfu::<Arc<str>, usize>::new(10);
    /// if let Err(guard) = lengths.lookup_by("four", |key| key.into()).get_or_guard() {
    ///     guard.insert(4);
    /// }
    /// assert_eq!(lengths.get("four"), Some(4));
    /// ```
    pub fn lookup_by<'key, Q>(
        &self,
        key: &'key Q,
        to_key: fn(&Q) -> K,
    ) -> Lookup<'_, 'key, Q, K, V, S>
    where
        Q: Hash + Equivalent<K> + ?Sized,
    {
        Lookup { cache: self, query: Query { key, to_key, is_unusable: None } }
    }
}

/// A loading call that has not run yet, from [`ShardedLfu::lookup`] or [`ShardedLfu::lookup_by`].
#[must_use = "a lookup does nothing until one of its `guard` methods is called"]
pub struct Lookup<'cache, 'key, Q: ?Sized, K, V, S = DefaultHashBuilder, F = fn(&V) -> bool> {
    cache: &'cache ShardedLfu<K, V, S>,
    query: Query<'key, Q, K, F>,
}

impl<'cache, 'key, Q: ?Sized, K, V, S> Lookup<'cache, 'key, Q, K, V, S> {
    /// Treats the present value as a miss if `is_unusable` says so. Callers that reject a value at
    /// the same time share one load, and get its value without being asked again. Other callers
    /// get the present one meanwhile.
    ///
    /// `is_unusable` runs under the shard's lock, and must not call the cache.
    ///
    /// ```
    /// let tokens = sharded_lfu::ShardedLfu::from_iter([("api".to_owned(), "revoked")]);
    /// if let Err(guard) = tokens.lookup("api").reload_if(|token| *token == "revoked").get_or_guard() {
    ///     guard.insert("new");
    /// }
    /// assert_eq!(tokens.get("api"), Some("new"));
    /// ```
    #[doc(alias = "or_insert_with_if")]
    pub fn reload_if<F: FnMut(&V) -> bool>(
        self,
        is_unusable: F,
    ) -> Lookup<'cache, 'key, Q, K, V, S, F> {
        let Query { key, to_key, .. } = self.query;
        Lookup { cache: self.cache, query: Query { key, to_key, is_unusable: Some(is_unusable) } }
    }
}

impl<'cache, Q, K, V, S> Lookup<'cache, '_, Q, K, V, S>
where
    Q: Hash + Equivalent<K> + ?Sized,
    K: Hash + Eq,
    V: Clone,
    S: BuildHasher,
{
    /// Waits for the key's load or guard to end, if it has one, and then returns a guard, whether or
    /// not the key has a value. It is for reading, changing and writing a value across an `await`.
    ///
    /// One caller at a time holds such a guard, and each sees in [`current`](LoadGuard::current)
    /// what the one before has stored. They take turns in the order of their arrival, unless one gives
    /// up waiting, so drop a future that you no longer poll. Meanwhile other calls get the present value, or wait if there
    /// is none. A plain write does not wait: it beats the guard, whose `insert` then returns false.
    ///
    /// # Panics
    ///
    /// As for [`ShardedLfu::get_or_guard`].
    ///
    /// ```
    /// use sharded_lfu::ShardedLfu;
    /// # async fn append_to_log(_: u64) {}
    ///
    /// async fn next_number(counters: &ShardedLfu<String, u64>, name: &str) -> u64 {
    ///     let guard = counters.lookup(name).guard_async().await;
    ///     let number = guard.current().unwrap_or(0) + 1;
    ///     append_to_log(number).await;
    ///     guard.insert(number);
    ///     number
    /// }
    /// ```
    #[doc(alias("and_compute_with", "and_upsert_with", "lock"))]
    pub async fn guard_async(self) -> LoadGuard<'cache, K, V, S> {
        LoadGuard(self.cache.lead_exclusively(self.query.key, self.query.to_key).await)
    }
}

impl<'cache, Q, K, V, S, F> Lookup<'cache, '_, Q, K, V, S, F>
where
    Q: Hash + Equivalent<K> + ?Sized,
    K: Hash + Eq,
    V: Clone,
    S: BuildHasher,
    F: FnMut(&V) -> bool,
{
    /// See [`ShardedLfu::get_or_guard`].
    ///
    /// # Errors
    ///
    /// The guard, if the key has no usable value or is due for a refresh.
    #[inline]
    pub fn get_or_guard(self) -> Result<V, LoadGuard<'cache, K, V, S>> {
        infallible(self.try_get_or_guard())
    }

    /// See [`ShardedLfu::get_or_guard_async`]. To limit the wait, use the executor's timeout.
    ///
    /// # Errors
    ///
    /// The guard, if the key has no usable value or is due for a refresh.
    pub async fn get_or_guard_async(self) -> Result<V, LoadGuard<'cache, K, V, S>> {
        infallible(self.try_get_or_guard_async().await)
    }

    /// Like [`get_or_guard`](Self::get_or_guard), but a caller that waits shares the error of a
    /// load that [fails](LoadGuard::fail). Otherwise the waiters of a source that is down try it one
    /// after another, and the last of them waits for all the rest.
    ///
    /// # Errors
    ///
    /// The error of the load that this call waited for, if it has the type `E`.
    ///
    /// ```
    /// use std::{num::ParseIntError, sync::Arc};
    /// use sharded_lfu::ShardedLfu;
    ///
    /// fn port(ports: &ShardedLfu<String, u16>, text: &str) -> Result<u16, Arc<ParseIntError>> {
    ///     ports.lookup(text).try_get_or_guard()?.or_else(|guard| match text.parse() {
    ///         Ok(port) => {
    ///             guard.insert(port);
    ///             Ok(port)
    ///         }
    ///         Err(error) => Err(guard.fail(error)),
    ///     })
    /// }
    ///
    /// let ports = ShardedLfu::new(10);
    /// assert!(port(&ports, "eighty").is_err());
    /// assert_eq!(ports.stats().load_failures, 1);
    /// ```
    #[inline]
    pub fn try_get_or_guard<E: Send + Sync + 'static>(
        mut self,
    ) -> Result<ValueOrGuard<'cache, K, V, S>, Arc<E>> {
        match self.cache.take_role(&mut self.query) {
            Role::Hit(value) => Ok(Ok(value)),
            Role::Lead(leader) => Ok(Err(LoadGuard(leader))),
            role => answer(block_on(self.cache.resolve(role, &mut self.query))),
        }
    }

    /// Like [`try_get_or_guard`](Self::try_get_or_guard), for async code on any executor.
    ///
    /// # Errors
    ///
    /// The error of the load that this call waited for, if it has the type `E`.
    pub async fn try_get_or_guard_async<E: Send + Sync + 'static>(
        mut self,
    ) -> Result<ValueOrGuard<'cache, K, V, S>, Arc<E>> {
        let role = self.cache.take_role(&mut self.query);
        answer(self.cache.resolve(role, &mut self.query).await)
    }

    /// Like [`get_or_guard`](Self::get_or_guard), but waits for other callers' loads for `limit` at
    /// most, by the system's clock. So it always returns, even where loaders wait for each other,
    /// or a thread steals work from inside a loader, as rayon's do.
    ///
    /// # Errors
    ///
    /// [`LoadInProgress`] if the time is up, and at once inside the closure that is loading the key. The load goes
    /// on, so the caller can work the value out without storing it.
    ///
    /// ```
    /// use std::time::Duration;
    ///
    /// let cache = sharded_lfu::ShardedLfu::<u32, u32>::new(10);
    /// let square = |n: u32| match cache.lookup(&n).try_get_or_guard_for(Duration::from_millis(5)) {
    ///     Ok(Ok(square)) => square,
    ///     Ok(Err(guard)) => {
    ///         guard.insert(n * n);
    ///         n * n
    ///     }
    ///     Err(_) => n * n,
    /// };
    /// let _never_ends = cache.get_or_guard(&3);
    /// assert_eq!(square(3), 9);
    /// ```
    #[doc(alias = "timeout")]
    pub fn try_get_or_guard_for(
        mut self,
        limit: Duration,
    ) -> Result<Result<V, LoadGuard<'cache, K, V, S>>, LoadInProgress> {
        match self.cache.take_role(&mut self.query) {
            Role::Hit(value) => Ok(Ok(value)),
            role => {
                let deadline = Instant::now().checked_add(limit);
                let resolved = block_until(deadline, self.cache.resolve(role, &mut self.query));
                let resolved = resolved.ok_or(LoadInProgress)?;
                Ok(resolved.map_err(|_: Refusal<Infallible>| LoadInProgress)?.map_err(LoadGuard))
            }
        }
    }
}

fn answer<K, V, S, E>(
    resolved: Result<ValueOrLead<'_, K, V, S>, Refusal<E>>,
) -> Result<ValueOrGuard<'_, K, V, S>, Arc<E>> {
    Ok(resolved.map_err(Refusal::into_error)?.map_err(LoadGuard))
}

impl<Q: ?Sized, K, V, S, F> fmt::Debug for Lookup<'_, '_, Q, K, V, S, F> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Lookup").finish_non_exhaustive()
    }
}
