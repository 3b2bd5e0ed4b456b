//! The methods that take a loader, and run it if the caller turns out to lead the key's load.

use std::future::poll_fn;
use std::hash::{BuildHasher, Hash};
use std::sync::Arc;

use equivalent::Equivalent;

use super::ShardedLfu;
use super::leader::{BorrowedLeader, Cause};
use super::single_flight::{Query, Refusal, Role, Unanswered, ValueOrLead, infallible};
use crate::loads::block_on;
use crate::loads::nesting::{Inside, Loader};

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
    ///   If it may hang, set [`take_over_loads_after`](crate::Builder::take_over_loads_after).
    /// - The loader runs with no lock held, and may call the cache. Two loaders that wait for each
    ///   other's key on different threads deadlock, unless one
    ///   [limits its wait](crate::Lookup::try_get_or_guard_for).
    /// - [`refresh_after`](crate::Builder::refresh_after) reloads old values, and
    ///   [`expire_after`](crate::Builder::expire_after) lets a loaded value set its own lifetime.
    ///
    /// The cache makes its own key with [`ToOwned`]. A `String` key loads by `&str`; for a type
    /// such as `Arc<str>`, pass a reference to the key itself, or use
    /// [`lookup_by`](Self::lookup_by).
    ///
    /// This method blocks its thread while it waits. In async code, use
    /// [`get_or_insert_async`](Self::get_or_insert_async).
    ///
    /// # Panics
    ///
    /// If a loader asks for the key that it is loading. That includes other work which its thread
    /// steals while the loader waits, as in rayon.
    #[doc(alias("get_with", "get_with_by_ref", "or_insert_with"))]
    #[inline]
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
    /// returns the present value. To have the error by value, use [`get_or_guard`](Self::get_or_guard).
    /// For `?` on an `anyhow::Error`, see [`SharedError`](crate::SharedError).
    ///
    /// ```
    /// let cache = sharded_lfu::ShardedLfu::<String, u16>::new(10);
    /// assert!(cache.try_get_or_insert_with("port", || "eighty".parse()).is_err());
    /// assert_eq!(cache.try_get_or_insert_with("port", || "80".parse()), Ok(80));
    /// ```
    #[doc(alias("try_get_with", "try_get_with_by_ref", "optionally_get_with"))]
    #[inline]
    pub fn try_get_or_insert_with<Q, E>(
        &self,
        key: &Q,
        loader: impl FnOnce() -> Result<V, E>,
    ) -> Result<V, Arc<E>>
    where
        Q: Hash + Equivalent<K> + ToOwned<Owned = K> + ?Sized,
        E: Send + Sync + 'static,
    {
        match self.try_hit(key) {
            Ok(value) => Ok(value),
            Err(unanswered) => self.wait_or_load(key, loader, unanswered),
        }
    }

    /// Kept apart, so that a hit is inlined without it. `unanswered` comes last so that it is
    /// dropped first, before what `loader` has captured.
    #[inline(never)]
    fn wait_or_load<Q, E>(
        &self,
        key: &Q,
        loader: impl FnOnce() -> Result<V, E>,
        unanswered: Unanswered<'_, K, V>,
    ) -> Result<V, Arc<E>>
    where
        Q: Hash + Equivalent<K> + ToOwned<Owned = K> + ?Sized,
        E: Send + Sync + 'static,
    {
        let leader = match self.wait_or_lead(key, unanswered) {
            Ok(result) => return result,
            Err(leader) => leader,
        };
        let inside = leader.enter();
        let result = loader();
        drop(inside);
        conclude(leader, result)
    }

    /// This is apart from the loader's caller, so that its frame is off the stack while a recursive
    /// loader runs, and so that it is not compiled again for each closure.
    fn wait_or_lead<Q, E>(
        &self,
        key: &Q,
        unanswered: Unanswered<'_, K, V>,
    ) -> Result<Result<V, Arc<E>>, BorrowedLeader<'_, K, V, S>>
    where
        Q: Hash + Equivalent<K> + ToOwned<Owned = K> + ?Sized,
        E: Send + Sync + 'static,
    {
        match self.join_or_lead(key, Q::to_owned, None, unanswered) {
            Role::Lead(leader) => Err(leader),
            role => answer(block_on(self.resolve(role, &mut Query::any(key)))),
        }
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
    #[doc(alias = "get_with")]
    pub fn get_or_insert_async<Q>(
        &self,
        key: &Q,
        loader: impl Future<Output = V>,
    ) -> impl Future<Output = V>
    where
        Q: Hash + Equivalent<K> + ToOwned<Owned = K> + ?Sized,
    {
        self.get_or_load(key, loader, Ok, infallible)
    }

    /// Like [`get_or_insert_async`](Self::get_or_insert_async), for a loader that can fail.
    ///
    /// # Errors
    ///
    /// As for [`try_get_or_insert_with`](Self::try_get_or_insert_with).
    #[doc(alias = "try_get_with")]
    pub fn try_get_or_insert_async<Q, E>(
        &self,
        key: &Q,
        loader: impl Future<Output = Result<V, E>>,
    ) -> impl Future<Output = Result<V, Arc<E>>>
    where
        Q: Hash + Equivalent<K> + ToOwned<Owned = K> + ?Sized,
        E: Send + Sync + 'static,
    {
        self.get_or_load(key, loader, |result| result, |result| result)
    }

    /// The future holds room for `loader` once. An `async fn`, or a future wrapped around another,
    /// would each add a copy; hence the box, and the conversions `to_result` and `to_output`.
    #[allow(clippy::manual_async_fn, reason = "it would double the future's size")]
    fn get_or_load<Q, L: Future, E, T>(
        &self,
        key: &Q,
        loader: L,
        to_result: fn(L::Output) -> Result<V, E>,
        to_output: fn(Result<V, Arc<E>>) -> T,
    ) -> impl Future<Output = T>
    where
        Q: Hash + Equivalent<K> + ToOwned<Owned = K> + ?Sized,
        E: Send + Sync + 'static,
    {
        async move {
            let query = &mut Query::any(key);
            let leader = match answer(self.resolve(self.take_role(query), query).await) {
                Ok(result) => return to_output(result),
                Err(leader) => leader,
            };
            let mut loader = Box::pin(loader);
            let id = leader.id();
            let output = poll_fn(|context| {
                let _inside = Inside::enter(Loader::Inline(id));
                loader.as_mut().poll(context)
            });
            let output = output.await;
            to_output(conclude(leader, to_result(output)))
        }
    }
}

