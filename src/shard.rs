//! The engine of both caches: an index, the frequency list and a policy. It knows nothing of
//! locks or capacity, runs no user code but `Eq`, and hands back whatever it removes.

use std::mem;
use std::ops::{Index as IndexOp, IndexMut};
use std::time::Duration;

use equivalent::Equivalent;

use crate::expiry::{Due, Lifetime, Timers};
use crate::frequency_list::FrequencyList;
use crate::hash::KeyHash;
use crate::policy::{Occasion, Policy, Ranker, Victim};
use crate::storage::{Column, Cursor, Index, Slot};

#[derive(Clone)]
pub(crate) struct Entry<K, V> {
    pub(crate) key: K,
    pub(crate) value: V,
}

impl<K, V> Entry<K, V> {
    pub(crate) fn as_pair(&self) -> (&K, &V) {
        (&self.key, &self.value)
    }

    /// Drops the key first. If that panicked after the value had been returned, the value would leak.
    #[inline]
    pub(crate) fn into_value(self) -> V {
        drop(self.key);
        self.value
    }

    /// The key waits in `spare`, which should outlive the lock: if cloning the value panics, the
    /// key's destructor then runs unlocked.
    pub(crate) fn clone_pair(&self, spare: &mut Option<K>) -> (K, V)
    where
        K: Clone,
        V: Clone,
    {
        *spare = Some(self.key.clone());
        let value = self.value.clone();
        (spare.take().expect("it was just set"), value)
    }
}

/// An entry with the terms on which it is stored.
pub(crate) struct Record<K, V> {
    pub(crate) entry: Entry<K, V>,
    pub(crate) hash: KeyHash,
    /// At least 1.
    pub(crate) weight: usize,
}

#[derive(Clone)]
pub(crate) struct Shard<K, V> {
    index: Index,
    list: FrequencyList<Entry<K, V>>,
    ranker: Ranker,
    /// Each entry's weight above 1, so that a cache without a weigher stores none.
    extra_weights: Column<usize>,
    extra_weight: usize,
    /// Made for the first entry that has a lifetime.
    timers: Option<Box<Timers>>,
    /// An entry that must not be evicted, because room is being made for its new value.
    pinned: Option<Slot>,
}

impl<K, V> Shard<K, V> {
    pub(crate) fn new(policy: Policy) -> Self {
        Self {
            index: Index::default(),
            list: FrequencyList::new(),
            ranker: Ranker::new(policy),
            extra_weights: Column::default(),
            extra_weight: 0,
            timers: None,
            pinned: None,
        }
    }

    pub(crate) fn policy(&self) -> Policy {
        self.ranker.policy()
    }

    #[inline]
    pub(crate) fn len(&self) -> usize {
        self.list.nodes().len()
    }

    pub(crate) fn weight(&self) -> usize {
        self.len() + self.extra_weight
    }

    #[inline]
    pub(crate) fn find<Q: Equivalent<K> + ?Sized>(&self, hash: KeyHash, key: &Q) -> Option<Slot> {
        self.index.find(hash, |slot| key.equivalent(&self[slot].key))
    }

    #[inline]
    pub(crate) fn weight_of(&self, slot: Slot) -> usize {
        self.extra_weights.get(slot) + 1
    }

    pub(crate) fn count(&self, slot: Slot) -> u64 {
        self.ranker.count(&self.list, slot)
    }

    #[cfg(feature = "serde")]
    pub(crate) fn set_count(&mut self, slot: Slot, count: u64) {
        self.ranker.set_count(&mut self.list, slot, count.max(1));
    }

    /// Counts a use.
    #[inline]
    pub(crate) fn touch(&mut self, slot: Slot) {
        self.ranker.touch(&mut self.list, slot);
    }

    /// Panics, before anything has changed, if one more entry could not be numbered.
    pub(crate) fn assert_can_grow(&self) {
        assert!(
            self.len() < Slot::LIMIT - 2,
            "a shard is limited to 2^31 entries: use more shards"
        );
    }

