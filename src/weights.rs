//! The weights of one shard's entries.

use std::mem;

use crate::storage::{Slab, Slot, prefetch};

/// The weights from one power of two up to the next.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct SizeClass(pub(crate) u8);

impl SizeClass {
    /// That of weight 1, and so of every entry in a cache without a weigher.
    pub(crate) const LIGHTEST: Self = Self(0);
    pub(crate) const HEAVIEST: Self = Self(usize::BITS as u8 - 1);

    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(crate) fn of(weight: usize) -> Self {
        Self((weight | 1).ilog2() as u8)
    }

    /// Its place in an array of all classes. The remainder only spares a bounds check.
    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(crate) fn position(self) -> usize {
        usize::from(self.0) % usize::BITS as usize
    }
}

/// Whether a cache has a weigher.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Weighing {
    AllOne,
    ByWeigher,
}

/// A cache without a weigher stores none.
#[derive(Clone)]
pub(crate) struct Weights(Option<Box<Stored>>);

#[derive(Clone)]
struct Stored {
    by_slot: Slab<usize>,
    total: usize,
}

impl Weights {
    pub(crate) fn new(weighing: Weighing) -> Self {
        let stored = || Box::new(Stored { by_slot: Slab::new(), total: 0 });
        Self((weighing == Weighing::ByWeigher).then(stored))
    }

    pub(crate) fn weighing(&self) -> Weighing {
        if self.are_all_one() { Weighing::AllOne } else { Weighing::ByWeigher }
    }

    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(crate) fn are_all_one(&self) -> bool {
        self.0.is_none()
    }

    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(crate) fn class(&self, slot: Slot) -> SizeClass {
        match &self.0 {
            None => SizeClass::LIGHTEST,
            Some(stored) => SizeClass::of(stored.by_slot[slot]),
        }
    }

    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(crate) fn get(&self, slot: Slot) -> usize {
        match &self.0 {
            None => 1,
            Some(stored) => stored.by_slot[slot],
        }
    }

    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(crate) fn prefetch(&self, slot: Slot) {
        if let Some(stored) = &self.0 {
            prefetch(&stored.by_slot[slot]);
        }
    }

    /// The weight of all `len` entries.
    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(crate) fn total(&self, len: usize) -> usize {
        self.0.as_ref().map_or(len, |stored| stored.total)
    }

    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(crate) fn set(&mut self, slot: Slot, weight: usize) {
        if let Some(stored) = &mut self.0 {
            stored.total -= mem::replace(&mut stored.by_slot[slot], weight);
            stored.total += weight;
        }
    }

    /// Adds the weight of a new last slot.
    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(crate) fn push(&mut self, weight: usize) {
        if let Some(stored) = &mut self.0 {
            stored.by_slot.push(weight);
            stored.total += weight;
        }
    }

    /// See [`Slab::swap_remove`].
    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(crate) fn swap_remove(&mut self, slot: Slot) {
        if let Some(stored) = &mut self.0 {
            stored.total -= stored.by_slot.swap_remove(slot);
        }
    }
}
