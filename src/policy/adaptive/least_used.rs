//! The entry with the lowest count under the adaptive policy, whatever its weight. A hit may leave an
//! entry in a bucket below its count, so this takes some sorting first.

use super::{Adaptive, SORT_STEPS};
use crate::frequency_list::{FrequencyList, HEAD};
use crate::policy::TieBreak;
use crate::policy::usage::Usage;
use crate::storage::Slot;

impl Adaptive {
    /// Refiles until the first of the window is unread and the first of main is in place, which
    /// makes [`Self::least_used`] exact. False if it has to be called again.
    pub(in crate::policy) fn try_sort(&mut self, list: &mut FrequencyList) -> bool {
        for _ in 0..SORT_STEPS {
            let misplaced =
                Self::firsts(list).find(|&(slot, filed)| self.count(list, slot) > filed.max(1));
            let Some((slot, _)) = misplaced else { return true };
            self.rejoin(list, slot, Usage::main(self.usage(list, slot).count()));
        }
        false
    }

    pub(in crate::policy) fn least_used(&self, list: &FrequencyList) -> Option<Slot> {
        Self::firsts(list).map(|(slot, _)| slot).min_by_key(|&slot| self.count(list, slot))
    }

    /// The first of each size class and the first of the window, each with its ring's count.
    fn firsts(list: &FrequencyList) -> impl Iterator<Item = (Slot, u64)> {
        let window = list.first_of(HEAD, TieBreak::Oldest, None).map(|slot| (slot, 0));
        list.classes()
            .filter_map(|(_, head)| list.lowest(head, TieBreak::Oldest, None))
            .chain(window)
    }
}
