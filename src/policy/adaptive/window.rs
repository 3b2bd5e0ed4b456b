//! A shard's own window for new keys: when it is full, and how an entry moves on from it to *main*,
//! the frequency list's buckets. The window's entries are the ring of the list's head.

use super::usage::Usage;
use super::{Adaptive, SORT_STEPS};
use crate::facts::Facts;
use crate::frequency_list::{FrequencyList, HEAD};
use crate::policy::{Scale, TieBreak};
use crate::storage::{Rings, Slot};

/// In a shard of this many entries, an entry that passes the window is not announced to other shards
/// as a victim. If it is worth little, this shard's next eviction takes it without a second lock, and
/// if none comes, maintenance announces it.
const SELF_CONTAINED_LEN: u32 = 256;

#[cfg_attr(not(debug_assertions), inline(always))]
fn scale(facts: &Facts) -> Scale {
    Scale { entries: facts.ranked_len(), weight: facts.ranked_weight() }
}

impl Adaptive {
    /// Starts or stops sharing the window. Entries that are in it cannot be shared, so they move
    /// to main first; if there are very many, that takes more than one call.
    #[cold]
    pub(super) fn follow_smallness(&mut self, list: &mut FrequencyList, facts: &Facts) {
        for _ in 0..SORT_STEPS {
            let oldest = list.first_of(HEAD, TieBreak::Oldest, None);
            let Some(oldest) = oldest.filter(|_| facts.is_small) else {
                // The next eviction sizes the history anew.
                (self.shares_window, self.has_evicted) = (facts.is_small, false);
                return;
            };
            self.promote(list, facts, oldest);
        }
    }

    /// Whether an entry is so heavy that it starts in main.
    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(super) fn skips_window(&self, facts: &Facts, weight: usize) -> bool {
        !facts.are_alike() && !self.shares_window && self.window.is_skipped_by(weight, scale(facts))
    }

    /// Whether an entry has to leave the window, because it holds too much or would with a new key
    /// that weighs `incoming`.
    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(super) fn is_window_full(&self, facts: &Facts, incoming: usize) -> bool {
        let len = self.window_len as usize;
        let is_full = if facts.are_alike() {
            self.window.is_too_long(len + incoming)
        } else {
            let served = scale(facts);
            let joins = incoming > 0 && !self.window.is_skipped_by(incoming, served);
            let weight = self.window_weight.saturating_add(if joins { incoming } else { 0 });
            self.window.is_full(Scale { entries: len + usize::from(joins), weight }, served)
        };
        is_full && !self.shares_window
    }

    /// Call it when a key of this weight has joined the window. Returns what [`Ranking::enter`] does.
    ///
    /// [`Ranking::enter`]: crate::policy::Ranking::enter
    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(super) fn settle_window(
        &mut self,
        list: &mut FrequencyList,
        facts: &Facts,
        weight: usize,
    ) -> bool {
        let spills = self.is_window_full(facts, 0);
        if spills {
            self.spill_window(list, facts, weight);
        }
        self.window.note_joined(self.window_len as usize);
        spills && !(self.has_evicted && self.sized_for >= SELF_CONTAINED_LEN)
    }

    /// Moves entries on for a new key of this weight, and as much again, so that a window above
    /// its size shrinks.
    #[inline(never)]
    pub(super) fn spill_window(&mut self, list: &mut FrequencyList, facts: &Facts, weight: usize) {
        let enough = self.window_weight.saturating_sub(weight.saturating_mul(2));
        for _ in 0..SORT_STEPS {
            self.promote(list, facts, list.oldest(HEAD).expect("the window is above its size"));
            if self.window_weight <= enough || !self.is_window_full(facts, 0) {
                break;
            }
        }
    }

    /// Moves an entry from the window to main.
    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(super) fn promote(&mut self, list: &mut FrequencyList, facts: &Facts, slot: Slot) {
        let usage = self.usage(list, slot);
        self.detach(list, slot, usage, facts.size(slot));
        self.join(list, facts, slot, Usage::main(usage.earned()));
    }

    /// Gives an entry another pass through the window.
    pub(super) fn restart_in_window(
        &mut self,
        list: &mut FrequencyList,
        facts: &Facts,
        slot: Slot,
    ) {
        self.refile(list, facts, slot, Usage::window(self.usage(list, slot).earned(), true));
    }
}