/// What the call returns, or else the lead.
fn answer<K, V, S, E>(
    resolved: Result<ValueOrLead<'_, K, V, S>, Refusal<E>>,
) -> Result<Result<V, Arc<E>>, BorrowedLeader<'_, K, V, S>> {
    match resolved {
        Ok(value_or_lead) => value_or_lead.map(Ok),
        Err(refusal) => Ok(Err(refusal.into_error())),
    }
}

/// Ends the load with its loader's result, and returns what the call does.
fn conclude<K: Hash + Eq, V: Clone, S: BuildHasher, E: Send + Sync + 'static>(
    mut leader: BorrowedLeader<'_, K, V, S>,
    result: Result<V, E>,
) -> Result<V, Arc<E>> {
    match result {
        Ok(value) => {
            let inside = leader.enter();
            let for_cache = value.clone();
            drop(inside);
            leader.insert(for_cache, None);
            Ok(value)
        }
        Err(error) => {
            let error = Arc::new(error);
            leader.fail(Some(error.clone()));
            let present = (leader.cause() == Cause::Refresh).then(|| leader.current()).flatten();
            // If a destructor panicked after the value had been returned, the value would leak.
            drop(leader);
            let Some(present) = present else { return Err(error) };
            drop(error);
            Ok(present)
        }
    }
}
