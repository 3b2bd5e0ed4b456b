//! The one path by which a value enters the cache.

use std::time::Duration;

use super::room::{Rejection, Request, Room};
use super::{Edit, Work};
use crate::entry::{Entry, Record};
use crate::expiry::Lifetime;
use crate::facts::Size;
use crate::hint::cold_path;
use crate::policy::{Arrival, Exit};
use crate::removal::RemovalCause;
use crate::storage::Slot;

/// The entries that a write hands back to its caller.
pub(crate) struct Written<K, V> {
    /// What the key held before.
    pub(crate) replaced: Option<Entry<K, V>>,
    /// The new entry, if it was not stored.
    pub(crate) rejected: Option<(Entry<K, V>, Rejection)>,
}

impl<K, V> Written<K, V> {
    /// Leaves a rejected entry for `work` to report, and returns the replaced one.
    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(crate) fn into_replaced(self, work: &mut Work<'_, K, V>) -> Option<Entry<K, V>> {
        if let Some((rejected, _)) = self.rejected {
            work.discard(rejected, RemovalCause::Rejected);
        }
        self.replaced
    }
}

/// The time of a write and its entry's lifetime, in a cache that uses time.
pub(crate) struct Timing {
    pub(crate) now: Duration,
    pub(crate) lifetime: Lifetime,
}

impl<K, V> Edit<'_, '_, K, V> {
    /// Stores a record over `present`, or as a new key, and pins it if `pins` says so. An entry that
    /// is pinned stays so. Runs no user code.
    ///
    /// `INLINE` copies the policy's part of an eviction into the caller. That saves a few percent of
    /// the time, and costs every type of cache in a program much time to compile.
    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(crate) fn store<const INLINE: bool>(
        &mut self,
        present: Option<Slot>,
        record: Record<K, V>,
        timing: Option<&Timing>,
        pins: bool,
    ) -> Written<K, V> {
        let now = timing.map(|timing| timing.now);
        if timing.is_some_and(|timing| timing.lifetime.is_over(timing.now)) {
            return self.store_expired(present, record.entry);
        }
        let (slot, replaced) = match present {
            Some(slot) => match self.revalue(slot, record.size, now, pins) {
                Ok(slot) => (slot, Some(self.shard.swap_value(slot, record.entry))),
                Err((old, why)) => {
                    return Written { replaced: Some(old), rejected: Some((record.entry, why)) };
                }
            },
            None => match self.add::<INLINE>(record, now, pins) {
                Ok(slot) => (slot, None),
                Err(rejected) => return Written { replaced: None, rejected: Some(rejected) },
            },
        };
        if pins {
            self.pin(slot);
        }
        self.finish(slot, timing);
        Written { replaced, rejected: None }
    }

    /// Makes room for a new key, and adds it. Otherwise hands it back.
    #[cfg_attr(not(debug_assertions), inline(always))]
    fn add<const INLINE: bool>(
        &mut self,
        record: Record<K, V>,
        now: Option<Duration>,
        pins: bool,
    ) -> Result<Slot, (Entry<K, V>, Rejection)> {
        let (hash, weight, mut permit) = (record.hash, record.size.weight, self.set.pool.permit());
        self.shard.prefetch_for_new_key(hash);
        let room = self.make_room::<INLINE>(
            Request { hash, weight, count: None, now, is_pinned: pins, pinned_weight: 0 },
            &mut permit,
        );
        let Room { victim, attempts } = match room {
            Ok(room) => room,
            Err(why) => {
                self.counters.count_removal(RemovalCause::Rejected);
                return Err((record.entry, why));
            }
        };
        let (slot, may_be_colder) = if let Some((victim, freed)) = victim {
            let (evicted, may_be_colder) =
                self.shard.displace::<INLINE>(victim, record, Arrival::New { hash, attempts });
            permit.spend_replacing(freed, weight);
            self.shard.facts.count_evicted(freed);
            self.discard(evicted, RemovalCause::Evicted);
            (victim, may_be_colder)
        } else {
            self.shard.assert_can_grow();
            permit.spend(weight);
            self.push(record, attempts)
        };
        if self.queues_newcomers() {
            self.queue_newcomer(slot);
        }
        if may_be_colder {
            self.lower_victim_hint();
        }
        Ok(slot)
    }

