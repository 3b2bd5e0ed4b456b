//! The one path by which a value enters the cache.

use std::mem;

use super::Edit;
use super::pool::Permit;
use super::room::{Rejection, Request, Room};
use crate::entry::{Entry, Record};
use crate::expiry::Lifetime;
use crate::facts::Size;
use crate::hint::cold_path;
#[cfg(feature = "serde")]
use crate::policy::Arrival;
use crate::policy::{Exit, NewKey, Placed};
use crate::removal::RemovalCause;
use crate::storage::Slot;

/// Where a write leaves a new entry that it did not store, with the reason.
pub(crate) type Rejected<K, V> = Option<(Entry<K, V>, Rejection)>;

impl<K, V> Edit<'_, '_, K, V> {
    /// Stores a record over `present`, or as a new key, and pins it if `pins` says so. An entry that
    /// is pinned stays so. Returns what the key held before, and runs no user code. A record that
    /// is not stored is left in `rejected` if that is given, and is otherwise reported.
    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(crate) fn store(
        &mut self,
        present: Option<Slot>,
        record: Record<K, V>,
        lifetime: Option<&Lifetime>,
        pins: bool,
        rejected: Option<&mut Rejected<K, V>>,
    ) -> Option<Entry<K, V>> {
        if lifetime.is_some_and(|it| self.now().is_some_and(|now| it.is_over(now.moment))) {
            return self.store_expired(present, record.entry);
        }
        let Some(slot) = present else {
            let slot = self.add(record, pins, rejected)?;
            self.finish(slot, lifetime, pins);
            return None;
        };
        match self.revalue(slot, record.size, pins) {
            Ok(slot) => {
                self.finish(slot, lifetime, pins);
                Some(self.shard.swap_value(slot, record.entry))
            }
            Err((old, why)) => {
                self.reject(record.entry, why, rejected);
                Some(old)
            }
        }
    }

    #[cold]
    fn reject(&mut self, entry: Entry<K, V>, why: Rejection, place: Option<&mut Rejected<K, V>>) {
        match place {
            Some(place) => *place = Some((entry, why)),
            None => self.work.discard(entry, RemovalCause::Rejected),
        }
    }

    /// Makes room for a new key and adds it, unless it is rejected.
    #[cfg_attr(not(debug_assertions), inline(always))]
    fn add(
        &mut self,
        record: Record<K, V>,
        pins: bool,
        rejected: Option<&mut Rejected<K, V>>,
    ) -> Option<Slot> {
        let key = NewKey { hash: record.hash, size: record.size, attempts: 0 };
        self.shard.prefetch_for_new_key(key.hash);
        match self.try_displace_at_once(&key) {
            Some(placed) => Some(self.exchange_entry(placed, record.entry)),
            None => self.add_in_full(record.entry, Request::new(key, pins), rejected),
        }
    }

    #[inline(never)]
    fn add_in_full(
        &mut self,
        entry: Entry<K, V>,
        mut request: Request,
        rejected: Option<&mut Rejected<K, V>>,
    ) -> Option<Slot> {
        let mut permit = self.set.pool.permit();
        let slot = match self.make_room(&mut request, &mut permit) {
            Room::Displaced(placed) => self.exchange_entry(placed, entry),
            Room::InPermit => self.push(entry, &request.key, &mut permit),
            Room::Refused(why) => {
                self.counters.count_removal(RemovalCause::Rejected);
                self.reject(entry, why, rejected);
                return None;
            }
        };
        if self.queues_newcomers() {
            self.queue_newcomer(slot);
        }
        Some(slot)
    }

    /// Puts a new entry in place of the victim whose slot its key has been given.
    #[cfg_attr(not(debug_assertions), inline(always))]
    fn exchange_entry(
        &mut self,
        Placed { slot, may_be_colder }: Placed,
        entry: Entry<K, V>,
    ) -> Slot {
        let evicted = mem::replace(&mut self.shard[slot], entry);
        self.discard(evicted, RemovalCause::Evicted);
        if may_be_colder {
            self.lower_victim_hint();
        }
        slot
    }

