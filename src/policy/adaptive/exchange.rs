//! The usual eviction under the adaptive policy, where all entries weigh the same: the window's oldest
//! entry goes, and the new key becomes its youngest, in the same slot.
//!
//! It does the work of [`Ranking::try_displace`](crate::policy::Ranking::try_displace), and makes an
//! evicting insert 5% faster.

use super::score::Class;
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
    /// The window's oldest entry, if it is plain that this is the victim for a new key.
    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(in crate::policy) fn clear_loser(
        &self,
        list: &FrequencyList,
        facts: &Facts,
    ) -> Option<Loser> {
        if !facts.are_alike() || !self.has_evicted || !self.is_window_full(facts, 1) {
            return None;
        }
        let slot = list.first_of(HEAD, TieBreak::Oldest, None)?;
        let usage = self.usage(list, slot);
        let (count, class) = (usage.count(), Class::FIRST);
        let loses = !usage.merits_second_chance() && self.loses_to_all_of_main(list, count, class);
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
        let (slot, weight) = (victim.slot, 1);
        if !accepts(victim, weight) {
            return Err(Some(victim));
        }
        let hash = facts.replace_hash(slot, key.hash);
        self.history.remember(hash, count, self.epoch);
        self.window.note_rejected(hash);
        let count = self.first_count(key.hash, key.attempts);
        list.marks[slot] = Usage::window(count, true).mark(self.epoch);
        list.rotate(HEAD, slot);
        // The window is as long as it was, which is too long only if its size has been lowered.
        let may_be_colder = self.window.is_too_long(self.window_len as usize)
            && self.settle_window(list, facts, weight);
        Ok(Displaced { placed: Placed { slot, may_be_colder }, hash, weight })
    }
}
