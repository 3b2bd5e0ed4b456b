//! The one path by which a value enters the cache.

use std::time::Duration;

use super::Locked;
use super::room::Room;
use crate::entry::{Entry, Record};
use crate::expiry::Lifetime;
use crate::hash::KeyHash;
use crate::policy::{Exit, Occasion};
use crate::removal::{Departures, RemovalCause};
use crate::storage::Slot;

/// The entries that a write hands back to its caller.
pub(crate) struct Stored<K, V> {
    /// What the key held before.
    pub(crate) replaced: Option<Entry<K, V>>,
    /// The new entry, if it is heavier than the whole cache.
    pub(crate) rejected: Option<Entry<K, V>>,
}

impl<K, V> Stored<K, V> {
    /// Sends a rejected entry on its way, and returns the replaced one.
    #[inline(always)]
    pub(crate) fn into_replaced(
        self,
        departures: &mut Departures<'_, K, V>,
    ) -> Option<Entry<K, V>> {
        if let Some(rejected) = self.rejected {
            departures.push(rejected, RemovalCause::Rejected);
        }
        self.replaced
    }
}

/// The time of a write and its entry's lifetime, in a cache that uses time.
pub(crate) struct Timing {
    pub(crate) now: Duration,
    pub(crate) lifetime: Lifetime,
}

impl<K, V> Locked<'_, K, V> {
    /// Like [`Self::store`], but an entry that is expired already takes no room.
    #[inline(never)]
    pub(crate) fn store_timed(
        mut self,
        present: Option<Slot>,
        record: Record<K, V>,
        timing: &Timing,
        departures: &mut Departures<'_, K, V>,
    ) -> Stored<K, V> {
        if !timing.lifetime.is_over(timing.now) {
            return self.store(present, record, Some(timing), departures);
        }
        self.counters.inserts += 1;
        self.counters.expirations += 1;
        departures.push(record.entry, RemovalCause::Expired);
        Stored { replaced: present.map(|slot| self.remove(slot)), rejected: None }
    }

    /// Stores a record over `present`, or as a new key, and unlocks. Runs no user code.
    #[inline(always)]
    pub(crate) fn store(
        mut self,
        present: Option<Slot>,
        record: Record<K, V>,
        timing: Option<&Timing>,
        departures: &mut Departures<'_, K, V>,
    ) -> Stored<K, V> {
        // The common cases trade equal weights within the shard, and write no shared word.
        let (slot, replaced) = match present {
            Some(slot) if self.shard.weight_of(slot) == record.weight => {
                (slot, Some(self.shard.overwrite(slot, record)))
            }
            None if let Some(victim) =
                self.equal_victim(record.hash, record.weight, timing, departures) =>
            {
                self.counters.evictions += 1;
                departures.push(self.shard.displace(victim, record), RemovalCause::Evicted);
                (victim, None)
            }
            _ => return self.store_through_budget(present, record, timing, departures),
        };
        self.finish(slot, replaced, timing)
    }

    /// Stores a new key with a count, in free capacity only. Otherwise hands the entry back.
    #[cfg(feature = "serde")]
    pub(crate) fn restore(
        &mut self,
        record: Record<K, V>,
        count: u64,
        timing: Option<&Timing>,
    ) -> Option<Entry<K, V>> {
        self.shard.assert_can_grow();
        if !self.set.budget.try_take(record.weight) {
            return Some(record.entry);
        }
        let slot = self.shard.push(record);
        self.shard.ranker.set_count(slot, count);
        self.finish(slot, None, timing);
        None
    }

    /// The victim, if the cache is full of live entries and this shard's own frees exactly `weight`.
    #[inline(always)]
    fn equal_victim(
        &mut self,
        hash: KeyHash,
        weight: usize,
        timing: Option<&Timing>,
        departures: &mut Departures<'_, K, V>,
    ) -> Option<Slot> {
        self.shard.ranker.anticipate(hash);
        if self.set.budget.has_room_for(weight)
            || timing.is_some_and(|timing| self.set.may_have_expired(timing.now))
        {
            return None;
        }
        // A review may evict, which an entry that will be refused must not cause.
        if weight <= self.set.capacity()
            && let Some(freed) = self.review_if_due(departures)
        {
            self.set.budget.release(freed);
            return None;
        }
        let victim = self.shard.ranker.victim(Occasion::Newcomer, None)?;
        let is_equal = self.shard.weight_of(victim.slot) == weight;
        (is_equal && !self.is_another_shard_colder(victim)).then_some(victim.slot)
    }

    #[inline(never)]
    fn store_through_budget(
        mut self,
        present: Option<Slot>,
        record: Record<K, V>,
        timing: Option<&Timing>,
        departures: &mut Departures<'_, K, V>,
    ) -> Stored<K, V> {
        let (held, occasion) = match present {
            Some(slot) => {
                self.shard.pin(slot);
                (self.shard.weight_of(slot), Occasion::Other)
            }
            None => {
                self.shard.assert_can_grow();
                (0, Occasion::Newcomer)
            }
        };
        let now = timing.map(|timing| timing.now);
        let (mut locked, room) = self.make_room(held, record.weight, occasion, now, departures);
        let present = locked.shard.unpin();
        if room == Room::Refused {
            locked.counters.rejections += 1;
            // `make_room` has released the old value's weight.
            let replaced = present.map(|slot| locked.shard.remove(slot, Exit::Other).0);
            return Stored { replaced, rejected: Some(record.entry) };
        }
        let (slot, replaced) = match present {
            Some(slot) => (slot, Some(locked.shard.overwrite(slot, record))),
            None => (locked.shard.push(record), None),
        };
        let stored = locked.finish(slot, replaced, timing);
        if room == Room::Gathered {
            locked.unlock_fair();
        }
        stored
    }

    #[inline(always)]
    fn finish(
        &mut self,
        slot: Slot,
        replaced: Option<Entry<K, V>>,
        timing: Option<&Timing>,
    ) -> Stored<K, V> {
        if let Some(timing) = timing {
            self.shard.set_lifetime(slot, &timing.lifetime);
            self.set.due.lower(self.number(), self.due_hint());
        }
        self.counters.inserts += 1;
        self.note_written();
        if self.set.offers.hint(self.number()) > 1 {
            self.set.offers.lower(self.number(), self.shard.ranker.lowest_offer());
        }
        Stored { replaced, rejected: None }
    }
}
