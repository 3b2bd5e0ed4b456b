//! What a shard does once in so many evictions: it ages its counts, and keeps level with others.

use super::ageing::Report;
use super::hint_table::Visit;
use super::pool::Permit;
use super::{Edit, Locked};
use crate::policy::Incoming;

/// The most evictions between two rounds of maintenance. A smaller shard has them more often.
const MAX_PERIOD: usize = 64;

#[derive(Default)]
pub(super) struct Maintenance {
    /// The shard's count of evictions at which the next round is due.
    due_at: u64,
    last_report: Report,
}

impl<K, V> Edit<'_, '_, K, V> {
    /// Returns whether it evicted in another shard, whose capacity is then in `permit`.
    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(super) fn maintain_if_due(&mut self, permit: &mut Permit<'_>) -> bool {
        self.counters.evictions >= self.maintenance.due_at && self.maintain(permit)
    }

    #[cold]
    fn maintain(&mut self, permit: &mut Permit<'_>) -> bool {
        let period = (self.shard.len() / 4).clamp(1, MAX_PERIOD) as u64;
        self.age();
        let (shards, round) = (self.set.count(), self.maintenance.due_at / period);
        // Each round is the turn of the next shard.
        let has_evicted = round.checked_rem(shards as u64 - 1).is_some_and(|turn| {
            self.rebalance_with((self.number() + 1 + turn as usize) % shards, permit)
        });
        // After an eviction it stays due, so that the next write asks the same shard again.
        if !has_evicted {
            self.maintenance.due_at = self.counters.evictions + period;
        }
        has_evicted
    }

    /// Evicts in another shard if that is much larger and no hotter. Shards that only replaced
    /// their own entries would keep their sizes for ever, however uneven they were.
    fn rebalance_with(&mut self, number: usize, permit: &mut Permit<'_>) -> bool {
        let Some(other) = self.locked.set.try_lock_to_evict(number) else { return false };
        let (len, weight) = (self.shard.len(), self.set.pool.mean_weight());
        let is_much_larger = !self.shard.is_small() && other.shard.len() > len + len / 2 + 2;
        let own = is_much_larger.then(|| self.shard.victim(Incoming::NewKey { weight })).flatten();
        let own = own.filter(|&own| !self.may_have_colder_elsewhere(own));
        let mut other = other.edit(self.work);
        if own.is_some_and(|own| other.evict_up_to(own.score, permit) == Visit::Freed) {
            return true;
        }
        // A shard that has no misses would otherwise never age, and keep its stale entries.
        other.age();
        false
    }
}

impl<K, V> Locked<'_, K, V> {
    /// Ages a shard that has missed a halving, before its scores are compared with others'.
    pub(super) fn age_if_behind(&mut self) {
        if self.set.ageing.is_ahead_of(&self.maintenance.last_report) {
            self.age();
        }
    }

    /// Reports to the ageing clock, and halves the shard's counts as often as that says.
    fn age(&mut self) {
        self.follow_shard_size();
        let (set, state) = (self.set, &mut **self);
        let (uses, len) = (state.counters.hits + state.counters.inserts, state.shard.len());
        let last = &mut state.maintenance.last_report;
        state.shard.age(|popular_misses| set.ageing.report(last, uses, popular_misses, len));
        self.refresh_victim_hint();
    }
}