    /// Adds an entry whose key is absent.
    pub(crate) fn push(&mut self, record: Record<K, V>) -> Slot {
        let slot = self.list.push(record.entry, record.hash);
        self.ranker.fit(&mut self.list);
        self.enter(slot, record.weight);
        self.index.fit(self.len(), |slot| self.list[slot].hash);
        slot
    }

    /// Evicts `victim` and adds, in its slot, an entry whose key is absent.
    #[inline]
    pub(crate) fn displace(&mut self, victim: Slot, record: Record<K, V>) -> Entry<K, V> {
        self.leave(victim);
        let node = &mut self.list[victim];
        node.hash = record.hash;
        let evicted = mem::replace(&mut node.item, record.entry);
        self.enter(victim, record.weight);
        evicted
    }

    /// Replaces an entry's value, which counts a use. Returns the old value with the spare key.
    #[inline]
    pub(crate) fn overwrite(&mut self, slot: Slot, record: Record<K, V>) -> Entry<K, V> {
        self.touch(slot);
        self.set_weight(slot, record.weight);
        let Entry { key, value } = record.entry;
        Entry { key, value: mem::replace(&mut self[slot].value, value) }
    }

    /// Removes an entry and returns it with its weight. The last entry moves into its slot.
    pub(crate) fn remove(&mut self, slot: Slot) -> (Entry<K, V>, usize) {
        debug_assert_ne!(Some(slot), self.pinned);
        let last = Slot::new(self.len() - 1);
        self.leave(slot);
        if slot != last {
            self.index.repoint(self.list[last].hash, last, slot);
        }
        if self.pinned == Some(last) {
            self.pinned = Some(slot);
        }
        let entry = self.list.swap_remove(slot);
        let extra_weight = self.extra_weights.swap_remove(slot, last);
        self.extra_weight -= extra_weight;
        if let Some(timers) = &mut self.timers {
            timers.swap_remove(slot, last);
        }
        self.ranker.fit(&mut self.list);
        self.index.fit(self.len(), |slot| self.list[slot].hash);
        (entry, extra_weight + 1)
    }

    /// Leaves the shard empty and returns what it held.
    pub(crate) fn take(&mut self) -> Self {
        mem::replace(self, Self::new(self.policy()))
    }

    #[inline]
    fn enter(&mut self, slot: Slot, weight: usize) {
        self.index.insert(self.list[slot].hash, slot, |slot| self.list[slot].hash);
        self.ranker.enter(&mut self.list, slot);
        self.set_weight(slot, weight);
    }

    #[inline]
    fn leave(&mut self, slot: Slot) {
        self.index.remove(self.list[slot].hash, slot);
        self.ranker.leave(&mut self.list, slot);
    }

    #[inline]
    fn set_weight(&mut self, slot: Slot, weight: usize) {
        let old = self.extra_weights.replace(slot, weight - 1);
        self.extra_weight = self.extra_weight - old + (weight - 1);
    }

    /// Keeps an entry from being evicted, or reclaimed: its next value brings a new lifetime.
    pub(crate) fn pin(&mut self, slot: Slot) {
        self.set_lifetime(slot, &Lifetime::default());
        self.pinned = Some(slot);
    }

    /// Returns the slot that the pinned entry has now.
    pub(crate) fn unpin(&mut self) -> Option<Slot> {
        self.pinned.take()
    }

    #[inline]
    pub(crate) fn victim(&mut self, occasion: Occasion) -> Option<Victim> {
        self.ranker.victim(&mut self.list, occasion, self.pinned)
    }

    /// See [`Ranker::note_eviction`].
    #[inline]
    pub(crate) fn note_eviction(&mut self, slot: Slot) {
        self.ranker.note_eviction(&self.list, slot);
    }

    /// See [`Ranker::age`].
    #[inline]
    pub(crate) fn age(&mut self, uses: u64, usual_len: impl FnOnce() -> usize) {
        self.ranker.age(&mut self.list, uses, usual_len);
    }

    /// See [`Ranker::settle`].
    pub(crate) fn settle(&mut self) -> bool {
        self.ranker.settle(&mut self.list)
    }

