//! The adaptive policy's choice of a victim: the window's oldest entry, the *candidate*, or the lowest
//! scoring entry of *main*, the frequency list's buckets.

use super::lowest_class::rank;
use super::{Adaptive, EVICTION_STEPS};
use crate::frequency_list::{FrequencyList, HEAD};
use crate::hint::cold_path;
use crate::policy::usage::Usage;
use crate::policy::{Incoming, Score, TieBreak, Victim, score};
use crate::storage::Slot;

/// Among equal counts in main, the newest goes. In a loop that is larger than the cache, the oldest
/// is the very next to be asked for.
const MAIN_ORDER: TieBreak = TieBreak::Newest;

/// The score of an entry in the shared window, to its own shard: it goes only if main is empty.
const LAST_RESORT: Score = Score::MAX - 1;

impl Adaptive {
    /// The window's candidate if it has to leave and does not beat main's victim, or else that.
    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(in crate::policy) fn victim(
        &mut self,
        list: &mut FrequencyList,
        incoming: Incoming,
        skip: Option<Slot>,
    ) -> Option<Victim> {
        let is_window_full = self.is_window_full(list, incoming);
        let candidate = if is_window_full { self.candidate(list, skip) } else { None };
        if let Some((slot, usage)) = candidate {
            let (count, class) = (usage.earned().into(), list.weights.class(slot));
            // Usually it loses to main's lowest bucket, and no entry of main need be fetched.
            let loses = if list.weights.are_all_one() {
                list.above(HEAD).is_some_and(|lowest| count <= list.count(lowest))
            } else {
                self.lowest
                    .fine_score(list)
                    .is_some_and(|lowest| score::fine_score(count, class) <= lowest)
            };
            if loses {
                return Some(Victim { slot, score: score::score(count, class) });
            }
        }
        self.contest(list, candidate, skip)
    }

    /// The entries from which [`Self::victim`] usually chooses. With equal weights, it seldom needs main's.
    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(in crate::policy) fn likely_victims(&self, list: &FrequencyList) -> [Option<Slot>; 2] {
        let lowest = if list.weights.are_all_one() { None } else { self.lowest.bucket(list) };
        let main = lowest.and_then(|lowest| list.first_of(lowest, MAIN_ORDER, None));
        [list.first_of(HEAD, TieBreak::Oldest, None), main]
    }

    /// Finds main's victim, and returns the lower scoring of that and the window's candidate.
    #[inline(never)]
    fn contest(
        &mut self,
        list: &mut FrequencyList,
        candidate: Option<(Slot, Usage)>,
        skip: Option<Slot>,
    ) -> Option<Victim> {
        let main = self.main_victim(list, skip);
        if self.shares_window && main.is_none() {
            return Some(Victim {
                slot: list.first_of(HEAD, TieBreak::Oldest, skip)?,
                score: LAST_RESORT,
            });
        }
        // If refiling ran out of steps, what main gave may be a hot entry.
        let has_spare = self.window_len > 1 && !self.shares_window;
        let is_doubtful = main.is_none_or(|(_, usage)| usage.count() > usage.filed() && has_spare);
        let candidate =
            if is_doubtful && candidate.is_none() { self.candidate(list, skip) } else { candidate };
        let worth = |(slot, usage): (Slot, Usage)| {
            score::fine_score(usage.earned().into(), list.weights.class(slot))
        };
        let (slot, usage) = match (candidate, main) {
            (Some(candidate), Some(main)) if worth(candidate) > worth(main) => main,
            _ => candidate.or(main)?,
        };
        Some(Victim { slot, score: score::score(usage.earned().into(), list.weights.class(slot)) })
    }

    /// About the lowest score that a victim for another shard can have. `None` if it is empty.
    pub(in crate::policy) fn victim_score_bound(&self, list: &FrequencyList) -> Option<Score> {
        let main = self
            .lowest
            .bucket(list)
            .map(|lowest| score::score(list.count(lowest), self.lowest.class()));
        let candidate = list.first_of(HEAD, TieBreak::Oldest, None).and_then(|slot| {
            let may_go = main.is_none() || self.is_window_full(list, Incoming::Nothing);
            may_go.then(|| {
                if self.shares_window {
                    LAST_RESORT
                } else {
                    score::score(1, list.weights.class(slot))
                }
            })
        });
        main.into_iter().chain(candidate).min()
    }

    /// The first entry of main's lowest scoring bucket, or if that has only `skip`, of the next.
    #[cfg_attr(not(debug_assertions), inline(always))]
    fn lowest_filed(&self, list: &FrequencyList, skip: Option<Slot>) -> Option<Slot> {
        list.first_of(self.lowest.bucket(list)?, MAIN_ORDER, skip).or_else(|| {
            cold_path();
            let firsts = list.classes().filter_map(|(class, head)| {
                list.lowest(head, MAIN_ORDER, skip).map(|(slot, count)| (rank(count, class), slot))
            });
            firsts.min().map(|(_, slot)| slot)
        })
    }

    #[cfg_attr(not(debug_assertions), inline(always))]
    fn main_victim(
        &mut self,
        list: &mut FrequencyList,
        skip: Option<Slot>,
    ) -> Option<(Slot, Usage)> {
        let mut steps = EVICTION_STEPS;
        loop {
            let slot = self.lowest_filed(list, skip)?;
            let usage = self.usage(list, slot);
            if usage.count() == usage.filed() || steps == 0 {
                return Some((slot, usage));
            }
            self.rejoin(list, slot, Usage::main(usage.count()));
            steps -= 1;
        }
    }

    /// The window's oldest entry. Its first hit moved it to the young end; if it has had more
    /// since, it gets a second chance here.
    #[cfg_attr(not(debug_assertions), inline(always))]
    fn candidate(&mut self, list: &mut FrequencyList, skip: Option<Slot>) -> Option<(Slot, Usage)> {
        loop {
            let slot = list.first_of(HEAD, TieBreak::Oldest, skip)?;
            let usage = self.usage(list, slot);
            if usage.count() <= usage.filed() + 1 || self.second_chances == 0 {
                return Some((slot, usage));
            }
            self.restart_in_window(list, slot);
            self.second_chances -= 1;
        }
    }
}
