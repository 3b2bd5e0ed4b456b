//! The weights of one shard's entries.

use std::mem;

use crate::storage::{Slab, Slot};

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

/// Nothing is stored until an entry weighs more than 1, so a cache without a weigher stores none.
#[derive(Clone, Default)]
pub(crate) struct Weights(Option<Box<Stored>>);

#[derive(Clone)]
struct Stored {
    by_slot: Slab<usize>,
    total: usize,
}

impl Stored {
    #[cold]
    fn ones(len: usize) -> Box<Self> {
        let mut by_slot = Slab::new();
        (0..len).for_each(|_| _ = by_slot.push(1));
        Box::new(Self { by_slot, total: len })
    }
}

impl Weights {
    /// Whether no entry has ever weighed more than 1.
    #[inline(always)]
    pub(crate) fn are_all_one(&self) -> bool {
        self.0.is_none()
    }

    #[inline(always)]
    pub(crate) fn class(&self, slot: Slot) -> SizeClass {
        match &self.0 {
            None => SizeClass::LIGHTEST,
            Some(stored) => SizeClass::of(stored.by_slot[slot]),
        }
    }

    #[inline(always)]
    pub(crate) fn get(&self, slot: Slot) -> usize {
        match &self.0 {
            None => 1,
            Some(stored) => stored.by_slot[slot],
        }
    }

    /// The weight of all `len` entries.
    #[inline(always)]
    pub(crate) fn total(&self, len: usize) -> usize {
        self.0.as_ref().map_or(len, |stored| stored.total)
    }

    /// Changes the weight of one of `len` entries.
    #[inline(always)]
    pub(crate) fn set(&mut self, slot: Slot, weight: usize, len: usize) {
        if let Some(stored) = self.stored_for(weight, len) {
            stored.total -= mem::replace(&mut stored.by_slot[slot], weight);
            stored.total += weight;
        }
    }

    /// Adds the weight of a new last slot.
    #[inline(always)]
    pub(crate) fn push(&mut self, slot: Slot, weight: usize) {
        if let Some(stored) = self.stored_for(weight, slot.position()) {
            stored.by_slot.push(weight);
            stored.total += weight;
        }
    }

    /// See [`Slab::swap_remove`].
    #[inline(always)]
    pub(crate) fn swap_remove(&mut self, slot: Slot) {
        if let Some(stored) = &mut self.0 {
            stored.total -= stored.by_slot.swap_remove(slot);
        }
    }

    /// The weights of `len` entries, unless all of them and this one are 1.
    #[inline(always)]
    fn stored_for(&mut self, weight: usize, len: usize) -> Option<&mut Stored> {
        if self.are_all_one() && weight != 1 {
            self.0 = Some(Stored::ones(len));
        }
        self.0.as_deref_mut()
    }
}
