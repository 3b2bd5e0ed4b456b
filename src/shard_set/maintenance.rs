//! What a shard does once in so many evictions: it lets its policy age, and keeps level with others.

use super::hint_table::Visit;
use super::pool::Permit;
use super::{Edit, Locked};
use crate::policy::Event;

/// The most evictions between two rounds of maintenance. A smaller shard has them more often.
const MAX_PERIOD: usize = 64;

impl<K, V> Edit<'_, '_, K, V> {
    /// Returns whether it evicted in another shard, whose capacity is then in `permit`.
    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(super) fn maintain_if_due(&mut self, permit: &mut Permit<'_>) -> bool {
        self.is_maintenance_due() && self.maintain(permit)
    }

    #[cold]
    fn maintain(&mut self, permit: &mut Permit<'_>) -> bool {
        let period = (self.shard.facts.ranked_len() / 4).clamp(1, MAX_PERIOD) as u32;
        self.maintain_policy();
        let (shards, round) = (self.set.count(), self.maintenance_due / period);
        // Each round is the turn of the next shard.
        let has_evicted = round.checked_rem(shards as u32 - 1).is_some_and(|turn| {
            self.rebalance_with((self.number() + 1 + turn as usize) % shards, permit)
        });
        // After an eviction it stays due, so that the next write asks the same shard again.
        if !has_evicted {
            self.maintenance_due = (self.counters.evictions as u32).wrapping_add(period);
        }
        has_evicted
    }

    /// Evicts in another shard if that is much larger and no hotter. Shards that only replaced
    /// their own entries would keep their sizes for ever, however uneven they were.
    fn rebalance_with(&mut self, number: usize, permit: &mut Permit<'_>) -> bool {
        let Some(other) = self.locked.set.try_lock_to_evict(number) else { return false };
        let (len, weight) = (self.shard.facts.ranked_len(), self.set.pool.mean_weight());
        let is_much_larger =
            !self.shard.facts.is_small && other.shard.facts.ranked_len() > len + len / 2 + 2;
        let own = is_much_larger.then(|| self.shard.victim(weight)).flatten();
        let own = own.filter(|own| !self.set.hints.may_have_victim(own.yields_to));
        let mut other = other.edit(self.work);
        if own.is_some_and(|own| other.evict_up_to(own.score, permit) == Visit::Freed) {
            return true;
        }
        // A shard that has no misses would otherwise never age, and keep its stale entries.
        other.maintain_policy();
        false
    }
}

impl<K, V> Locked<'_, K, V> {
    /// It is due unless its count is within one period ahead, which also holds when the counts wrap.
    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(super) fn is_maintenance_due(&self) -> bool {
        self.maintenance_due.wrapping_sub(self.counters.evictions as u32).wrapping_sub(1)
            >= MAX_PERIOD as u32
    }

    fn maintain_policy(&mut self) {
        self.follow_shard_size();
        let uses = self.counters.hits + self.counters.inserts;
        self.shard.notice(Event::Maintenance { uses });
        self.refresh_victim_hint();
    }
}
