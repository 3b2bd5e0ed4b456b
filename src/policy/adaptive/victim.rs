//! The adaptive policy's choice of a victim: the window's oldest entry, the *candidate*, or the lowest
//! scoring entry of *main*, the frequency list's buckets.

use super::classes::rank;
use super::score::Class;
use super::usage::Usage;
use super::{Adaptive, score};
use crate::facts::Facts;
use crate::frequency_list::{FrequencyList, HEAD};
use crate::hint::cold_path;
use crate::policy::{MAX_SCORE, Need, Score, TieBreak, Victim};
use crate::storage::Slot;

/// Among equal counts in main, the newest goes. In a loop that is larger than the cache, the oldest
/// is the very next to be asked for.
const MAIN_ORDER: TieBreak = TieBreak::Newest;

/// The most entries that one search for a victim refiles.
const EVICTION_STEPS: u8 = 8;

/// The score of an entry in the shared window, to its own shard: it goes only if main is empty.
const LAST_RESORT: Score = MAX_SCORE;

type Contender = (Slot, Usage);

#[cfg_attr(not(debug_assertions), inline(always))]
fn worth(facts: &Facts, (slot, usage): Contender) -> Score {
    score::within_shard(usage.earned(), Adaptive::class(facts, slot))
}

impl Adaptive {
    /// The window's candidate if it has to leave and does not beat main's victim, or else that.
    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(super) fn choose_victim(
        &mut self,
        list: &mut FrequencyList,
        facts: &Facts,
        Need { incoming, spared }: Need,
    ) -> Option<Victim> {
        let is_window_full = self.is_window_full(facts, incoming);
        let candidate = if is_window_full { self.candidate(list, facts, spared) } else { None };
        if let Some((slot, usage)) = candidate {
            let (count, class) = (usage.earned(), Self::class(facts, slot));
            if self.loses_to_all_of_main(list, count, class) {
                return Some(score::victim(slot, count, class));
            }
        }
        self.contest(list, facts, candidate, spared)
    }

    /// Whether a candidate scores no more than main's lowest bucket, so that no entry of main need be
    /// fetched.
    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(super) fn loses_to_all_of_main(
        &self,
        list: &FrequencyList,
        count: u8,
        class: Class,
    ) -> bool {
        let lowest = self.classes.lowest_score(list);
        lowest.is_some_and(|lowest| score::within_shard(count, class) <= lowest)
    }

    /// A guess that reads no entry. With mixed sizes, most candidates beat some heavier entry of main.
    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(in crate::policy) fn likely_victim(
        &self,
        list: &FrequencyList,
        facts: &Facts,
    ) -> Option<Slot> {
        if facts.are_alike() {
            list.first_of(HEAD, TieBreak::Oldest, None)
        } else {
            list.first_of(self.classes.lowest_bucket(list)?.0, MAIN_ORDER, None)
        }
    }

    /// Finds main's victim, and returns the lower scoring of that and the window's candidate.
    #[cfg_attr(not(debug_assertions), inline(always))]
    fn contest(
        &mut self,
        list: &mut FrequencyList,
        facts: &Facts,
        mut candidate: Option<Contender>,
        spared: Option<Slot>,
    ) -> Option<Victim> {
        let main = self.main_victim(list, facts, spared);
        if self.shares_window && main.is_none() {
            let slot = list.first_of(HEAD, TieBreak::Oldest, spared)?;
            return Some(Victim { slot, score: LAST_RESORT, yields_to: LAST_RESORT - 1 });
        }
        // If refiling ran out of steps, what main gave may be a hot entry.
        let has_spare = self.window_len > 1 && !self.shares_window;
        let is_doubtful = main.is_none_or(|(_, usage)| usage.count() > usage.filed() && has_spare);
        if is_doubtful && candidate.is_none() {
            candidate = self.candidate(list, facts, spared);
        }
        let (slot, usage) = match (candidate, main) {
            (Some(candidate), Some(main)) if worth(facts, candidate) > worth(facts, main) => main,
            _ => candidate.or(main)?,
        };
        Some(score::victim(slot, usage.earned(), Self::class(facts, slot)))
    }

    /// About the lowest score that a victim for another shard can have. `None` if there is none.
    pub(super) fn victim_score_bound(&self, list: &FrequencyList, facts: &Facts) -> Option<Score> {
        let lowest = self.classes.lowest_bucket(list);
        let main =
            lowest.map(|(bucket, class)| score::between_shards(list.count(bucket) as u8, class));
        let may_go = main.is_none() || self.is_window_full(facts, 0);
        let candidate =
            list.first_of(HEAD, TieBreak::Oldest, None).filter(|_| may_go).map(|slot| {
                if self.shares_window {
                    LAST_RESORT
                } else {
                    score::between_shards(1, Self::class(facts, slot))
                }
            });
        main.into_iter().chain(candidate).min()
    }

    /// The first entry of main's lowest scoring bucket, or if that has only `spared`, of the next.
    #[cfg_attr(not(debug_assertions), inline(always))]
    fn lowest_filed(&self, list: &FrequencyList, spared: Option<Slot>) -> Option<Slot> {
        list.first_of(self.classes.lowest_bucket(list)?.0, MAIN_ORDER, spared).or_else(|| {
            cold_path();
            let firsts = self.classes.heads().filter_map(|(class, head)| {
                let (slot, count) = list.lowest(head, MAIN_ORDER, spared)?;
                Some((rank(count as u8, class), slot))
            });
            firsts.min().map(|(_, slot)| slot)
        })
    }

    /// A hit may have left an entry in a bucket below its count, so this refiles those that it meets.
    #[cfg_attr(not(debug_assertions), inline(always))]
    fn main_victim(
        &mut self,
        list: &mut FrequencyList,
        facts: &Facts,
        spared: Option<Slot>,
    ) -> Option<Contender> {
        let mut steps = EVICTION_STEPS;
        loop {
            let slot = self.lowest_filed(list, spared)?;
            let usage = self.usage(list, slot);
            if usage.count() == usage.filed() || steps == 0 {
                return Some((slot, usage));
            }
            self.refile(list, facts, slot, Usage::main(usage.count()));
            steps -= 1;
        }
    }

    /// The window's oldest entry, once those before it have had the second chances that they merit.
    #[cfg_attr(not(debug_assertions), inline(always))]
    fn candidate(
        &mut self,
        list: &mut FrequencyList,
        facts: &Facts,
        spared: Option<Slot>,
    ) -> Option<Contender> {
        loop {
            let slot = list.first_of(HEAD, TieBreak::Oldest, spared)?;
            let usage = self.usage(list, slot);
            if !usage.merits_second_chance() || !self.window.try_second_chance() {
                return Some((slot, usage));
            }
            self.restart_in_window(list, facts, slot);
        }
    }
}
