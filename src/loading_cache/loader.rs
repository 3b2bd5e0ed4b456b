//! The user's loaders, with their types erased.

use std::collections::HashMap;
use std::pin::Pin;
use std::time::Duration;

type BoxFuture<T> = Pin<Box<dyn Future<Output = T> + Send>>;

pub(super) type Loader<K, V, E> = dyn Fn(K) -> BoxFuture<Result<Loaded<V>, E>> + Send + Sync;
pub(super) type BulkLoader<K, V, E> =
    dyn Fn(Vec<K>) -> BoxFuture<Result<HashMap<K, V>, E>> + Send + Sync;

/// A loader's answer for one key.
pub(crate) struct Loaded<V> {
    pub(crate) value: Option<V>,
    /// How long to keep the value or its absence, in place of what the settings say. With zero the
    /// waiters get the answer, the key's old value goes, and nothing is stored.
    pub(crate) keep_for: Option<Duration>,
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::{LoadingBuilder, ManualClock, ShardedLfu};

    #[tokio::test]
    async fn an_answer_can_set_its_own_lifetime_or_decline_to_be_stored() {
        let cache = ShardedLfu::builder(10).clock(ManualClock::new()).build();
        let loader = |(value, secs)| async move {
            Ok::<_, ()>(Loaded { value, keep_for: Some(Duration::from_secs(secs)) })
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
