//! Asking a loading cache for keys.

use std::hash::{BuildHasher, Hash};
use std::pin::Pin;
use std::sync::Arc;

use equivalent::Equivalent;

use super::scope::NestedWait;
use super::task::Call;
use super::{LoadError, LoadingCache};
use crate::cache::{BorrowedLeader, Cause, Query, Resolved, Role};
use crate::loads::{Outcome, Waiter};

type Answer<V, E> = Result<Option<V>, LoadError<E>>;

/// Where a key's answer will come from.
enum Source<V, E> {
    Ready(Answer<V, E>),
    /// A load that this call has started.
    Own(Waiter<V>),
    /// Another caller's load, which may be handed over.
    Joined(Waiter<V>),
}

impl<K, V, E, S> LoadingCache<K, V, E, S>
where
    K: Hash + Eq + Clone + Send + Sync + 'static,
    V: Clone + Send + Sync + 'static,
    E: Send + Sync + 'static,
    S: BuildHasher + Send + Sync + 'static,
{
    /// Returns the key's value, loading it on a miss, or `None` if the loader finds none. The
    /// future may be dropped at any time; the load goes on.
    ///
    /// A `String` key loads by `&str`. For a type such as `Arc<str>`, see [`get_by`](Self::get_by).
    ///
    /// # Errors
    ///
    /// Why the load failed, if the key has no live value.
    #[inline]
    pub fn get<Q>(&self, key: &Q) -> impl Future<Output = Result<Option<V>, LoadError<E>>>
    where
        Q: Hash + Equivalent<K> + ToOwned<Owned = K> + ?Sized,
    {
        self.get_by(key, Q::to_owned)
    }

    /// Like [`get`](Self::get), for any borrowed form of the key. `to_key` makes the owned one, as
    /// in [`lookup_by`](crate::ShardedLfu::lookup_by).
    ///
    /// # Errors
    ///
    /// As for `get`.
    ///
    /// ```
    /// use std::{io, sync::Arc};
    /// use sharded_lfu::{LoadingCache, ShardedLfu};
    ///
    /// # #[tokio::main(flavor = "current_thread")]
    /// # async fn main() -> io::Result<()> {
    /// let measure = |word: Arc<str>| async move { io::Result::Ok(Some(word.len())) };
    /// let lengths = LoadingCache::new(ShardedLfu::new(10), measure);
    /// assert_eq!(lengths.get_by("four", |word| word.into()).await?, Some(4));
    /// # Ok(()) }
    /// ```
    #[inline]
    pub async fn get_by<Q>(&self, key: &Q, to_key: fn(&Q) -> K) -> Result<Option<V>, LoadError<E>>
    where
        Q: Hash + Equivalent<K> + ?Sized,
    {
        let miss = match self.cache.take_role(&mut query(key, to_key)) {
            Role::Hit(value) => return Ok(Some(value)),
            Role::Absent => return Ok(None),
            role => self.get_in_role(role, key, to_key),
        };
        miss.await
    }

    /// Like [`get`](Self::get) for each key, and in their order, but the loads run together.
    ///
    /// With a [`bulk_loader`](crate::LoadingBuilder::bulk_loader), the keys that are missing and
    /// that nobody is loading take one call. Those due for a refresh take another, in the
    /// background.
    ///
    /// # Errors
    ///
    /// The error of the first key that has one. The other loads still store their values.
    ///
    /// ```
    /// use std::io;
    /// use sharded_lfu::{LoadingCache, ShardedLfu};
    /// # async fn fetch_name(_: u64) -> io::Result<Option<String>> { unreachable!() }
    ///
    /// async fn fetch_names(ids: Vec<u64>) -> io::Result<Vec<(u64, String)>> {
    ///     Ok(ids.into_iter().filter(|&id| id == 7).map(|id| (id, "Ada".to_owned())).collect())
    /// }
    ///
    /// # #[tokio::main(flavor = "current_thread")]
    /// # async fn main() -> io::Result<()> {
    /// let names =
    ///     LoadingCache::builder(ShardedLfu::new(10), fetch_name).bulk_loader(fetch_names).build();
    /// assert_eq!(names.get_many(&[8, 7]).await?, [None, Some("Ada".to_owned())]);
    /// # Ok(()) }
    /// ```
    #[doc(alias = "get_all")]
    pub fn get_many<'key, Q>(
        &self,
        keys: impl IntoIterator<Item = &'key Q>,
    ) -> impl Future<Output = Result<Vec<Option<V>>, LoadError<E>>>
    where
        Q: Hash + Equivalent<K> + ToOwned<Owned = K> + ?Sized + 'key,
    {
        // Outside the future, which is then `Send` whatever the iterator is.
        let keys = Vec::from_iter(keys);
        async move {
            let nested = NestedWait::begin();
            let sources = self.start_many(&keys, nested.as_ref());
            let mut values = Vec::with_capacity(keys.len());
            for (key, source) in keys.into_iter().zip(sources) {
                values.push(self.wait(source, key, Q::to_owned, nested.as_ref()).await?);
            }
            Ok(values)
        }
    }

    /// Boxed and out of line, so that the future and the code of a hit are small.
    #[cold]
    #[inline(never)]
    fn get_in_role<Q>(
        &self,
        role: Role<'_, K, V, S>,
        key: &Q,
        to_key: fn(&Q) -> K,
    ) -> Pin<Box<impl Future<Output = Answer<V, E>>>>
    where
        Q: Hash + Equivalent<K> + ?Sized,
    {
        let nested = NestedWait::begin();
        let source = self.start(role, nested.as_ref());
        Box::pin(async move { self.wait(source, key, to_key, nested.as_ref()).await })
    }

    /// Spawns the key's load, if this call leads it.
    fn start(&self, role: Role<'_, K, V, S>, nested: Option<&Arc<NestedWait>>) -> Source<V, E> {
        Self::source(role, nested, |leader| self.spawn([leader], Call::Single, nested))
    }

    /// Every load is spawned before any is waited for, so overlapping calls cannot deadlock. A
    /// duplicate key joins the load of its first occurrence.
    fn start_many<'cache, Q>(
        &'cache self,
        keys: &[&Q],
        nested: Option<&Arc<NestedWait>>,
    ) -> Vec<Source<V, E>>
    where
        Q: Hash + Equivalent<K> + ToOwned<Owned = K> + ?Sized,
    {
        let roles = keys.iter().map(|&key| self.cache.take_role(&mut query(key, Q::to_owned)));
        if self.shared.settings.bulk_loader.is_none() {
            return roles.map(|role| self.start(role, nested)).collect();
        }
        let (mut misses, mut refreshes) = (Vec::new(), Vec::new());
        let mut gather = |leader: BorrowedLeader<'cache, K, V, S>| match leader.cause() {
            Cause::Miss => misses.push(leader),
            Cause::Refresh => refreshes.push(leader),
        };
        let sources = roles.map(|role| Self::source(role, nested, &mut gather)).collect();
        self.spawn(misses, Call::Bulk, nested);
        self.spawn(refreshes, Call::Bulk, nested);
        sources
    }

    /// If the call leads a load, `to_spawn` gets it.
    fn source<'cache>(
        role: Role<'cache, K, V, S>,
        nested: Option<&Arc<NestedWait>>,
        to_spawn: impl FnOnce(BorrowedLeader<'cache, K, V, S>),
    ) -> Source<V, E> {
        match role {
            Role::Hit(value) => Source::Ready(Ok(Some(value))),
            Role::Absent => Source::Ready(Ok(None)),
            Role::Nested => Source::Ready(Err(LoadError::Cycle)),
            Role::Wait(waiter) if nested.is_some_and(|wait| wait.holds_up(waiter.load())) => {
                Source::Ready(Err(LoadError::Cycle))
            }
            Role::Wait(waiter) => Source::Joined(waiter),
            Role::Lead(leader) => {
                let source = match (leader.cause() == Cause::Refresh).then(|| leader.current()) {
                    Some(Some(value)) => Source::Ready(Ok(Some(value))),
                    _ => Source::Own(leader.join()),
                };
                to_spawn(leader);
                source
            }
        }
    }

    async fn wait<Q>(
        &self,
        mut source: Source<V, E>,
        key: &Q,
        to_key: fn(&Q) -> K,
        nested: Option<&Arc<NestedWait>>,
    ) -> Answer<V, E>
    where
        Q: Hash + Equivalent<K> + ?Sized,
    {
        loop {
            let waiter = match source {
                Source::Ready(answer) => return answer,
                Source::Own(waiter) => return own_answer(waiter.await),
                Source::Joined(waiter) => waiter,
            };
            source = match self.cache.resolve(Role::Wait(waiter), &mut query(key, to_key)).await {
                Resolved::Value(value) => return Ok(Some(value)),
                Resolved::Absent => return Ok(None),
                Resolved::Failed(error) => return Err(Arc::unwrap_or_clone(error)),
                Resolved::Nested => return Err(LoadError::Cycle),
                Resolved::Lead(leader) => self.start(Role::Lead(leader), nested),
            };
        }
    }
}

#[cfg_attr(not(debug_assertions), inline(always))]
fn query<Q: ?Sized, K, V>(
    key: &Q,
    to_key: fn(&Q) -> K,
) -> Query<'_, Q, K, impl FnMut(&V) -> bool + use<Q, K, V>> {
    Query { key, to_key, is_unusable: |_: &V| false, accepts_absence: true }
}

/// A call does not try again after its own task has vanished: on a runtime that has shut down, it
/// would do so for ever.
fn own_answer<V, E: 'static>(outcome: Outcome<V>) -> Answer<V, E> {
    match outcome {
        Outcome::Loaded(value) => Ok(Some(value)),
        Outcome::Absent => Ok(None),
        Outcome::Failed(error) => {
            Err(error.downcast_ref::<LoadError<E>>().expect("a task fails with this type").clone())
        }
        Outcome::Abandoned => Err(LoadError::Aborted),
    }
}
