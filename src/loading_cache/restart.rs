//! Letting a loader start over after a write has beaten its load.

use std::future::poll_fn;
use std::hash::{BuildHasher, Hash};
use std::pin::pin;
use std::time::Duration;

use super::Loaded;
use crate::cache::{BorrowedLeader, Leader, Query, Role, ShardedLfu};

/// A loader's view of its load. What it reads after a restart is newer than the write, so it may be
/// stored, and callers may join it.
pub(crate) struct Restartable<'cache, K, V, S> {
    cache: &'cache ShardedLfu<K, V, S>,
    key: &'cache K,
    /// The load that has taken the place of the task's own.
    successor: Option<BorrowedLeader<'cache, K, V, S>>,
}

impl<'cache, K: Hash + Eq + Clone, V: Clone, S: BuildHasher> Restartable<'cache, K, V, S> {
    pub(crate) fn new(cache: &'cache ShardedLfu<K, V, S>, key: &'cache K) -> Self {
        Self { cache, key, successor: None }
    }

    /// Whether a write has beaten the load, and no other has begun since.
    pub(crate) fn is_beaten(&self) -> bool {
        let (mut locked, hash) = self.cache.lock_shard_of(self.key);
        let found = locked.loads.find(hash, self.key);
        locked.loads.current(found).is_none()
    }

    /// The loader must not answer with anything that it read before this call.
    pub(crate) fn restart_if_beaten(&mut self) {
        let is_unusable = |_: &V| true;
        let mut query = Query { key: self.key, to_key: K::clone, is_unusable };
        if self.is_beaten()
            && let Role::Lead(leader) = self.cache.take_role(&mut query)
        {
            self.successor = Some(leader);
        }
    }

    /// Runs user code, so that a call for this key from within it is told of the cycle.
    pub(crate) async fn run<T>(&mut self, work: impl Future<Output = T>) -> T {
        let mut work = pin!(work);
        poll_fn(move |context| {
            let _inside = self.successor.as_ref().map(Leader::enter);
            work.as_mut().poll(context)
        })
        .await
    }

    /// Ends the load that was started over, if any. Returns the answer for the task's own.
    pub(crate) fn finish(self, answer: Loaded<V>) -> Loaded<V> {
        let Some(successor) = self.successor else { return answer };
        let value = answer.value.clone();
        answer.end(successor, Duration::ZERO, &mut self.cache.shards.work());
        Loaded { value, keep_for: Some(Duration::ZERO) }
    }
}
