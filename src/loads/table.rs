//! One shard's loads in progress.

use std::ptr;

use equivalent::Equivalent;
use hashbrown::HashTable;

use super::flight::{Flight, Outcome, Waiter};
use crate::hash::KeyHash;

/// An idle table with room for more loads than this gives its memory back.
const IDLE_CAPACITY: usize = 16;

/// Names one load among those of all caches.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) struct LoadId {
    table_address: usize,
    serial: u64,
    hash: KeyHash,
}

/// Dropping a load tells its waiters to try again, so drop it with no lock held.
pub(crate) struct Load<K, V> {
    /// Made by the first waiter: most loads have none.
    flight: Option<Flight<V>>,
    id: LoadId,
    key: K,
    is_superseded: bool,
}

impl<K, V> Load<K, V> {
    pub(crate) fn id(&self) -> LoadId {
        self.id
    }

    /// Whether a write to the key has come since the load began.
    pub(crate) fn is_superseded(&self) -> bool {
        self.is_superseded
    }

    pub(crate) fn join(&mut self) -> Waiter<V> {
        self.flight.get_or_insert_with(Flight::new).join()
    }

    /// Hands the outcome to the waiters, if there are any.
    pub(crate) fn publish(self, outcome: impl FnOnce() -> Outcome<V>) {
        if let Some(flight) = &self.flight {
            flight.land(outcome());
        }
    }
}

/// Only its leader takes a load out. A write just marks it, and so drops nothing under the lock.
pub(crate) struct LoadTable<K, V> {
    loads: HashTable<Load<K, V>>,
    next_serial: u64,
}

impl<K, V> LoadTable<K, V> {
    pub(crate) const fn new() -> Self {
        Self { loads: HashTable::new(), next_serial: 0 }
    }

    #[inline]
    pub(crate) fn is_empty(&self) -> bool {
        self.loads.is_empty()
    }

    /// The key's load that no write has superseded.
    pub(crate) fn current<Q: Equivalent<K> + ?Sized>(
        &mut self,
        hash: KeyHash,
        key: &Q,
    ) -> Option<&mut Load<K, V>> {
        self.loads.find_mut(hash.widened(), |load| !load.is_superseded && key.equivalent(&load.key))
    }

    pub(crate) fn begin(&mut self, hash: KeyHash, key: K) -> LoadId {
        let id =
            LoadId { table_address: ptr::from_mut(self).addr(), serial: self.next_serial, hash };
        self.next_serial += 1;
        let load = Load { flight: None, id, key, is_superseded: false };
        self.loads.insert_unique(hash.widened(), load, |load| load.id.hash.widened());
        id
    }

    pub(crate) fn end(&mut self, id: LoadId) -> Load<K, V> {
        let entry = self.loads.find_entry(id.hash.widened(), |load| load.id == id);
        let (load, _) = entry.ok().expect("a load ends once").remove();
        if self.loads.is_empty() && self.loads.capacity() > IDLE_CAPACITY {
            self.loads = HashTable::new();
        }
        load
    }

    #[inline]
    pub(crate) fn supersede<Q: Equivalent<K> + ?Sized>(&mut self, hash: KeyHash, key: &Q) {
        if !self.is_empty()
            && let Some(load) = self.current(hash, key)
        {
            load.is_superseded = true;
        }
    }

    pub(crate) fn supersede_all(&mut self) {
        self.loads.iter_mut().for_each(|load| load.is_superseded = true);
    }
}
