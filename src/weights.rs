//! The weights of one shard's entries.

use crate::storage::{Column, Slot};

/// The weights from one power of two up to the next.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct SizeClass(pub(crate) u8);

impl SizeClass {
    /// That of weight 1, and so of every entry in a cache without a weigher.
    pub(crate) const LIGHTEST: Self = Self(0);
    pub(crate) const HEAVIEST: Self = Self(usize::BITS as u8 - 1);

    #[inline(always)]
    pub(crate) fn of(weight: usize) -> Self {
        Self((weight | 1).ilog2() as u8)
    }
}

/// Only the weight above 1 is stored, so a cache without a weigher stores none.
#[derive(Clone, Default)]
pub(crate) struct Weights(Option<Box<Extra>>);

#[derive(Clone, Default)]
struct Extra {
    by_slot: Column<usize>,
    total: usize,
}

impl Weights {
    /// Whether no entry has ever weighed more than 1.
    #[inline(always)]
    pub(crate) fn are_all_one(&self) -> bool {
        self.0.is_none()
    }

    #[inline(always)]
    pub(crate) fn class(&self, slot: Slot) -> SizeClass {
        if self.are_all_one() { SizeClass::LIGHTEST } else { SizeClass::of(self.get(slot)) }
    }

    #[inline(always)]
    pub(crate) fn get(&self, slot: Slot) -> usize {
        self.0.as_ref().map_or(0, |extra| extra.by_slot.get(slot)) + 1
    }

    /// The weight of all `len` entries.
    pub(crate) fn total(&self, len: usize) -> usize {
        self.0.as_ref().map_or(0, |extra| extra.total) + len
    }

    #[inline(always)]
    pub(crate) fn set(&mut self, slot: Slot, weight: usize) {
        if weight != 1 || !self.are_all_one() {
            let extra = self.0.get_or_insert_default();
            extra.total -= extra.by_slot.replace(slot, weight - 1);
            extra.total += weight - 1;
        }
    }

    /// See [`Column::swap_remove`].
    pub(crate) fn swap_remove(&mut self, slot: Slot, last: Slot) {
        if let Some(extra) = &mut self.0 {
            extra.total -= extra.by_slot.swap_remove(slot, last);
        }
    }
}
