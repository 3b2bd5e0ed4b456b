//! One shard's loads in progress, and its memos of those that gave no value.

use std::ptr;
use std::sync::Arc;
use std::time::Duration;

use equivalent::Equivalent;

use super::flight::{Flight, Waiter};
use super::load::{Ended, Load, LoadId, Runner};
use super::memos::{Forgotten, Memo, Memos};
use super::small_table::SmallTable;
use crate::entry::Entry;
use crate::expiry::Stamp;
use crate::hash::KeyHash;
use crate::storage::Slot;

/// What has happened to a load's key since the load began.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Standing {
    Current,
    /// The load is beaten, but the key may still have its value from before the load.
    Beaten,
    /// The load is beaten, and any value that the key has is newer than the load's.
    BeatenByWrite,
}

/// Only its leader takes a load out. A write just beats it, and so drops nothing under the lock.
pub(crate) struct Loads<K, V>(Option<Box<Table<K, V>>>);

/// Made for a shard's first load.
struct Table<K, V> {
    keys: SmallTable<KeyLoads<K, V>>,
    /// These are found by their serial, so that a write costs the same however many of them its key has.
    beaten: SmallTable<BeatenLoad<K, V>>,
    memos: Option<Box<Memos<K>>>,
    begun: u64,
    failures: u64,
    waiters: u64,
}

/// A key that has loads in progress.
struct KeyLoads<K, V> {
    key: K,
    /// The load for which this was made. It names the key without a call of the user's `Eq`.
    first: LoadId,
    current: Option<Load<K, V>>,
    beaten: usize,
    /// The load of the exclusive guard that is held. It keeps out the next one even once it is beaten.
    exclusive: Option<LoadId>,
    /// The latest place in the line for an exclusive guard. See [`Loads::line_up`].
    last_in_line: Option<LoadId>,
    /// The key has been written since the loads up to this serial began.
    written_after: u64,
    /// The serial of the load that began last.
    latest: u64,
}

struct BeatenLoad<K, V> {
    load: Load<K, V>,
    /// See [`KeyLoads::first`].
    first: LoadId,
}

/// What a write to a key will end. Finding it runs the user's `Eq`, and ending it does not.
#[derive(Clone, Copy, Default)]
pub(crate) struct Affected {
    first_load: Option<LoadId>,
    memo: Option<Slot>,
}

/// Serials are consecutive, so a multiplication by the golden ratio spreads them well.
fn hash_of_serial(id: LoadId) -> KeyHash {
    KeyHash((id.serial as u32).wrapping_mul(0x9e37_79b9))
}

impl<K, V> Default for Loads<K, V> {
    fn default() -> Self {
        Self(None)
    }
}

impl<K, V> Loads<K, V> {
    pub(crate) fn is_empty(&self) -> bool {
        self.0.as_ref().is_none_or(|table| table.keys.len() + table.beaten.len() == 0)
    }

    pub(crate) fn begun(&self) -> u64 {
        self.0.as_ref().map_or(0, |table| table.begun)
    }

    pub(crate) fn failures(&self) -> u64 {
        self.0.as_ref().map_or(0, |table| table.failures)
    }

    pub(crate) fn count_failure(&mut self) {
        self.table().failures += 1;
    }

    /// A number for a call that is about to wait, which is higher than that of any earlier call.
    pub(crate) fn next_seniority(&mut self) -> u64 {
        self.table().waiters += 1;
        self.table().waiters
    }

    /// The key's loads in progress, to pass to [`Self::current`] and [`Self::begin`].
    #[inline]
    pub(crate) fn find<Q: Equivalent<K> + ?Sized>(
        &mut self,
        hash: KeyHash,
        key: &Q,
    ) -> Option<LoadId> {
        let is_of_key = |it: &KeyLoads<K, V>| it.first.hash == hash && key.equivalent(&it.key);
        Some(self.0.as_mut()?.keys.find_mut(hash, is_of_key)?.first)
    }

    pub(crate) fn current(&mut self, found: Option<LoadId>) -> Option<&mut Load<K, V>> {
        let first = found?;
        self.table().key_loads(first).current.as_mut()
    }

    /// Makes the latest of the loads that were `found` current again, if it is beaten but its runner
    /// has yet to read the source. It is then as good as a load that begins now.
    pub(crate) fn revive(
        &mut self,
        found: Option<LoadId>,
        is_yet_to_read: impl Fn(&Arc<dyn Runner>) -> bool,
    ) {
        let Some(first) = found else { return };
        let table = self.table();
        let id = LoadId { serial: table.key_loads(first).latest, ..first };
        let is_it = |it: &BeatenLoad<K, V>| {
            it.load.id == id && it.load.runner.as_ref().is_some_and(&is_yet_to_read)
        };
        if let Some(load) = table.beaten.remove(hash_of_serial(id), is_it, |it| it.load) {
            let loads = table.key_loads(first);
            (loads.current, loads.beaten) = (Some(load), loads.beaten - 1);
            loads.written_after = loads.written_after.min(id.serial - 1);
        }
    }

