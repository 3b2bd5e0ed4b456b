//! The adaptive policy's window for new keys: what skips it, when it is full, and how an entry moves
//! on to *main*, the frequency list's buckets.

use super::{Adaptive, SORT_STEPS};
use crate::frequency_list::{FrequencyList, HEAD};
use crate::policy::usage::Usage;
use crate::policy::window_size::{HEAVY_PARTS, MIN_LEN};
use crate::policy::{Incoming, TieBreak};
use crate::storage::{Rings, Slot};

impl Adaptive {
    /// Starts or stops sharing the window. Entries that are in it cannot be shared, so they move
    /// to main first; if there are very many, that takes more than one call.
    pub(in crate::policy) fn share_window(&mut self, list: &mut FrequencyList, shares: bool) {
        for _ in 0..SORT_STEPS {
            let Some(oldest) = list.first_of(HEAD, TieBreak::Oldest, None).filter(|_| shares)
            else {
                // The next eviction sizes the history anew.
                (self.shares_window, self.has_evicted) = (shares, false);
                return;
            };
            self.promote(list, oldest);
        }
    }

    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(in crate::policy) fn shares_window(&self) -> bool {
        self.shares_window
    }

    /// Whether this much weight is more than the window should hold.
    #[cfg_attr(not(debug_assertions), inline(always))]
    fn exceeds_window(&self, list: &FrequencyList, weight: usize) -> bool {
        let total = list.weights.total(list.len()) as u128;
        weight as u128 * list.len() as u128 > self.window_size.target() as u128 * total
    }

    /// Whether an entry is so heavy that it starts in main. See [`HEAVY_PARTS`].
    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(super) fn skips_window(&self, list: &FrequencyList, weight: usize) -> bool {
        !list.weights.are_all_one()
            && !self.shares_window
            && weight > list.weights.total(list.len()) / HEAVY_PARTS
            && self.exceeds_window(list, weight)
    }

    /// Whether an entry has to leave the window, for `incoming` or because it holds too much.
    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(super) fn is_window_full(&self, list: &FrequencyList, incoming: Incoming) -> bool {
        let weight = match incoming {
            Incoming::NewKey { weight } if !self.skips_window(list, weight) => weight,
            _ => 0,
        };
        let len = self.window_len as usize + usize::from(weight > 0);
        let is_full = if list.weights.are_all_one() {
            len > self.window_size.target()
        } else {
            len > MIN_LEN && self.exceeds_window(list, self.window_weight.saturating_add(weight))
        };
        is_full && !self.shares_window
    }

    /// Moves entries on for a new key of this weight, and as much again, so that a window above
    /// its size shrinks.
    #[inline(never)]
    pub(super) fn spill_window(&mut self, list: &mut FrequencyList, weight: usize) {
        let enough = self.window_weight.saturating_sub(weight.saturating_mul(2));
        for _ in 0..SORT_STEPS {
            self.promote(list, list.oldest(HEAD).expect("the window is above its size"));
            if self.window_weight <= enough || !self.is_window_full(list, Incoming::Nothing) {
                break;
            }
        }
    }

    /// Moves an entry from the window to main.
    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(in crate::policy) fn promote(&mut self, list: &mut FrequencyList, slot: Slot) {
        let usage = self.usage(list, slot);
        self.detach(list, slot, usage);
        self.join(list, slot, Usage::main(usage.earned()));
    }

    /// Gives an entry another pass through the window.
    pub(in crate::policy) fn restart_in_window(&mut self, list: &mut FrequencyList, slot: Slot) {
        self.rejoin(list, slot, Usage::window(self.usage(list, slot).earned(), true));
    }
}
