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
