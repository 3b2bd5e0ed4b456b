//! The task that calls a loader once, and ends the loads of its keys.

use std::collections::HashSet;
use std::hash::{BuildHasher, Hash};
use std::panic::AssertUnwindSafe;
use std::sync::Arc;
use std::task::Poll;
use std::time::Duration;

use futures_lite::{FutureExt, future};
use tokio::runtime::Handle;

use super::limit::{Limit, Turn};
use super::scope::{NestedWait, Scope};
use super::{LoadError, Loaded, LoadingCache, Shared};
use crate::cache::{BorrowedLeader, Cause, Leader, ShardedLfu};
use crate::removal::FirstPanic;

type OwnedLeader<K, V, S> = Leader<Arc<ShardedLfu<K, V, S>>, K, V, S>;

/// Which of the loaders a task calls.
#[derive(Clone, Copy)]
pub(super) enum Call {
    Single,
    Bulk,
}

struct Task<K, V, E, S> {
    /// One, unless the call is in bulk. All have the same cause.
    leaders: Vec<OwnedLeader<K, V, S>>,
    cause: Cause,
    call: Call,
    scope: Arc<Scope>,
    shared: Arc<Shared<K, V, E>>,
}

impl<K, V, E, S> LoadingCache<K, V, E, S>
where
    K: Hash + Eq + Clone + Send + Sync + 'static,
    V: Clone + Send + Sync + 'static,
    E: Send + Sync + 'static,
    S: BuildHasher + Send + Sync + 'static,
{
    /// Hands loads of one cause to a task, if there are any.
    pub(super) fn spawn<'cache>(
        &'cache self,
        leaders: impl IntoIterator<Item = BorrowedLeader<'cache, K, V, S>>,
        call: Call,
        started_by: Option<&Arc<NestedWait>>,
    ) {
        let leaders = leaders.into_iter().map(|leader| leader.into_owned(Arc::clone(&self.cache)));
        let leaders = Vec::from_iter(leaders);
        let Some(cause) = leaders.first().map(Leader::cause) else { return };
        self.shared.counters.count_start(cause, leaders.len());
        // A loader waits for the misses that it starts, but not for the refreshes.
        let started_by = started_by.filter(|_| cause == Cause::Miss);
        let scope = Scope::new(leaders.iter().map(Leader::id).collect(), started_by);
        let task = Task { leaders, cause, call, scope, shared: Arc::clone(&self.shared) };
        let Ok(runtime) = Handle::try_current() else { return task.fail(LoadError::NoRuntime) };
        let mut alive = self.alive.subscribe();
        runtime.spawn(async move {
            future::or(async { _ = alive.changed().await }, task.run()).await;
        });
    }
}

impl<K, V, E, S> Task<K, V, E, S>
where
    K: Hash + Eq + Clone,
    V: Clone,
    E: Send + Sync + 'static,
    S: BuildHasher,
{
    async fn run(self) {
        // Nothing in the cache changes before the loader has returned.
        let result = AssertUnwindSafe(self.load_in_turn()).catch_unwind().await;
        match result.unwrap_or_else(|panic| Err(LoadError::from_panic(&*panic))) {
            Ok(answers) => self.finish(answers),
            Err(error) => self.fail(error),
        }
    }

    /// The wait and the loader are timed apart. Under one deadline, a long queue would start every
    /// loader just before its time was up, and none would finish.
    async fn load_in_turn(&self) -> Result<Vec<Loaded<V>>, LoadError<E>> {
        let settings = &self.shared.settings;
        let turn = match &settings.limit {
            Some(limit) => Some(within(settings.timeout, self.wait_for_turn(limit)).await?),
            None => None,
        };
        let load = async {
            let load = self.scope.enter(self.load());
            match turn {
                Some(turn) => turn.run(&self.scope, load).await,
                None => load.await,
            }
        };
        within(settings.timeout, load).await?
    }

    async fn wait_for_turn<'limit>(&self, limit: &'limit Limit) -> Turn<'limit> {
        if self.cause == Cause::Miss {
            return limit.turn().await;
        }
        let is_awaited = async {
            let places = Vec::from_iter(self.leaders.iter().map(Leader::join));
            future::poll_fn(|context| {
                let is_awaited = places.iter().any(|place| place.poll_others(context).is_ready());
                if is_awaited { Poll::Ready(()) } else { Poll::Pending }
            })
            .await;
        };
        limit.turn_to_refresh(is_awaited).await
    }

    /// An answer for each leader, in their order.
    async fn load(&self) -> Result<Vec<Loaded<V>>, LoadError<E>> {
        let settings = &self.shared.settings;
        let (Call::Bulk, Some(bulk_loader)) = (self.call, &settings.bulk_loader) else {
            return Ok(vec![(settings.loader)(self.leaders[0].key().clone()).await?]);
        };
        // A key has two leaders if a write beat the first before `get_many` came to a duplicate.
        let keys = || self.leaders.iter().map(Leader::key);
        let mut seen = HashSet::with_capacity(self.leaders.len());
        let distinct = keys().filter(|&key| seen.insert(key)).cloned().collect();
        let found = bulk_loader(distinct).await.map_err(LoadError::failed)?;
        Ok(keys().map(|key| Loaded { value: found.get(key).cloned(), keep_for: None }).collect())
    }

    fn finish(self, answers: Vec<Loaded<V>>) {
        let remember_absence = self.shared.settings.remember_absence;
        let cache = self.leaders[0].cache();
        let (mut work, mut first_panic) = (cache.shards.work(), FirstPanic::default());
        for (leader, answer) in self.leaders.into_iter().zip(answers) {
            first_panic.catch(|| answer.end(leader, remember_absence, &mut work));
        }
        // Every load has ended by now, so the listener may ask for any of the keys.
        drop(work);
        first_panic.resume();
    }

    fn fail(self, error: LoadError<E>) {
        let Shared { settings, counters } = &*self.shared;
        counters.count_failure(self.cause, self.leaders.len(), &error);
        let hook = settings.on_refresh_error.as_ref().filter(|_| self.cause == Cause::Refresh);
        let error = Arc::new(error);
        let mut first_panic = FirstPanic::default();
        let mut to_report = Vec::new();
        for leader in self.leaders {
            first_panic.catch(|| {
                to_report.extend(hook.map(|hook| (hook, leader.key().clone())));
                leader.fail(error.clone());
            });
        }
        // Every load has ended by now, so the hook may ask for any of the keys.
        to_report.into_iter().for_each(|(hook, key)| first_panic.catch(|| hook(&key, &error)));
        first_panic.resume();
    }
}

pub(crate) async fn within<T, E>(
    timeout: Option<Duration>,
    work: impl Future<Output = T>,
) -> Result<T, LoadError<E>> {
    match timeout {
        Some(timeout) => tokio::time::timeout(timeout, work).await.map_err(|_| LoadError::TimedOut),
        None => Ok(work.await),
    }
}
