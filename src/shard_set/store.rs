//! The one path by which a value enters the cache.

use super::Locked;
use crate::policy::Occasion;
use crate::removal::{Departures, RemovalCause};
use crate::shard::{Entry, Record};
use crate::storage::Slot;

/// The entries that a write hands back to its caller.
pub(crate) struct Stored<K, V> {
    /// What the key held before.
    pub(crate) replaced: Option<Entry<K, V>>,
    /// The new entry, if it is heavier than the whole cache.
    pub(crate) rejected: Option<Entry<K, V>>,
}

impl<K, V> Locked<'_, K, V> {
    /// Stores a record over `present`, or as a new key, and unlocks. Runs no user code.
    #[inline]
    pub(crate) fn store(
        mut self,
        present: Option<Slot>,
        record: Record<K, V>,
        departures: &mut Departures<'_, K, V>,
    ) -> Stored<K, V> {
        // The common cases trade equal weights within the shard, and write no shared word.
        let replaced = match present {
            Some(slot) if self.shard.weight_of(slot) == record.weight => {
                Some(self.shard.overwrite(slot, record))
            }
            None if let Some(victim) = self.equal_victim(record.weight) => {
                self.note_eviction(victim);
                departures.push(self.shard.displace(victim, record), RemovalCause::Evicted);
                None
            }
            _ => return self.store_through_budget(present, record, departures),
        };
        self.finish(replaced)
    }

    /// The victim, if the cache is full and this shard's own frees exactly `weight`.
    #[inline]
    fn equal_victim(&mut self, weight: usize) -> Option<Slot> {
        if self.set.budget.has_room_for(weight) {
            return None;
        }
        let victim = self.shard.victim(Occasion::Newcomer)?;
        let is_equal = self.shard.weight_of(victim.slot) == weight;
        (is_equal && !self.should_look_elsewhere(victim)).then_some(victim.slot)
    }

    #[inline(never)]
    fn store_through_budget(
        mut self,
        present: Option<Slot>,
        record: Record<K, V>,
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
        let (mut locked, has_room) = self.make_room(held, record.weight, occasion, departures);
        let present = locked.shard.unpin();
        if !has_room {
            locked.counters.rejections += 1;
            // `make_room` has released the old value's weight.
            let replaced = present.map(|slot| locked.shard.remove(slot).0);
            return Stored { replaced, rejected: Some(record.entry) };
        }
        let replaced = match present {
            Some(slot) => Some(locked.shard.overwrite(slot, record)),
            None => {
                locked.shard.push(record);
                None
            }
        };
        locked.finish(replaced)
    }

    #[inline]
    fn finish(mut self, replaced: Option<Entry<K, V>>) -> Stored<K, V> {
        self.counters.inserts += 1;
        self.set.offers.lower(self.number(), self.shard.lowest_offer());
        Stored { replaced, rejected: None }
    }
}
