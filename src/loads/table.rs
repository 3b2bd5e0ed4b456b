//! One shard's loads in progress.

use std::ptr;
use std::time::Duration;

use equivalent::Equivalent;

use super::absences::Absences;
use super::flight::{Flight, Outcome, Waiter};
use super::small_table::SmallTable;
use crate::hash::KeyHash;

/// Names one load among those of all caches.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) struct LoadId {
    table_address: usize,
    serial: u64,
    hash: KeyHash,
}

impl LoadId {
    pub(crate) fn hash(self) -> KeyHash {
        self.hash
    }
}

/// What has happened to a load's key since the load began. Only a current load stores its value,
/// or is joined.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Standing {
    Current,
    /// A sweep such as `retain` has begun, and may have left the key's value from before the load.
    Swept,
    /// The key has been written or removed, so any value that it has is newer than the load's.
    Overwritten,
}

/// Dropping a load tells its waiters to try again, so drop it with no lock held.
pub(crate) struct Load<K, V> {
    /// Made by the first waiter: most loads have none.
    flight: Option<Flight<V>>,
    id: LoadId,
    key: K,
    standing: Standing,
}

impl<K, V> Load<K, V> {
    pub(crate) fn id(&self) -> LoadId {
        self.id
    }

    #[cfg_attr(not(debug_assertions), inline(always))]
    fn is_of<Q: Equivalent<K> + ?Sized>(&self, hash: KeyHash, key: &Q) -> bool {
        self.id.hash == hash && key.equivalent(&self.key)
    }

    pub(crate) fn standing(&self) -> Standing {
        self.standing
    }

    pub(crate) fn has_waiters(&self) -> bool {
        self.flight.is_some()
    }

    pub(crate) fn join(&mut self) -> Waiter<V> {
        self.flight.get_or_insert_with(Flight::new).join(self.id)
    }

    /// Hands the outcome to the waiters, if there are any.
    pub(crate) fn publish(self, outcome: Outcome<V>) {
        if let Some(flight) = &self.flight {
            flight.complete(outcome);
        }
    }
}

/// Only its leader takes a load out. A write just marks it, and so drops nothing under the lock.
pub(crate) struct Loads<K, V>(Option<Box<Table<K, V>>>);

/// Made for a shard's first load.
struct Table<K, V> {
    loads: SmallTable<Load<K, V>>,
    absences: Option<Box<Absences<K>>>,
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
        self.0.as_ref().is_none_or(|table| table.loads.len() == 0)
    }

    pub(crate) fn begun(&self) -> u64 {
        self.0.as_ref().map_or(0, |table| table.begun)
    }

    pub(crate) fn failures(&self) -> u64 {
        self.0.as_ref().map_or(0, |table| table.failures)
    }

    /// The key's load that no write has superseded.
    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(crate) fn current<Q: Equivalent<K> + ?Sized>(
        &mut self,
        hash: KeyHash,
        key: &Q,
    ) -> Option<&mut Load<K, V>> {
        let is_current =
            |load: &Load<K, V>| load.standing == Standing::Current && load.is_of(hash, key);
        self.0.as_mut()?.loads.find_mut(hash, is_current)
    }

    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(crate) fn begin(&mut self, hash: KeyHash, key: K) -> LoadId {
        let table = self.table();
        table.begun += 1;
        let id = LoadId { table_address: ptr::from_mut(table).addr(), serial: table.begun, hash };
        let load = Load { flight: None, id, key, standing: Standing::Current };
        table.loads.insert(load, |load| load.id.hash);
        id
    }

    /// For the load's leader, until it has called [`Self::end`].
    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(crate) fn get_mut(&mut self, id: LoadId) -> &mut Load<K, V> {
        self.table()
            .loads
            .find_mut(id.hash, |load| load.id.serial == id.serial)
            .expect("the load has not ended")
    }

    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(crate) fn end(&mut self, id: LoadId) -> Load<K, V> {
        self.table()
            .loads
            .remove(id.hash, |load| load.id.serial == id.serial)
            .expect("a load ends once")
    }

    pub(crate) fn count_failure(&mut self) {
        self.table().failures += 1;
    }

    /// Notes a write to a key.
    #[inline]
    pub(crate) fn supersede<Q: Equivalent<K> + ?Sized>(&mut self, hash: KeyHash, key: &Q) {
        if let Some(table) = &mut self.0 {
            table.supersede(hash, key, None);
        }
    }

    /// Notes that a load is writing its key.
    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(crate) fn supersede_others(&mut self, id: LoadId, key: &K)
    where
        K: Eq,
    {
        self.table().supersede(id.hash, key, Some(id));
    }

    /// Notes a sweep that may remove the keys for which `is_swept` holds.
    pub(crate) fn sweep(&mut self, mut is_swept: impl FnMut(&K) -> bool) {
        for load in self.0.iter_mut().flat_map(|table| table.loads.iter_mut()) {
            if load.standing == Standing::Current && is_swept(&load.key) {
                load.standing = Standing::Swept;
            }
        }
    }

    /// The moment until which the key is known to have no value.
    pub(crate) fn absent_until<Q: Equivalent<K> + ?Sized>(
        &self,
        hash: KeyHash,
        key: &Q,
    ) -> Option<Duration> {
        self.0.as_ref()?.absences.as_ref()?.until(hash, key)
    }

    pub(crate) fn absences(&mut self) -> &mut Absences<K> {
        self.table().absences.get_or_insert_with(|| Box::new(Absences::new()))
    }

    /// Forgets every absent key. Drop them with no lock held.
    pub(crate) fn take_absences(&mut self) -> Option<Box<Absences<K>>> {
        self.0.as_mut()?.absences.take()
    }

    #[cfg_attr(not(debug_assertions), inline(always))]
    fn table(&mut self) -> &mut Table<K, V> {
        self.0.get_or_insert_with(Table::new)
    }
}

impl<K, V> Table<K, V> {
    #[cold]
    fn new() -> Box<Self> {
        Box::new(Self { loads: SmallTable::new(), absences: None, begun: 0, failures: 0 })
    }

    /// `except` is a load of this table.
    #[cfg_attr(not(debug_assertions), inline(always))]
    fn supersede<Q: Equivalent<K> + ?Sized>(
        &mut self,
        hash: KeyHash,
        key: &Q,
        except: Option<LoadId>,
    ) {
        if self.loads.len() > usize::from(except.is_some()) || self.absences.is_some() {
            self.mark_overwritten(hash, key, except);
        }
    }

    #[inline(never)]
    fn mark_overwritten<Q: Equivalent<K> + ?Sized>(
        &mut self,
        hash: KeyHash,
        key: &Q,
        except: Option<LoadId>,
    ) {
        for load in self.loads.iter_hash_mut(hash) {
            if Some(load.id) != except && load.is_of(hash, key) {
                load.standing = Standing::Overwritten;
            }
        }
        if let Some(absences) = &mut self.absences {
            absences.forget(hash, key);
        }
    }
}
