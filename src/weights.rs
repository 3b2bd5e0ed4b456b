//! The weights of one shard's entries.

use crate::storage::{Column, Slot};

/// Only the weight above 1 is stored, so a cache without a weigher stores none.
#[derive(Clone, Default)]
pub(crate) struct Weights(Option<Box<Extra>>);

#[derive(Clone, Default)]
struct Extra {
    by_slot: Column<usize>,
    total: usize,
}

impl Weights {
    #[inline]
    pub(crate) fn get(&self, slot: Slot) -> usize {
        self.0.as_ref().map_or(0, |extra| extra.by_slot.get(slot)) + 1
    }

    /// The weight of all `len` entries.
    pub(crate) fn total(&self, len: usize) -> usize {
        self.0.as_ref().map_or(0, |extra| extra.total) + len
    }

    #[inline]
    pub(crate) fn set(&mut self, slot: Slot, weight: usize) {
        if weight != self.get(slot) {
            let extra = self.0.get_or_insert_default();
            extra.total -= extra.by_slot.replace(slot, weight - 1);
            extra.total += weight - 1;
        }
    }

    /// See [`Column::swap_remove`].
    pub(crate) fn swap_remove(&mut self, slot: Slot, last: Slot) -> usize {
        let Some(extra) = &mut self.0 else { return 1 };
        let removed = extra.by_slot.swap_remove(slot, last);
        extra.total -= removed;
        removed + 1
    }
}