    /// See [`Ranker::coldest`].
    pub(crate) fn coldest(&self) -> Option<Victim> {
        self.ranker.coldest(&self.list)
    }

    /// See [`Ranker::lowest_offer`].
    #[inline]
    pub(crate) fn lowest_offer(&self) -> u64 {
        self.ranker.lowest_offer(&self.list)
    }

    /// See [`Ranker::clearly_colder`].
    #[inline]
    pub(crate) fn clearly_colder(&self, own: Victim) -> u64 {
        self.ranker.clearly_colder(&self.list, own)
    }

    pub(crate) fn lifetime(&self, slot: Slot) -> Lifetime {
        self.timers.as_ref().map(|timers| timers.get(slot)).unwrap_or_default()
    }

    /// Once any entry has a lifetime, call this after every write: a slot keeps its last one.
    pub(crate) fn set_lifetime(&mut self, slot: Slot, lifetime: &Lifetime) {
        if self.timers.is_some() || *lifetime != Lifetime::default() {
            self.timers.get_or_insert_with(|| Box::new(Timers::new())).set(slot, lifetime);
        }
    }

    /// `now` is `None` in a cache that has no lifetimes.
    #[inline]
    pub(crate) fn is_expired(&self, slot: Slot, now: Option<Duration>) -> bool {
        now.is_some_and(|now| {
            let deadline = self.timers.as_ref().and_then(|timers| timers.deadline(slot));
            deadline.is_some_and(|deadline| deadline <= now)
        })
    }

    /// See [`Timers::keep_alive`].
    pub(crate) fn keep_alive(&mut self, slot: Slot, idles_out: Duration) {
        if let Some(timers) = &mut self.timers {
            timers.keep_alive(slot, idles_out);
        }
    }

    /// See [`Timers::find_expired`].
    pub(crate) fn find_expired(&mut self, now: Duration, steps: &mut usize) -> Due {
        self.timers.as_mut().map_or(Due::Nothing, |timers| timers.find_expired(now, steps))
    }

    /// See [`Timers::next_due`].
    pub(crate) fn next_due(&self) -> Option<u128> {
        self.timers.as_ref()?.next_due()
    }

    /// See [`Index::scan`].
    pub(crate) fn scan(&self, cursor: Cursor) -> (impl Iterator<Item = Slot>, Option<Cursor>) {
        self.index.scan(cursor, |slot| self.list[slot].hash)
    }

    pub(crate) fn slots(&self) -> impl DoubleEndedIterator<Item = Slot> + use<K, V> {
        (0..self.len()).map(Slot::new)
    }

    /// The entries in slot order.
    pub(crate) fn into_entries(self) -> impl Iterator<Item = Entry<K, V>> {
        self.list.into_nodes().into_items().map(|node| node.item)
    }

    pub(crate) fn assert_invariants(&self, hash_of: impl Fn(&K) -> KeyHash)
    where
        K: Eq,
    {
        self.ranker.assert_invariants(&self.list);
        if let Some(timers) = &self.timers {
            timers.assert_invariants(self.slots());
        }
        assert_eq!(self.index.len(), self.len(), "the index has stray slots");
        assert_eq!(self.pinned, None, "an entry is still pinned");
        for slot in self.slots() {
            let key = &self[slot].key;
            assert_eq!(self.list[slot].hash, hash_of(key), "a stored hash is wrong");
            assert_eq!(self.find(hash_of(key), key), Some(slot), "a key is lost or doubled");
        }
        let weight: usize = self.slots().map(|slot| self.weight_of(slot)).sum();
        assert_eq!(weight, self.weight(), "the shard's weight is off");
    }
}

impl<K, V> IndexOp<Slot> for Shard<K, V> {
    type Output = Entry<K, V>;

    #[inline]
    fn index(&self, slot: Slot) -> &Entry<K, V> {
        &self.list[slot].item
    }
}

impl<K, V> IndexMut<Slot> for Shard<K, V> {
    #[inline]
    fn index_mut(&mut self, slot: Slot) -> &mut Entry<K, V> {
        &mut self.list[slot].item
    }
}
