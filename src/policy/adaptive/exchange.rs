//! The usual eviction under the adaptive policy: the window's oldest entry goes, and the new key
//! becomes its youngest, in the same slot.
//!
//! It does the work of [`Ranking::try_displace`](crate::policy::Ranking::try_displace). Knowing
//! that both keys are in the window saves a third of its instructions.

use super::usage::Usage;
use super::{Adaptive, score};
use crate::facts::Facts;
use crate::frequency_list::{FrequencyList, HEAD};
use crate::policy::{Displaced, NewKey, Placed, TieBreak, Victim};
use crate::storage::Rings;

/// The window's oldest entry, which is the victim, with its count.
pub(in crate::policy) struct Loser {
    victim: Victim,
    count: u8,
}

impl Adaptive {
    /// The window's oldest entry, if it has to leave for a key that weighs `incoming`, has not earned
    /// a second chance, and scores no more than any entry that has passed the window.
    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(in crate::policy) fn clear_loser(
        &self,
        list: &FrequencyList,
        facts: &Facts,
        incoming: usize,
    ) -> Option<Loser> {
        if !self.has_evicted || !self.is_window_full(facts, incoming) {
            return None;
        }
        let slot = list.first_of(HEAD, TieBreak::Oldest, None)?;
        let (usage, class) = (self.usage(list, slot), Self::class(facts, slot));
        let count = usage.count();
        let loses = count <= usage.filed() + 1
            && !self.skips_window(facts, incoming)
            && score::within_shard(count, class) <= self.classes.lowest_score(list)?;
        loses.then(|| Loser { victim: score::victim(slot, count, class).among(facts), count })
    }

    /// Gives the loser's slot to a new key, if `accepts` does when shown the loser and its weight.
    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(in crate::policy) fn try_exchange(
        &mut self,
        list: &mut FrequencyList,
        facts: &mut Facts,
        Loser { victim, count }: Loser,
        key: &NewKey,
        accepts: impl FnOnce(Victim, usize) -> bool,
    ) -> Result<Displaced, Option<Victim>> {
        let (slot, weight) = (victim.slot, facts.weight(victim.slot));
        if !accepts(victim, weight) {
            return Err(Some(victim));
        }
        let hash = facts.replace_hash(slot, key.hash);
        self.history.remember(hash, count, self.epoch);
        self.window.note_rejected(hash);
        let count = self.first_count(key.hash, key.attempts);
        list.marks[slot] = Usage::window(count, true).mark(self.epoch);
        list.rotate(HEAD, slot);
        // With equal weights the window is as it was, unless its size has been lowered.
        let is_settled = facts.are_alike() && !self.window.is_too_long(self.window_len as usize);
        if !facts.are_alike() {
            facts.count_evicted(weight);
            facts.set_size(slot, key.size);
            self.window_weight = self.window_weight - weight + key.size.weight;
        }
        let may_be_colder = !is_settled && self.settle_window(list, facts, key.size.weight);
        Ok(Displaced { placed: Placed { slot, may_be_colder }, hash, weight })
    }
}
