//! Putting an entry into the adaptive policy's window or into one of the buckets of *main*, and
//! taking it out again. The totals that the policy keeps are all changed here.

use std::cmp::Reverse;

use super::Adaptive;
use super::score::Class;
use super::usage::Usage;
use crate::facts::{Facts, Size};
use crate::frequency_list::{FrequencyList, HEAD};
use crate::policy::TieBreak;
use crate::storage::{Rings, Slot};

impl Adaptive {
    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(super) fn usage(&self, list: &FrequencyList, slot: Slot) -> Usage {
        Usage::read(list.marks[slot], self.epoch)
    }

    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(super) fn class(facts: &Facts, slot: Slot) -> Class {
        if facts.are_alike() { Class::FIRST } else { Class::of(facts.size(slot)) }
    }

    /// The number of entries that are filed as this one is.
    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(super) fn len_of(&mut self, usage: Usage) -> &mut u32 {
        if usage.in_window() {
            &mut self.window_len
        } else {
            self.cold_margin.filed_under(usage.filed())
        }
    }

    /// Files an entry that is in no ring where its `usage` says.
    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(super) fn join(
        &mut self,
        list: &mut FrequencyList,
        facts: &Facts,
        slot: Slot,
        usage: Usage,
    ) {
        let ring = if usage.in_window() {
            self.window_weight += facts.weight(slot);
            HEAD
        } else {
            self.classes.bucket_for(list, usage.filed(), Self::class(facts, slot))
        };
        list.marks[slot] = usage.mark(self.epoch);
        list.push_newest(ring, slot);
        *self.len_of(usage) += 1;
    }

    /// Takes an entry out of its ring. `size` is the one that it was filed with.
    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(super) fn detach(
        &mut self,
        list: &mut FrequencyList,
        slot: Slot,
        usage: Usage,
        size: Size,
    ) {
        // After the epoch has wrapped, an entry can seem to be filed under another count than it is.
        let len = self.len_of(usage);
        *len = len.saturating_sub(1);
        if usage.in_window() {
            self.window_weight -= size.weight;
        }
        if list.detach(slot) {
            self.classes.note_closed(list, Class::of(size));
        }
    }

    #[inline(never)]
    pub(super) fn refile(
        &mut self,
        list: &mut FrequencyList,
        facts: &Facts,
        slot: Slot,
        usage: Usage,
    ) {
        self.detach(list, slot, self.usage(list, slot), facts.size(slot));
        self.join(list, facts, slot, usage);
    }

    /// The oldest entry with the lowest count of each class, and that of the window, which has no
    /// class. Each comes with the count that it is filed under.
    pub(super) fn firsts(
        &self,
        list: &FrequencyList,
    ) -> impl Iterator<Item = (Slot, u64, Reverse<Option<Class>>)> {
        let window =
            list.first_of(HEAD, TieBreak::Oldest, None).map(|slot| (slot, 0, Reverse(None)));
        let main = self.classes.heads().filter_map(|(class, head)| {
            let (slot, filed) = list.lowest(head, TieBreak::Oldest, None)?;
            Some((slot, filed, Reverse(Some(class))))
        });
        main.chain(window)
    }
}
