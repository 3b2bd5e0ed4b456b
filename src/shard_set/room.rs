//! Finding capacity for a write: in the pool, in its own shard, or in another.

use std::time::Duration;

use super::hint_table::Visit;
use super::pool::Permit;
use super::{BATCH, Edit, Locked};
use crate::policy::{Incoming, Score, Victim};

/// Capacity for one entry, and how the write came by it.
pub(super) struct Room<'a> {
    pub(super) permit: Permit<'a>,
    /// The shard was frozen meanwhile, so others may be waiting for it.
    pub(super) was_gathered: bool,
}

impl<'lock, K, V> Edit<'lock, '_, K, V> {
    /// Makes `permit` hold exactly `weight`. `None` if that is more than the whole cache.
    pub(super) fn make_room(
        &mut self,
        mut permit: Permit<'lock>,
        weight: usize,
        incoming: Incoming,
        now: Option<Duration>,
    ) -> Option<Room<'lock>> {
        if weight > self.set.capacity() {
            return None;
        }
        for _ in 0..BATCH {
            if permit.try_resize(weight) {
                return Some(Room { permit, was_gathered: false });
            }
            let has_freed = now.is_some_and(|now| self.reclaim_one(now, &mut permit))
                || self.maintain_if_due(&mut permit)
                || self.evict_from_shared_window(weight, &mut permit)
                || self.evict_victim(incoming, &mut permit);
            if !has_freed {
                break;
            }
        }
        // Whoever is gathering now may need this capacity, and we are about to wait for it.
        drop(permit);
        Some(Room { permit: self.gather(weight, now)?, was_gathered: true })
    }

    /// Evicts this shard's victim, or a clearly colder one of a shard that is not busy.
    fn evict_victim(&mut self, incoming: Incoming, permit: &mut Permit<'_>) -> bool {
        let Some(own) = self.shard.victim(incoming) else {
            return self.evict_elsewhere(Score::MAX, permit);
        };
        if self.may_have_colder_elsewhere(own) {
            // If our own hint is stale, it would keep sending every write to search.
            self.set_victim_hint(Some(own.score));
            if self.evict_elsewhere(self.shard.clearly_colder(own), permit) {
                return true;
            }
        }
        self.evict_main_victim(own.slot, permit);
        true
    }

    /// Evicts the coldest victim of the other shards, if it scores `limit` or less.
    fn evict_elsewhere(&mut self, limit: Score, permit: &mut Permit<'_>) -> bool {
        self.visit_colder_shards(limit, |other, hinted| other.evict_up_to(hinted, permit))
    }

    /// Evicts for another shard if the victim scores `limit` or less, and corrects the hint.
    pub(super) fn evict_up_to(&mut self, limit: Score, permit: &mut Permit<'_>) -> Visit {
        let victim = self.shard.victim(Incoming::Nothing);
        let Some(victim) = victim.filter(|victim| victim.score <= limit) else {
            self.set_victim_hint(victim.map(|victim| victim.score));
            return Visit::Empty;
        };
        self.evict_main_victim(victim.slot, permit);
        self.refresh_victim_hint();
        Visit::Freed
    }
}

impl<K, V> Locked<'_, K, V> {
    /// Whether another shard may have a victim that should go instead of `own`.
    #[inline]
    pub(super) fn may_have_colder_elsewhere(&self, own: Victim) -> bool {
        self.set.hints.may_have_victim(self.shard.clearly_colder(own))
    }
}