    /// Adds a new key in a new slot. Also returns whether the shard may now have a colder victim.
    #[inline(never)]
    fn push(&mut self, record: Record<K, V>, attempts: u8) -> (Slot, bool) {
        self.follow_shard_size();
        let arrival = Arrival::New { hash: record.hash, attempts };
        let (slot, may_be_colder) = self.shard.push(record, arrival);
        // A shard's first entry is its victim, wherever the policy has put it.
        (slot, may_be_colder || !self.has_victim_hint())
    }

    /// Accounts for an entry's new value, and returns the slot that the entry has then. If there is
    /// no room for that value, the entry is removed and handed back.
    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(crate) fn revalue(
        &mut self,
        slot: Slot,
        size: Size,
        now: Option<Duration>,
        pins: bool,
    ) -> Result<Slot, (Entry<K, V>, Rejection)> {
        let is_same_weight = self.shard.facts.weight(slot) == size.weight;
        let slot = if is_same_weight { slot } else { self.reweigh(slot, size.weight, now, pins)? };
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
        weight: usize,
        now: Option<Duration>,
        pins: bool,
    ) -> Result<Slot, (Entry<K, V>, Rejection)> {
        let (hash, count) = (self.shard.facts.hash(slot), Some(self.shard.count(slot)));
        // The old value is as good as gone, so its capacity goes towards the new one.
        let mut permit = self.set.pool.permit();
        let (old_weight, was_pinned) = (self.shard.facts.weight(slot), self.shard.is_pinned(slot));
        let pinned_weight = if was_pinned { old_weight.min(weight) } else { 0 };
        if was_pinned {
            self.set.pool.remove_pinned(old_weight - pinned_weight);
        }
        permit.absorb(1, old_weight);
        self.follow_shard_size();
        self.shard.spare(slot);
        let room = self.make_room::<false>(
            Request { hash, weight, count, now, is_pinned: was_pinned || pins, pinned_weight },
            &mut permit,
        );
        // Evictions may have moved the entry to another slot.
        let slot = self.shard.stop_sparing();
        if let Err(why) = room {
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
    fn store_expired(&mut self, present: Option<Slot>, entry: Entry<K, V>) -> Written<K, V> {
        self.counters.inserts += 1;
        self.discard(entry, RemovalCause::Expired);
        let mut freed = self.set.pool.permit();
        let replaced = present.map(|slot| self.take(slot, Exit::Removed, &mut freed).0);
        Written { replaced, rejected: None }
    }

    /// Stores a new key with a count, in free capacity only. Otherwise hands the entry back.
    #[cfg(feature = "serde")]
    pub(crate) fn restore(
        mut self,
        record: Record<K, V>,
        count: u64,
        timing: Option<&Timing>,
    ) -> Option<Entry<K, V>> {
        self.shard.assert_can_grow();
        let mut permit = self.set.pool.permit();
        if !permit.try_resize(record.size.weight) {
            return Some(record.entry);
        }
        permit.spend(record.size.weight);
        let (slot, _) = self.shard.push(record, Arrival::Restored { count });
        self.lower_victim_hint();
        self.finish(slot, timing);
        None
    }

    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(crate) fn set_lifetime(&mut self, slot: Slot, lifetime: &Lifetime) {
        self.shard.set_lifetime(slot, lifetime);
        self.lower_expiry_hint();
    }

    /// What follows every store.
    #[cfg_attr(not(debug_assertions), inline(always))]
    fn finish(&mut self, slot: Slot, timing: Option<&Timing>) {
        if let Some(timing) = timing {
            self.set_lifetime(slot, &timing.lifetime);
        }
        self.counters.inserts += 1;
    }
}
