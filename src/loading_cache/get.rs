//! Asking a loading cache for keys.

use std::hash::{BuildHasher, Hash};
use std::pin::Pin;

use equivalent::Equivalent;

use super::ask::{Asker, Progress, Purpose};
use super::call::Call;
use super::{Answer, LoadError, LoadingCache};
use crate::cache::Unanswered;

type AnswerOrWait<V, E, Wait> = Result<Answer<V, E>, Pin<Box<Wait>>>;

impl<K, V, E, S> LoadingCache<K, V, E, S>
where
    K: Hash + Eq + Clone + Send + Sync + 'static,
    V: Clone + Send + Sync + 'static,
    E: Send + Sync + 'static,
    S: BuildHasher + Send + Sync + 'static,
{
    /// Returns the key's value, loading it on a miss, or `None` if the loader finds none. The
    /// future may be dropped at any time; a load that has begun goes on.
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
        let waiting = match self.cache.try_hit(key) {
            Ok(value) => return Ok(Some(value)),
            Err(open) => match self.answer_or_wait(key, to_key, open) {
                Ok(answer) => return answer,
                Err(waiting) => waiting,
            },
        };
        waiting.await
    }

    /// Loads the key anew whatever its age, and returns the result. Other callers get the present
    /// value meanwhile.
    ///
    /// The result was read after this call began. So if the key's loader is already running, this
    /// waits for it to end, and then shares the next load with any other such call.
    ///
    /// # Errors
    ///
    /// Why the load failed. The present value then stays.
    #[doc(alias = "reload")]
    pub async fn refresh<Q>(&self, key: &Q) -> Result<Option<V>, LoadError<E>>
    where
        Q: Hash + Equivalent<K> + ToOwned<Owned = K> + ?Sized,
    {
        let mut asker = Asker::new(self, Purpose::Refresh, Q::to_owned);
        let progress = asker.ask_for_reload(key);
        Self::wait_for_one(asker, key, progress).await
    }

    /// Forgets the key's value, absence or error, and beats its load. The next call loads it again.
    #[doc(alias = "remove")]
    pub fn invalidate<Q>(&self, key: &Q)
    where
        Q: Hash + Equivalent<K> + ?Sized,
    {
        self.cache.remove(key);
    }

    /// Like [`get`](Self::get) for each key, and in their order, but the loads run together.
    ///
    /// With a [`bulk_loader`](crate::LoadingBuilder::bulk_loader), the keys that are missing and
    /// that nobody is loading take one call. Once some are due for a refresh, they take
    /// another, in the background, with all that are within a quarter of their refresh age.
    ///
    /// # Errors
    ///
    /// The error of the first key that has one. The other loads still store their values. To have
    /// those too, or for more keys than can be loaded in twice the timeout, use
    /// [`get_each`](Self::get_each).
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
        async move { self.call_for_all(keys, Purpose::Many).run().await.collect() }
    }

    /// Like [`get_many`](Self::get_many), with a result for each key.
    ///
    /// The [`load_timeout`](crate::LoadingBuilder::load_timeout) starts anew whenever the source
    /// answers for a key, with an error too. So a list of any length is finished while the source
    /// answers, however low the limit on loads is, and the call still ends when it stops answering.
    pub fn get_each<'key, Q>(
        &self,
        keys: impl IntoIterator<Item = &'key Q>,
    ) -> impl Future<Output = Vec<Result<Option<V>, LoadError<E>>>>
    where
        Q: Hash + Equivalent<K> + ToOwned<Owned = K> + ?Sized + 'key,
    {
        let keys = Vec::from_iter(keys);
        async move { self.call_for_all(keys, Purpose::Each).run().await.collect() }
    }

    /// This is out of line, and its wait is boxed, so that the code and the future of a hit are small.
    #[cold]
    #[inline(never)]
    fn answer_or_wait<'call, Q>(
        &'call self,
        key: &'call Q,
        to_key: fn(&Q) -> K,
        open: Unanswered<'_, K, V>,
    ) -> AnswerOrWait<V, E, impl Future<Output = Answer<V, E>> + use<'call, Q, K, V, E, S>>
    where
        Q: Hash + Equivalent<K> + ?Sized,
    {
        let mut asker = Asker::new(self, Purpose::Get, to_key);
        match asker.ask(key, open, 1) {
            Progress::Answered(answer) => {
                asker.spawn_tasks();
                Ok(answer)
            }
            progress => Err(Box::pin(Self::wait_for_one(asker, key, progress))),
        }
    }

    async fn wait_for_one<Q>(
        asker: Asker<'_, Q, K, V, E, S>,
        key: &Q,
        progress: Progress<V, E>,
    ) -> Answer<V, E>
    where
        Q: Hash + Equivalent<K> + ?Sized,
    {
        let mut answers = Call { asker, keys: vec![(key, progress)] }.run().await;
        answers.next().expect("each key has an answer")
    }

    /// A key that is listed twice joins the load of its first occurrence.
    fn call_for_all<'key, Q>(
        &self,
        keys: Vec<&'key Q>,
        purpose: Purpose,
    ) -> Call<'_, 'key, Q, K, V, E, S>
    where
        Q: Hash + Equivalent<K> + ToOwned<Owned = K> + ?Sized,
    {
        let mut asker = Asker::new(self, purpose, Q::to_owned);
        let ask = |&key: &&'key Q| match self.cache.try_hit(key) {
            Ok(value) => (key, Progress::Answered(Ok(Some(value)))),
            Err(open) => (key, asker.ask(key, open, 1)),
        };
        let asked = keys.iter().map(ask).collect();
        asker.take_along(keys.into_iter());
        Call { asker, keys: asked }
    }
}
