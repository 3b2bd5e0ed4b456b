//! One load in progress.

use std::any::Any;
use std::hash::{Hash, Hasher};
use std::pin::Pin;
use std::sync::Arc;

use super::flight::{Flight, Outcome, Waiter};
use crate::entry::Entry;
use crate::expiry::Stamp;
use crate::hash::KeyHash;

/// Names one load among those of all caches.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) struct LoadId {
    pub(super) table_address: usize,
    /// Each load of a shard has a higher one than those that began before it.
    pub(super) serial: u64,
    pub(super) hash: KeyHash,
}

impl LoadId {
    pub(crate) fn hash(self) -> KeyHash {
        self.hash
    }
}

impl Hash for LoadId {
    fn hash<H: Hasher>(&self, state: &mut H) {
        (self.table_address, self.serial).hash(state);
    }
}

/// What runs a load whose leader is no caller. A loading cache's tasks are the only kind.
pub(crate) trait Runner: Any + Send + Sync {
    /// Notes that a caller waits for the load, until the result is dropped. That is ready once the
    /// runner is overdue.
    fn attend(self: Arc<Self>) -> Pin<Box<dyn Future<Output = ()> + Send + Sync>>;

    /// A runner for this one's loader to attend while it waits for a load that has none.
    fn stand_in(&self) -> Arc<dyn Runner>;

    /// Whether its task should have ended the load by now, so that the next caller takes over.
    fn is_overdue_task(&self) -> bool;

    /// Whether `other` is this runner, or is waiting for it, and so cannot end before it does.
    fn holds_up(&self, other: &dyn Runner) -> bool;
}

pub(crate) struct Load<K, V> {
    pub(super) id: LoadId,
    /// Made for the first waiter: most loads have none.
    pub(super) flight: Option<Flight<V>>,
    pub(crate) runner: Option<Arc<dyn Runner>>,
    /// From this moment the next caller takes over instead of waiting.
    pub(crate) overdue_at: Stamp,
    /// The key's expired entry, if a read reclaimed it meanwhile. It is reported when the load ends,
    /// because a listener that loads the key again would otherwise wait for this very load.
    pub(super) expired: Option<Box<Entry<K, V>>>,
}

impl<K, V> Load<K, V> {
    pub(crate) fn id(&self) -> LoadId {
        self.id
    }

    pub(crate) fn has_waiters(&self) -> bool {
        self.flight.as_ref().is_some_and(Flight::has_waiters)
    }

    /// `seniority` is from [`Loads::next_seniority`](super::Loads::next_seniority).
    pub(crate) fn join(&mut self, seniority: u64) -> Waiter<V> {
        self.flight.get_or_insert_with(Flight::new).join(seniority)
    }
}

/// A load that has left its table. Dropping it tells its waiters to try again and may drop a key,
/// so do that with no lock held.
pub(crate) struct Ended<K, V> {
    flight: Option<Flight<V>>,
    expired: Option<Box<Entry<K, V>>>,
    _runner: Option<Arc<dyn Runner>>,
    _key: Option<K>,
}

impl<K, V> Ended<K, V> {
    /// `key` is the table's own, if this was the key's last load.
    #[inline]
    pub(super) fn new(load: Load<K, V>, key: Option<K>) -> Self {
        Self { flight: load.flight, expired: load.expired, _runner: load.runner, _key: key }
    }

    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(crate) fn take_expired(&mut self) -> Option<Entry<K, V>> {
        self.expired.take().map(|entry| *entry)
    }

    /// Hands the outcome to the waiters, if there are any.
    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(crate) fn publish(self, outcome: Outcome<V>) {
        if let Some(flight) = &self.flight {
            flight.complete(outcome);
        }
    }
}
