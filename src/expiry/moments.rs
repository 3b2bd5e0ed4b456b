//! A moment for each entry of a shard, in eight bytes.

use std::hint::{black_box, select_unpredictable};
use std::time::Duration;

use super::Stamp;
use crate::hint::cold_path;
use crate::storage::{Column, Slot};

#[derive(Clone, Default)]
#[repr(C)] // What a hit reads comes first.
pub(super) struct Moments {
    /// Each stamp with its bits inverted, so that "never" is zero and takes no memory.
    inverted: Column<u64>,
    /// The moments that are too far off for a stamp to tell.
    far: Column<Option<Duration>>,
}

impl Moments {
    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(super) fn stamp(&self, slot: Slot) -> Stamp {
        Stamp(!self.inverted.get(slot))
    }

    #[inline]
    pub(super) fn get(&self, slot: Slot) -> Option<Duration> {
        self.stamp(slot).exact().or_else(|| self.far.get(slot))
    }

    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(super) fn prefetch(&self, slot: Slot) {
        self.inverted.prefetch(slot);
    }

    /// Returns the stamp that the slot had, and the one that it has now.
    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(super) fn set(&mut self, slot: Slot, moment: Option<Duration>) -> (Stamp, Stamp) {
        if moment.is_none() && self.inverted.is_unused() {
            return (Stamp::NEVER, Stamp::NEVER);
        }
        let stamp = moment.map_or(Stamp::NEVER, Stamp::of);
        let before = Stamp(!self.inverted.replace(slot, !stamp.0));
        if stamp == Stamp::FAR || before == Stamp::FAR {
            cold_path();
            self.far.replace(slot, moment.filter(|_| stamp == Stamp::FAR));
        }
        (before, stamp)
    }

    /// Moves a slot's moment to one that a stamp can tell, if it has one and that is later. Otherwise it
    /// writes nothing, so that a hot entry's cache line stays shared between cores.
    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(super) fn raise(&mut self, slot: Slot, to: Stamp) {
        debug_assert!(to < Stamp::FAR);
        if let Some(inverted) = self.inverted.stored_mut(slot) {
            // No processor could predict a branch here, so an unwanted write goes to a dummy.
            let mut dummy = 0;
            *select_unpredictable(*inverted > !to.0, inverted, black_box(&mut dummy)) = !to.0;
        }
    }

    /// See [`Column::swap_remove`].
    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(super) fn swap_remove(&mut self, slot: Slot, last: Slot) {
        self.inverted.swap_remove(slot, last);
        self.far.swap_remove(slot, last);
    }

    /// The earliest moment in a page of the column, and its slot.
    pub(super) fn earliest_in(&self, page: usize) -> Option<(Duration, Slot)> {
        let (slot, inverted) = self.inverted.page(page).max_by_key(|&(_, inverted)| inverted)?;
        match Stamp(!inverted).exact() {
            Some(moment) => Some((moment, slot)),
            None => self.far.page(page).filter_map(|(slot, moment)| Some((moment?, slot))).min(),
        }
    }
}