    /// Adds a new key in a new slot.
    fn push(&mut self, entry: Entry<K, V>, key: &NewKey, permit: &mut Permit<'_>) -> Slot {
        self.shard.assert_can_grow();
        permit.spend(key.size.weight);
        self.follow_shard_size();
        let placed =
            self.shard.push(Record { entry, hash: key.hash, size: key.size }, key.arrival());
        // A shard's first entry is its victim, wherever the policy has put it.
        if placed.may_be_colder || !self.has_victim_hint() {
            self.lower_victim_hint();
        }
        placed.slot
    }

    /// Accounts for an entry's new value, and returns the slot that the entry has then. If there is
    /// no room for that value, the entry is removed and handed back.
    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(crate) fn revalue(
        &mut self,
        slot: Slot,
        size: Size,
        pins: bool,
    ) -> Result<Slot, (Entry<K, V>, Rejection)> {
        let is_same_weight = self.shard.facts.weight(slot) == size.weight;
        let slot = if is_same_weight { slot } else { self.reweigh(slot, size, pins)? };
        if self.shard.record_new_value(slot, size) {
            cold_path();
            self.refresh_victim_hint();
        }
        Ok(slot)
    }

    /// Exchanges the capacity under an entry for `weight`.
    #[inline(never)]
    fn reweigh(
        &mut self,
        slot: Slot,
        size: Size,
        pins: bool,
    ) -> Result<Slot, (Entry<K, V>, Rejection)> {
        let weight = size.weight;
        // The old value is as good as gone, so its capacity goes towards the new one.
        let mut permit = self.set.pool.permit();
        let (old_weight, was_pinned) = (self.shard.facts.weight(slot), self.shard.is_pinned(slot));
        let pinned_weight = if was_pinned { old_weight.min(weight) } else { 0 };
        if was_pinned {
            self.set.pool.remove_pinned(old_weight - pinned_weight);
        }
        permit.absorb(1, old_weight);
        self.set.pool.set_left_over(false);
        self.follow_shard_size();
        self.shard.spare(slot);
        let key = NewKey { hash: self.shard.facts.hash(slot), size, attempts: 0 };
        let request = Request::new(key, was_pinned || pins);
        let mut request = Request { count: Some(self.shard.count(slot)), pinned_weight, ..request };
        let room = self.make_room(&mut request, &mut permit);
        // Evictions may have moved the entry to another slot.
        let slot = self.shard.stop_sparing();
        if let Room::Refused(why) = room {
            if was_pinned {
                self.set.pool.remove_pinned(pinned_weight);
            }
            self.counters.count_removal(RemovalCause::Rejected);
            return Err((self.shard.remove(slot, Exit::Removed).0, why));
        }
        permit.spend(weight);
        if was_pinned {
            self.set.pool.add_pinned(weight - pinned_weight);
        }
        Ok(slot)
    }

    /// An entry that is expired already takes no room.
    #[cold]
    fn store_expired(&mut self, present: Option<Slot>, entry: Entry<K, V>) -> Option<Entry<K, V>> {
        self.counters.inserts += 1;
        self.discard(entry, RemovalCause::Expired);
        let mut freed = self.set.pool.permit();
        present.map(|slot| self.take(slot, Exit::Removed, &mut freed).0)
    }

    /// Stores a new key with a count, in free capacity only. Otherwise hands the entry back.
    #[cfg(feature = "serde")]
    pub(crate) fn restore(
        mut self,
        record: Record<K, V>,
        count: u64,
        lifetime: Option<&Lifetime>,
    ) -> Option<Entry<K, V>> {
        self.shard.assert_can_grow();
        let mut permit = self.set.pool.permit();
        if !permit.try_resize(record.size.weight) {
            return Some(record.entry);
        }
        permit.spend(record.size.weight);
        let slot = self.shard.push(record, Arrival::Restored { count }).slot;
        self.lower_victim_hint();
        self.finish(slot, lifetime, false);
        None
    }

    pub(crate) fn set_lifetime(&mut self, slot: Slot, lifetime: &Lifetime) {
        self.shard.set_lifetime(slot, lifetime);
        self.lower_expiry_hint();
    }

    /// What follows every store.
    #[cfg_attr(not(debug_assertions), inline(always))]
    fn finish(&mut self, slot: Slot, lifetime: Option<&Lifetime>, pins: bool) {
        if pins {
            self.pin(slot);
        }
        if let Some(lifetime) = lifetime {
            self.set_lifetime(slot, lifetime);
        }
        self.counters.inserts += 1;
    }
}
