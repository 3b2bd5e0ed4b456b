//! A load that the caller runs.

use std::fmt;
use std::hash::{BuildHasher, Hash};
use std::sync::Arc;
use std::time::Duration;

use super::leader::BorrowedLeader;
use crate::hash::DefaultHashBuilder;

/// The turn to load one key, from [`ShardedLfu::get_or_guard`](super::ShardedLfu::get_or_guard)
/// and its like.
///
/// While it lives, other loading calls for the key wait, or get the value that is being refreshed.
/// End it with [`insert`](Self::insert), [`remove`](Self::remove) or [`fail`](Self::fail).
/// **Dropping it hands over**: the key stays as it is, and one waiter loads it instead. So `?`, a panic and a cancelled task are
/// all safe.
///
/// It holds no lock, so it can be kept across an `await`, and its holder may call the cache. But a
/// loading call for the same key would wait for the guard, and so for ever.
#[doc(alias = "PlaceholderGuard")]
#[must_use = "dropping the guard hands the load over to another caller"]
pub struct LoadGuard<'cache, K, V, S = DefaultHashBuilder>(
    pub(super) BorrowedLeader<'cache, K, V, S>,
);

impl<K: Hash + Eq, V: Clone, S: BuildHasher> LoadGuard<'_, K, V, S> {
    /// Gives the value to the callers that wait for it, and stores it. Returns whether it was
    /// stored.
    ///
    /// It is not stored if a write has beaten the load, or if it is
    /// [rejected](crate::RemovalCause::Rejected). Only the second is told to the listener, so
    /// release what a value holds in its `Drop`.
    ///
    /// ```
    /// let cache = sharded_lfu::ShardedLfu::new(10);
    /// let guard = cache.get_or_guard(&7).unwrap_err();
    /// cache.remove(&7); // A writer has changed the row meanwhile.
    /// assert!(!guard.insert("old row"));
    /// assert_eq!(cache.get(&7), None);
    /// ```
    pub fn insert(self, value: V) -> bool {
        self.0.insert(value, None)
    }

    /// Like [`insert`](Self::insert), with a time to live as in
    /// [`ShardedLfu::insert_with_ttl`](super::ShardedLfu::insert_with_ttl).
    pub fn insert_with_ttl(self, value: V, ttl: Duration) -> bool {
        self.0.insert(value, Some(ttl))
    }

    /// Ends a load that found nothing: removes the value that was being refreshed, and returns it.
    /// A value that was written since the load began stays. A waiter then loads for itself.
    pub fn remove(self) -> Option<V> {
        self.0.remove()
    }

    /// Ends a load that failed, counts that in [`stats`](super::ShardedLfu::stats), and returns the
    /// error. The key stays as it is.
    ///
    /// The waiters that can return an `E` share it: those in
    /// [`try_get_or_guard`](super::Lookup::try_get_or_guard), in
    /// [`try_get_or_insert_with`](super::ShardedLfu::try_get_or_insert_with) and in their async
    /// forms. For any others this is a handover.
    pub fn fail<E: Send + Sync + 'static>(mut self, error: E) -> Arc<E> {
        let error = Arc::new(error);
        self.0.fail(Some(error.clone()));
        error
    }

    /// A clone of the key's value at this moment: the one that is being refreshed or was found
    /// unusable, unless it has been replaced or has gone since. `None` on a plain miss. Counts no
    /// use.
    pub fn current(&self) -> Option<V> {
        self.0.current()
    }
}

impl<K, V, S> fmt::Debug for LoadGuard<'_, K, V, S> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("LoadGuard").finish_non_exhaustive()
    }
}