    /// Of the loads that were `found`, the one whose leader holds an exclusive guard.
    pub(crate) fn exclusive(&mut self, found: Option<LoadId>) -> Option<&mut Load<K, V>> {
        let id = self.table().key_loads(found?).exclusive?;
        Some(self.get(id).0)
    }

    /// Whether a caller is in line for an exclusive guard on the key whose loads were `found`.
    pub(crate) fn has_line(&mut self, found: Option<LoadId>) -> bool {
        found.is_some_and(|first| self.table().key_loads(first).last_in_line.is_some())
    }

    /// Takes the last place in the line for an exclusive guard, and waits for the place before it,
    /// if there is one. A place is kept as a beaten load, so leave it with [`Self::end`].
    pub(crate) fn line_up(&mut self, first: LoadId) -> (LoadId, Option<Waiter<V>>) {
        let seniority = self.next_seniority();
        // Real loads count their serials up from zero, so these can never meet them.
        let id = LoadId { serial: u64::MAX - seniority, ..first };
        let table = self.table();
        let loads = table.key_loads(first);
        loads.beaten += 1;
        let before = loads.last_in_line.replace(id);
        let load = Load { id, flight: None, runner: None, overdue_at: Stamp::NEVER, expired: None };
        table.beaten.insert(|| BeatenLoad { load, first }, |it| hash_of_serial(it.load.id));
        (id, before.map(|before| self.get(before).0.join(seniority)))
    }

    /// Begins a load of a key, which is either `found` or new. If it takes over from a current
    /// load, that one's flight is returned: end it with no lock held, and its waiters come over.
    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(crate) fn begin(
        &mut self,
        hash: KeyHash,
        found_or_new: Result<LoadId, K>,
        runner: Option<Arc<dyn Runner>>,
        overdue_at: Stamp,
        is_exclusive: bool,
    ) -> (LoadId, Option<Flight<V>>) {
        let table = self.table();
        table.begun += 1;
        let id = LoadId { table_address: ptr::from_mut(table).addr(), serial: table.begun, hash };
        let current = Some(Load { id, flight: None, runner, overdue_at, expired: None });
        let exclusive = is_exclusive.then_some(id);
        match found_or_new {
            Ok(first) => {
                let flight =
                    table.key_loads(first).current.as_mut().and_then(|it| it.flight.take());
                let loads = table.beat(first);
                (loads.current, loads.exclusive) = (current, exclusive.or(loads.exclusive));
                loads.latest = id.serial;
                (id, flight)
            }
            Err(key) => {
                let loads = || KeyLoads {
                    key,
                    first: id,
                    current,
                    beaten: 0,
                    exclusive,
                    last_in_line: None,
                    written_after: 0,
                    latest: id.serial,
                };
                table.keys.insert(loads, |loads| loads.first.hash);
                (id, None)
            }
        }
    }

    /// For the load's leader, until it has called [`Self::end`].
    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(crate) fn get(&mut self, id: LoadId) -> (&mut Load<K, V>, Standing) {
        let Table { keys, beaten, .. } = self.table();
        let Some(beaten) = beaten.find_mut(hash_of_serial(id), |it| it.load.id == id) else {
            let loads = keys.find_mut(id.hash, |loads| loads.is_current(id));
            return (loads.and_then(|it| it.current.as_mut()).expect(NOT_ENDED), Standing::Current);
        };
        let loads = keys.find_mut(id.hash, |loads| loads.first == beaten.first).expect(NOT_ENDED);
        let is_written = loads.written_after >= id.serial;
        (&mut beaten.load, if is_written { Standing::BeatenByWrite } else { Standing::Beaten })
    }

    /// Takes a load out. `writes` says that it is writing its key, which the older loads must know.
    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(crate) fn end(&mut self, id: LoadId, writes: bool) -> Ended<K, V> {
        let is_alone = |loads: &KeyLoads<K, V>| loads.is_current(id) && loads.beaten == 0;
        let end =
            |loads: KeyLoads<K, V>| Ended::new(loads.current.expect(NOT_ENDED), Some(loads.key));
        self.table()
            .keys
            .remove(id.hash, is_alone, end)
            .unwrap_or_else(|| self.end_among_others(id, writes))
    }

    /// [`Self::end`] for a load whose key has had others at the same time.
    #[cold]
    fn end_among_others(&mut self, id: LoadId, writes: bool) -> Ended<K, V> {
        let table = self.table();
        let (load, loads) = match table.keys.find_mut(id.hash, |loads| loads.is_current(id)) {
            Some(loads) => (loads.current.take().expect(NOT_ENDED), loads),
            None => {
                let beaten =
                    table.beaten.remove(hash_of_serial(id), |it| it.load.id == id, |it| it);
                let BeatenLoad { load, first } = beaten.expect(NOT_ENDED);
                let loads = table.key_loads(first);
                loads.beaten -= 1;
                (load, loads)
            }
        };
        loads.exclusive.take_if(|exclusive| *exclusive == id);
        loads.last_in_line.take_if(|last| *last == id);
        if writes {
            loads.written_after = id.serial;
        }
        let (first, is_last) = (loads.first, loads.current.is_none() && loads.beaten == 0);
        let last = is_last
            .then(|| table.keys.remove(id.hash, |loads| loads.first == first, |loads| loads.key));
        Ended::new(load, last.flatten())
    }

