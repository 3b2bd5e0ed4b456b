//! The adaptive policy's choice of a victim: the window's oldest entry, the *candidate*, or the lowest
//! scoring entry of *main*, the frequency list's buckets.

use super::{Adaptive, EVICTION_STEPS};
use crate::frequency_list::{FrequencyList, HEAD};
use crate::policy::usage::Usage;
use crate::policy::{Incoming, Score, TieBreak, Victim, score};
use crate::storage::{Anchor, Slot};
use crate::weights::SizeClass;

/// Among equal counts in main, the newest goes. In a loop that is larger than the cache, the oldest
/// is the very next to be asked for.
const MAIN_ORDER: TieBreak = TieBreak::Newest;

/// The score of an entry in the shared window, to its own shard: it goes only if main is empty.
const LAST_RESORT: Score = Score::MAX - 1;

impl Adaptive {
    /// The window's candidate if it has to leave and does not beat main's victim, or else that.
    #[inline(always)]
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
                Self::lowest_bucket(list).is_some_and(|(lowest, of)| {
                    score::fine_score(count, class) <= score::fine_score(list.count(lowest), of)
                })
            };
            if loses {
                return Some(Victim { slot, score: score::score(count, class) });
            }
        }
        self.contest(list, candidate, skip)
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
        let is_doubtful = main.is_none_or(|(_, usage)| usage.count > usage.filed && has_spare);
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
        let main = Self::lowest_bucket(list)
            .map(|(lowest, class)| score::score(list.count(lowest), class));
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

    /// The bucket of main with the lowest score, and its size class.
    fn lowest_bucket(list: &FrequencyList) -> Option<(Anchor, SizeClass)> {
        Self::lowest_of_classes(list, |head| {
            list.above(head).map(|bucket| (bucket, list.count(bucket)))
        })
    }

    /// The first entry of that bucket, or if it has only `skip`, of the next.
    #[inline(always)]
    fn lowest_filed(list: &FrequencyList, skip: Option<Slot>) -> Option<Slot> {
        Some(Self::lowest_of_classes(list, |head| list.lowest(head, MAIN_ORDER, skip))?.0)
    }

    /// Asks `front` for something of each size class with its count, and returns the lowest scoring.
    #[inline(always)]
    fn lowest_of_classes<T>(
        list: &FrequencyList,
        front: impl Fn(Anchor) -> Option<(T, u64)>,
    ) -> Option<(T, SizeClass)> {
        if list.weights.are_all_one() {
            return Some((front(HEAD)?.0, SizeClass::LIGHTEST));
        }
        let (mut lowest, mut to_beat) = (None, Score::MAX);
        for (class, head) in list.classes() {
            // The classes get lighter, so none that follows can score lower.
            if score::fine_score(0, class) >= to_beat {
                break;
            }
            if let Some((found, count)) = front(head)
                && score::fine_score(count, class) < to_beat
            {
                (lowest, to_beat) = (Some((found, class)), score::fine_score(count, class));
            }
        }
        lowest
    }

    #[inline(always)]
    fn main_victim(
        &mut self,
        list: &mut FrequencyList,
        skip: Option<Slot>,
    ) -> Option<(Slot, Usage)> {
        let mut steps = EVICTION_STEPS;
        loop {
            let slot = Self::lowest_filed(list, skip)?;
            let usage = self.usage(list, slot);
            if usage.count == usage.filed || steps == 0 {
                return Some((slot, usage));
            }
            self.rejoin(list, slot, Usage::main(usage.count));
            steps -= 1;
        }
    }

    /// The window's oldest entry. Its first hit moved it to the young end; if it has had more
    /// since, it gets a second chance here.
    #[inline(always)]
    fn candidate(&mut self, list: &mut FrequencyList, skip: Option<Slot>) -> Option<(Slot, Usage)> {
        loop {
            let slot = list.first_of(HEAD, TieBreak::Oldest, skip)?;
            let usage = self.usage(list, slot);
            if usage.count <= usage.filed + 1 || self.second_chances == 0 {
                return Some((slot, usage));
            }
            self.restart_in_window(list, slot);
            self.second_chances -= 1;
        }
    }
}
