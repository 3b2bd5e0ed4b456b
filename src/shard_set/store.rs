//! The one path by which a value enters the cache.

use std::time::Duration;

use super::pool::Permit;
use super::room::{Rejection, Request, Room};
use super::{BATCH, Edit, Work};
use crate::entry::{Entry, Record};
use crate::expiry::{Lifetime, Stamp};
use crate::hint::cold_path;
use crate::policy::Exit;
use crate::removal::RemovalCause;
use crate::storage::Slot;

/// The entries that a write hands back to its caller.
pub(crate) struct Stored<K, V> {
    /// What the key held before.
    pub(crate) replaced: Option<Entry<K, V>>,
    /// The new entry, if it was not stored.
    pub(crate) rejected: Option<(Entry<K, V>, Rejection)>,
    /// The shard was frozen meanwhile, so others may be waiting for it.
    pub(crate) was_gathered: bool,
}

impl<K, V> Stored<K, V> {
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

impl<'lock, K, V> Edit<'lock, '_, K, V> {
    /// Stores a record over `present`, or as a new key. Runs no user code.
    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(crate) fn store(
        &mut self,
        present: Option<Slot>,
        record: Record<K, V>,
        timing: Option<&Timing>,
    ) -> Stored<K, V> {
        let mut permit = self.set.pool.permit();
        // An entry that is expired already takes no room.
        if timing.is_some_and(|timing| timing.lifetime.is_over(timing.now)) {
            cold_path();
            self.counters.inserts += 1;
            self.discard(record.entry, RemovalCause::Expired);
            let replaced = present.map(|slot| self.take(slot, Exit::Removed, &mut permit).0);
            return Stored { replaced, rejected: None, was_gathered: false };
        }
        // In the common cases, one entry takes another's slot. If their weights are equal, that
        // writes nothing that other shards read.
        let (slot, replaced) = match present {
            Some(slot) if self.shard.weight_of(slot) == record.weight => {
                (slot, Some(self.shard.overwrite(slot, record)))
            }
            Some(_) => return self.store_with_permit(present, record, timing, permit),
            None => {
                let Some(victim) = self.victim_to_displace(&record, timing, &mut permit) else {
                    return self.store_with_permit(None, record, timing, permit);
                };
                let (freed, weight) = (self.shard.weight_of(victim), record.weight);
                let (evicted, is_main_changed) = self.shard.displace(victim, record);
                permit.spend_replacing(freed, weight);
                if is_main_changed {
                    self.lower_victim_hint();
                }
                self.count_evicted_weight(freed);
                self.discard(evicted, RemovalCause::Evicted);
                (victim, None)
            }
        };
        self.finish(slot, timing);
        Stored { replaced, rejected: None, was_gathered: false }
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
        if !permit.try_resize(record.weight) {
            return Some(record.entry);
        }
        permit.spend(record.weight);
        let (slot, _) = self.shard.push(record);
        self.shard.set_count(slot, count);
        self.lower_victim_hint();
        self.finish(slot, timing);
        None
    }

    /// Evicts into `permit` until this shard's victim would make up the room for `record`, and
    /// returns that. `None` if there is room already, or [`Self::make_room`] has to decide.
    #[cfg_attr(not(debug_assertions), inline(always))]
    fn victim_to_displace(
        &mut self,
        record: &Record<K, V>,
        timing: Option<&Timing>,
        permit: &mut Permit<'_>,
    ) -> Option<Slot> {
        let (set, weight) = (self.set, record.weight);
        self.shard.prefetch_for_new_key(record.hash);
        if !set.is_sure_to_admit(weight)
            || timing.is_some_and(|timing| set.hints.may_have_expired(Stamp::of(timing.now)))
        {
            return None;
        }
        for _ in 0..BATCH {
            if permit.shortfall(weight) == 0
                || self.maintain_if_due(permit)
                || self.uses_shared_window()
            {
                break;
            }
            self.shard.prefetch_victims();
            let victim = self.shard.victim_for_new_key(weight)?;
            if self.evict_colder_than(victim, permit) {
                continue;
            }
            if permit.try_hold(weight.saturating_sub(self.shard.weight_of(victim.slot))) {
                return Some(victim.slot);
            }
            cold_path();
            self.evict(victim.slot, permit);
        }
        None
    }

    #[inline(never)]
    fn store_with_permit(
        &mut self,
        present: Option<Slot>,
        record: Record<K, V>,
        timing: Option<&Timing>,
        mut permit: Permit<'lock>,
    ) -> Stored<K, V> {
        self.follow_shard_size();
        // An entry that others have been evicted for is not declined afterwards.
        let admitted_after = (!permit.is_empty()).then_some(0);
        if let Some(slot) = present {
            // The old value is as good as gone: its capacity goes towards the new one.
            self.shard.pin(slot);
            permit.absorb(1, self.shard.weight_of(slot));
        } else {
            self.shard.assert_can_grow();
        }
        let mut request = Request {
            hash: record.hash,
            weight: record.weight,
            replaced_count: present.map(|slot| self.shard.count(slot)),
            now: timing.map(|timing| timing.now),
            admitted_after,
        };
        let room = self.make_room(permit, &mut request);
        // Evictions may have moved the entry to another slot.
        let present = self.shard.unpin();
        let Room { permit, was_gathered } = match room {
            Ok(room) => room,
            Err(rejection) => {
                self.counters.count_removal(RemovalCause::Rejected);
                let replaced = present.map(|slot| self.shard.remove(slot, Exit::Removed).0);
                let rejected = Some((record.entry, rejection));
                return Stored { replaced, rejected, was_gathered: false };
            }
        };
        permit.spend(record.weight);
        if let Some(uses @ 1..) = request.admitted_after {
            self.shard.credit(record.hash, uses);
        }
        let ((slot, is_main_changed), replaced) = match present {
            Some(slot) => ((slot, true), Some(self.shard.overwrite(slot, record))),
            None => (self.shard.push(record), None),
        };
        if replaced.is_none() && self.uses_shared_window() {
            self.join_shared_window(slot);
        }
        // A shard's first entry is its victim, wherever it is.
        if is_main_changed || !self.has_victim_hint() {
            self.lower_victim_hint();
        }
        self.finish(slot, timing);
        Stored { replaced, rejected: None, was_gathered }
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