    /// Notes a write to a key.
    #[inline]
    pub(crate) fn note_write<Q: Equivalent<K> + ?Sized>(&mut self, hash: KeyHash, key: &Q) {
        if self.0.as_ref().is_some_and(|table| table.keys.len() > 0 || table.memos.is_some()) {
            let affected = self.affected_by_write(hash, key);
            self.end_affected(affected);
        }
    }

    #[inline(never)]
    pub(crate) fn affected_by_write<Q: Equivalent<K> + ?Sized>(
        &mut self,
        hash: KeyHash,
        key: &Q,
    ) -> Affected {
        Affected { first_load: self.find(hash, key), memo: self.find_memo(hash, key) }
    }

    #[inline(never)]
    pub(crate) fn end_affected(&mut self, Affected { first_load, memo }: Affected) {
        if let Some(first) = first_load {
            let table = self.table();
            table.beat(first).written_after = table.begun;
        }
        self.cancel_memo(memo);
    }

    /// Notes a sweep that may remove the keys for which `is_swept` holds, and takes out every memo.
    /// Drop them with no lock held.
    pub(crate) fn sweep(&mut self, mut is_swept: impl FnMut(&K) -> bool) -> Option<Box<Memos<K>>> {
        let Table { keys, beaten, memos, .. } = &mut **self.0.as_mut()?;
        for loads in keys.iter_mut().filter(|loads| loads.current.is_some() && is_swept(&loads.key))
        {
            loads.beat(beaten);
        }
        memos.take()
    }

    /// Where an expired entry with this hash is held back for its load. See [`Load::expired`].
    pub(crate) fn place_for_expired(
        &mut self,
        hash: KeyHash,
    ) -> Option<&mut Option<Box<Entry<K, V>>>> {
        let has_place = |loads: &KeyLoads<K, V>| {
            loads.first.hash == hash
                && loads.current.as_ref().is_some_and(|it| it.expired.is_none())
        };
        Some(&mut self.0.as_mut()?.keys.find_mut(hash, has_place)?.current.as_mut()?.expired)
    }

    /// The slot of the key's memo, whose time may be over.
    #[inline]
    pub(crate) fn find_memo<Q: Equivalent<K> + ?Sized>(
        &self,
        hash: KeyHash,
        key: &Q,
    ) -> Option<Slot> {
        self.0.as_ref()?.memos.as_ref()?.find(hash, key)
    }

    pub(crate) fn memo(&self, slot: Slot, now: Duration) -> Option<&Memo> {
        self.0.as_ref()?.memos.as_ref()?.get(slot, now)
    }

    #[inline]
    pub(crate) fn cancel_memo(&mut self, slot: Option<Slot>) {
        if let Some(slot) = slot {
            self.memos().cancel(slot);
        }
    }

    /// See [`Memos::prune`].
    pub(crate) fn prune_memos(
        &mut self,
        now: Duration,
        entries: usize,
        most: usize,
    ) -> (Forgotten<K>, bool) {
        let Some(table) = &mut self.0 else { return Default::default() };
        let pruned = table.memos.as_mut().map(|memos| memos.prune(now, entries, most));
        table.memos.take_if(|memos| memos.is_empty());
        pruned.unwrap_or_default()
    }

    pub(crate) fn memos(&mut self) -> &mut Memos<K> {
        self.table().memos.get_or_insert_with(|| Box::new(Memos::new()))
    }

    #[inline]
    fn table(&mut self) -> &mut Table<K, V> {
        self.0.get_or_insert_with(Table::new)
    }
}

const NOT_ENDED: &str = "a load stays in its table until its leader ends it";

impl<K, V> Table<K, V> {
    #[cold]
    fn new() -> Box<Self> {
        let (keys, beaten) = (SmallTable::new(), SmallTable::new());
        Box::new(Self { keys, beaten, memos: None, begun: 0, failures: 0, waiters: 0 })
    }

    fn key_loads(&mut self, first: LoadId) -> &mut KeyLoads<K, V> {
        self.keys.find_mut(first.hash, |loads| loads.first == first).expect(NOT_ENDED)
    }

    /// Beats a key's current load, if it has one.
    fn beat(&mut self, first: LoadId) -> &mut KeyLoads<K, V> {
        let loads = self.keys.find_mut(first.hash, |loads| loads.first == first).expect(NOT_ENDED);
        loads.beat(&mut self.beaten);
        loads
    }
}

impl<K, V> KeyLoads<K, V> {
    fn is_current(&self, id: LoadId) -> bool {
        self.current.as_ref().is_some_and(|load| load.id.serial == id.serial)
    }

    fn beat(&mut self, beaten: &mut SmallTable<BeatenLoad<K, V>>) {
        if let Some(load) = self.current.take() {
            self.beaten += 1;
            let first = self.first;
            beaten.insert(|| BeatenLoad { load, first }, |it| hash_of_serial(it.load.id));
        }
    }
}
