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
pub(crate) struct Loads<K, V>(Option<Box<Table<K, V>>>);

/// Made for a shard's first load.
struct Table<K, V> {
    loads: HashTable<Load<K, V>>,
    begun: u64,
    failures: u64,
}

impl<K, V> Default for Loads<K, V> {
    fn default() -> Self {
        Self(None)
    }
}

impl<K, V> Loads<K, V> {
    #[inline]
    pub(crate) fn is_empty(&self) -> bool {
        self.0.as_ref().is_none_or(|table| table.loads.is_empty())
    }

    pub(crate) fn begun(&self) -> u64 {
        self.0.as_ref().map_or(0, |table| table.begun)
    }

    pub(crate) fn failures(&self) -> u64 {
        self.0.as_ref().map_or(0, |table| table.failures)
    }

    /// The key's load that no write has superseded.
    pub(crate) fn current<Q: Equivalent<K> + ?Sized>(
        &mut self,
        hash: KeyHash,
        key: &Q,
    ) -> Option<&mut Load<K, V>> {
        let is_current = |load: &Load<K, V>| !load.is_superseded && key.equivalent(&load.key);
        self.0.as_mut()?.loads.find_mut(hash.widened(), is_current)
    }

    pub(crate) fn begin(&mut self, hash: KeyHash, key: K) -> LoadId {
        let table = self.table();
        table.begun += 1;
        let id = LoadId { table_address: ptr::from_mut(table).addr(), serial: table.begun, hash };
        let load = Load { flight: None, id, key, is_superseded: false };
        table.loads.insert_unique(hash.widened(), load, |load| load.id.hash.widened());
        id
    }

    pub(crate) fn end(&mut self, id: LoadId) -> Load<K, V> {
        let loads = &mut self.table().loads;
        let entry = loads.find_entry(id.hash.widened(), |load| load.id == id);
        let (load, _) = entry.ok().expect("a load ends once").remove();
        if loads.is_empty() && loads.capacity() > IDLE_CAPACITY {
            *loads = HashTable::new();
        }
        load
    }

    pub(crate) fn count_failure(&mut self) {
        self.table().failures += 1;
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
        let loads = self.0.iter_mut().flat_map(|table| &mut table.loads);
        loads.for_each(|load| load.is_superseded = true);
    }

    fn table(&mut self) -> &mut Table<K, V> {
        self.0.get_or_insert_with(|| {
            Box::new(Table { loads: HashTable::new(), begun: 0, failures: 0 })
        })
    }
}

#[cfg(all(test, not(sharded_lfu_loom)))]
mod tests {
    use super::*;

    #[test]
    fn only_the_room_of_a_burst_of_loads_is_given_back() {
        for (burst, keeps_room) in [(1, true), (1000, false)] {
            let mut loads = Loads::<u32, ()>::default();
            let ids = Vec::from_iter((0..burst).map(|key| loads.begin(KeyHash(key), key)));
            ids.into_iter().for_each(|id| drop(loads.end(id)));
            assert_eq!(loads.table().loads.capacity() > 0, keeps_room);
        }
    }
}
