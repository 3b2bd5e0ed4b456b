//! Least recently used. The entries are one ring, that of the list's head, in the order of their last
//! use. An entry's mark holds the *tick* of that use, by which shards compare their victims, and its
//! count.

use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;

use super::adaptive::MAX_COUNT;
use super::{Arrival, Event, Exit, Need, Ranking, Score, Shared, TieBreak, Victim};
use crate::facts::Facts;
use crate::frequency_list::{FrequencyList, HEAD};
use crate::storage::{Rings, Slot};

const COUNT_MASK: u32 = MAX_COUNT as u32;
const TICK_SHIFT: u32 = COUNT_MASK.count_ones();

/// Another shard's victim goes instead if it is older by more than one part in this many.
const AGE_PARTS: u64 = 8;

/// A round of maintenance stands for about this many evictions, which so need not each write the clock.
const TICKS_PER_MAINTENANCE: u64 = 32;

#[derive(Clone)]
pub(crate) struct Lru(pub(super) Arc<Shared>);

impl Lru {
    /// Small shards act as one cache, so each of their uses has a tick of its own.
    fn mark(&self, facts: &Facts, count: u64) -> u32 {
        let clock = &self.0.ticks;
        let tick =
            if facts.is_small { clock.fetch_add(1, Relaxed) + 1 } else { clock.load(Relaxed) };
        (tick as u32) << TICK_SHIFT | count.clamp(1, MAX_COUNT.into()) as u32
    }

    /// The tick of an entry's last use, plus 1, and how long ago that was. A mark has only the low bits
    /// of its tick, so after 2^28 ticks an entry seems new to other shards again.
    fn score_and_age(&self, list: &FrequencyList, slot: Slot) -> (Score, u64) {
        let now = self.0.ticks.load(Relaxed);
        let age =
            ((now as u32) << TICK_SHIFT).wrapping_sub(list.marks[slot] & !COUNT_MASK) >> TICK_SHIFT;
        (now.saturating_sub(age.into()) + 1, age.into())
    }
}

impl Ranking for Lru {
    fn enter(&mut self, list: &mut FrequencyList, facts: &Facts, slot: Slot, how: Arrival) -> bool {
        let (count, is_oldest) = match how {
            Arrival::New { .. } => (1, false),
            Arrival::Unpinned { count } => (count, false),
            Arrival::Restored { count } => (count, true),
        };
        list.marks[slot] = self.mark(facts, count);
        if is_oldest {
            list.push_oldest(HEAD, slot);
        } else {
            list.push_newest(HEAD, slot);
        }
        list.oldest(HEAD) == Some(slot)
    }

    fn touch(&mut self, list: &mut FrequencyList, facts: &Facts, slot: Slot, uses: u32) {
        list.marks[slot] = self.mark(facts, self.count(list, slot) + u64::from(uses));
        list.detach(slot);
        list.push_newest(HEAD, slot);
    }

    fn leave(&mut self, list: &mut FrequencyList, _: &Facts, slot: Slot, _: Exit) {
        list.detach(slot);
    }

    fn victim(&mut self, list: &mut FrequencyList, _: &Facts, need: Need) -> Option<Victim> {
        let slot = list.first_of(HEAD, TieBreak::Oldest, need.spared)?;
        let (score, age) = self.score_and_age(list, slot);
        Some(Victim {
            slot,
            score,
            yields_to: score.saturating_sub(age / AGE_PARTS + TICKS_PER_MAINTENANCE),
        })
    }

    fn least_used(&self, list: &FrequencyList) -> Option<(Slot, u64)> {
        let slot = list.first_of(HEAD, TieBreak::Oldest, None)?;
        Some((slot, self.score_and_age(list, slot).0))
    }

    fn count(&self, list: &FrequencyList, slot: Slot) -> u64 {
        (list.marks[slot] & COUNT_MASK).into()
    }

    fn notice(&mut self, list: &mut FrequencyList, _: &Facts, event: Event) {
        match event {
            Event::Reshaped => {
                list.fit_buckets(0);
                self.0.ticks.fetch_add(1, Relaxed);
            }
            Event::Maintenance { .. } => _ = self.0.ticks.fetch_add(TICKS_PER_MAINTENANCE, Relaxed),
            Event::Miss(_) | Event::Resized { .. } => {}
        }
    }

    fn checked_len(&self, list: &FrequencyList, _: &Facts) -> usize {
        list.checked_placements(HEAD).len()
    }
}
