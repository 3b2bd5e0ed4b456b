//! The user's loaders, with their types erased.

use std::collections::HashMap;
use std::hash::{BuildHasher, Hash};
use std::ops::Deref;
use std::pin::Pin;
use std::time::Duration;

use super::LoadError;
use crate::cache::{Leader, ShardedLfu};
use crate::shard_set::Work;

pub(super) type BoxFuture<T> = Pin<Box<dyn Future<Output = T> + Send>>;

pub(super) type Loader<K, V, E> =
    dyn Fn(K) -> BoxFuture<Result<Loaded<V>, LoadError<E>>> + Send + Sync;
pub(super) type BulkLoader<K, V, E> =
    dyn Fn(Vec<K>) -> BoxFuture<Result<HashMap<K, V>, E>> + Send + Sync;

/// A loader's answer for one key.
#[derive(Clone)]
pub(crate) struct Loaded<V> {
    pub(crate) value: Option<V>,
    /// How long to keep the value or its absence, in place of what the settings say. With zero the
    /// waiters get the answer, the key's old value goes, and nothing is stored.
    pub(crate) keep_for: Option<Duration>,
}

impl<V: Clone> Loaded<V> {
    /// Ends a load with this answer. `remember_absence` is for one that names no span of its own.
    pub(super) fn end<C, K, S>(
        self,
        leader: Leader<C, K, V, S>,
        remember_absence: Duration,
        work: &mut Work<'_, K, V>,
    ) where
        C: Deref<Target = ShardedLfu<K, V, S>> + Clone,
        K: Hash + Eq,
        S: BuildHasher,
    {
        match (self.value, self.keep_for) {
            (Some(value), Some(Duration::ZERO)) => {
                leader.remove_within(Some(value), Duration::ZERO, work);
            }
            (Some(value), ttl) => _ = leader.insert_within(value, ttl, work),
            (None, span) => leader.remove_within(None, span.unwrap_or(remember_absence), work),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::{LoadingBuilder, ManualClock};

    #[tokio::test]
    async fn an_answer_can_set_its_own_lifetime_or_decline_to_be_stored() {
        let cache = ShardedLfu::builder(10).clock(ManualClock::new()).build();
        let loader = |(value, secs)| async move {
            Ok::<_, LoadError<()>>(Loaded { value, keep_for: Some(Duration::from_secs(secs)) })
        };
        let rows = LoadingBuilder::new(cache, loader).build();
        for (key, loads) in [((Some(1), 5), 1), ((Some(1), 0), 2), ((None, 5), 1), ((None, 0), 2)] {
            let before = rows.cache().stats().loads;
            assert_eq!([rows.get(&key).await, rows.get(&key).await], [Ok(key.0), Ok(key.0)]);
            assert_eq!(rows.cache().stats().loads - before, loads);
        }
        assert_eq!(rows.cache().time_left(&(Some(1), 5)), Some(Duration::from_secs(5)));
        assert_eq!(rows.cache().stats().inserts, 1);
    }
}
