//! The upkeep that a shard does once in so many evictions: ageing, and keeping level with others.

use super::Locked;
use super::ageing::Report;
use super::board::Visit;
use crate::policy::{Occasion, SMALL_SHARD};
use crate::removal::Departures;

/// The evictions between two reviews. A smaller shard has fewer.
const REVIEW_PERIOD: usize = 64;

#[derive(Default)]
pub(super) struct Reviews {
    /// The shard's count of evictions at which the next is due.
    due_at: u64,
    report: Report,
}

impl<K, V> Locked<'_, K, V> {
    /// Reviews the shard if that is due. If it evicts elsewhere, it returns the weight freed.
    #[inline(always)]
    pub(super) fn review_if_due(&mut self, departures: &mut Departures<'_, K, V>) -> Option<usize> {
        if self.counters.evictions < self.reviews.due_at { None } else { self.review(departures) }
    }

    #[cold]
    fn review(&mut self, departures: &mut Departures<'_, K, V>) -> Option<usize> {
        let period = (self.shard.len() / 4).clamp(1, REVIEW_PERIOD) as u64;
        self.review_policy();
        let freed = self.visit_another(period, departures);
        // After a success, the next write asks the same shard again.
        if freed.is_none() {
            self.reviews.due_at = self.counters.evictions + period;
        }
        freed
    }

    fn review_policy(&mut self) {
        let (set, state) = (self.set, &mut **self);
        let (uses, len) = (state.counters.hits + state.counters.inserts, state.shard.len());
        let last = &mut state.reviews.report;
        state.shard.ranker.review(|regrets| set.ageing.report(last, uses, regrets, len));
        self.set.offers.set(self.number(), self.shard.ranker.lowest_offer());
    }

    /// Visits the other shards in turn, and evicts in one that is much larger and no hotter.
    /// Swapping within shards would keep their sizes for ever, however uneven they were left.
    fn visit_another(
        &mut self,
        period: u64,
        departures: &mut Departures<'_, K, V>,
    ) -> Option<usize> {
        let (shards, len) = (self.set.count(), self.shard.len());
        let step = 1 + (self.reviews.due_at / period).checked_rem(shards as u64 - 1)? as usize;
        let mut other = self.set.try_lock_to_evict((self.number() + step) % shards)?;
        if other.shard.len() > len + len / 2 + 2
            && (other.shard.len() > SMALL_SHARD || other.number() != self.spared_shard())
            && let Some(own) = self.shard.victim(Occasion::Newcomer)
            && !self.is_another_shard_colder(own)
            && let Visit::Freed(weight) = other.give_up(own.count, departures)
        {
            return Some(weight);
        }
        // A shard that has no misses would keep its stale entries while this one struggles.
        other.review_policy();
        None
    }
}
