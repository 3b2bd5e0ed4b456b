//! What a shard knows about each of its entries, for a policy to read: its hash, its size, and
//! whether it is pinned.

use std::mem;

use crate::hash::KeyHash;
use crate::storage::{Column, Slab, Slot, prefetch};

/// What an entry takes from the cache, and what it would cost to lose.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) struct Size {
    /// At least 1.
    pub(crate) weight: usize,
    /// How often the square of the cost of a miss can be doubled within 128 bits. It is the same
    /// for all entries of a cache that has no costs.
    pub(crate) cheapness: u8,
}

impl Size {
    /// That of every entry in a cache whose entries are all alike.
    pub(crate) const UNIT: Self = Self { weight: 1, cheapness: 0 };

    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(crate) fn new(weight: usize, miss_cost: Option<u64>) -> Self {
        let cheapness = |cost: u64| u128::from(cost.max(1)).pow(2).leading_zeros() as u8;
        Self { weight, cheapness: miss_cost.map_or(0, cheapness) }
    }
}

/// Whether the entries of a cache can differ in size.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Sizing {
    Alike,
    ByWeight,
    ByWeightAndCost,
}

#[derive(Clone)]
pub(crate) struct Facts {
    /// A shard whose entries are all alike stores none.
    sizes: Option<Box<Sizes>>,
    hashes: Slab<KeyHash>,
    /// Made for the first entry that is pinned. The policy does not rank those, so their counts are here.
    pinned_counts: Option<Box<Column<u64>>>,
    pinned_len: u32,
    /// Whether the shard holds too few entries to choose a victim by itself.
    pub(crate) is_small: bool,
}

#[derive(Clone)]
struct Sizes {
    weights: Slab<usize>,
    total_weight: usize,
    pinned_weight: usize,
    /// The total weight of the entries that the shard has ever evicted.
    evicted_weight: u64,
    cheapness: Option<Slab<u8>>,
}

impl Facts {
    pub(crate) fn new(sizing: Sizing) -> Self {
        let cheapness = (sizing == Sizing::ByWeightAndCost).then(Slab::new);
        let sizes = Sizes {
            weights: Slab::new(),
            total_weight: 0,
            pinned_weight: 0,
            evicted_weight: 0,
            cheapness,
        };
        Self {
            sizes: (sizing != Sizing::Alike).then(|| Box::new(sizes)),
            hashes: Slab::new(),
            pinned_counts: None,
            pinned_len: 0,
            is_small: false,
        }
    }

    /// The facts of the same shard once it has been emptied.
    pub(crate) fn emptied(&self) -> Self {
        let Some(sizes) = &self.sizes else { return Self::new(Sizing::Alike) };
        let has_costs = sizes.cheapness.is_some();
        let mut emptied =
            Self::new(if has_costs { Sizing::ByWeightAndCost } else { Sizing::ByWeight });
        emptied.sizes.iter_mut().for_each(|it| it.evicted_weight = sizes.evicted_weight);
        emptied
    }

    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(crate) fn count_evicted(&mut self, weight: usize) {
        if let Some(sizes) = &mut self.sizes {
            sizes.evicted_weight = sizes.evicted_weight.saturating_add(weight as u64);
        }
    }

    /// `None` if the entries are alike, where it is the number of evictions.
    pub(crate) fn evicted_weight(&self) -> Option<u64> {
        self.sizes.as_ref().map(|sizes| sizes.evicted_weight)
    }

    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(crate) fn are_alike(&self) -> bool {
        self.sizes.is_none()
    }

    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(crate) fn len(&self) -> usize {
        self.hashes.len()
    }

    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(crate) fn total_weight(&self) -> usize {
        self.sizes.as_ref().map_or(self.len(), |sizes| sizes.total_weight)
    }

    /// The number of entries that are not pinned.
    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(crate) fn ranked_len(&self) -> usize {
        self.len() - self.pinned_len as usize
    }

    /// The weight of the entries that are not pinned.
    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(crate) fn ranked_weight(&self) -> usize {
        let sizes = self.sizes.as_ref();
        sizes.map_or(self.ranked_len(), |sizes| sizes.total_weight - sizes.pinned_weight)
    }

    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(crate) fn hash(&self, slot: Slot) -> KeyHash {
        self.hashes[slot]
    }

    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(crate) fn weight(&self, slot: Slot) -> usize {
        self.sizes.as_ref().map_or(1, |sizes| sizes.weights[slot])
    }

    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(crate) fn size(&self, slot: Slot) -> Size {
        let Some(sizes) = &self.sizes else { return Size::UNIT };
        let cheapness = if let Some(cheapness) = &sizes.cheapness { cheapness[slot] } else { 0 };
        Size { weight: sizes.weights[slot], cheapness }
    }

    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(crate) fn prefetch_weight(&self, slot: Slot) {
        self.sizes.iter().for_each(|sizes| prefetch(&sizes.weights[slot]));
    }

    /// `None` for an entry that is not pinned.
    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(crate) fn pinned_count(&self, slot: Slot) -> Option<u64> {
        Some(self.pinned_counts.as_ref()?.get(slot)).filter(|&count| count > 0)
    }

    /// Pins an entry or changes its count, which is at least 1. `None` unpins it.
    pub(crate) fn set_pinned_count(&mut self, slot: Slot, count: Option<u64>) {
        let before = self.pinned_counts.get_or_insert_default().replace(slot, count.unwrap_or(0));
        let (was_pinned, is_pinned) = (before > 0, count.is_some());
        self.pinned_len = self.pinned_len + u32::from(is_pinned) - u32::from(was_pinned);
        if let Some(sizes) = &mut self.sizes {
            sizes.pinned_weight -= usize::from(was_pinned) * sizes.weights[slot];
            sizes.pinned_weight += usize::from(is_pinned) * sizes.weights[slot];
        }
    }

    /// Gives a slot to another key, and returns the hash of the one before.
    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(crate) fn replace_hash(&mut self, slot: Slot, hash: KeyHash) -> KeyHash {
        mem::replace(&mut self.hashes[slot], hash)
    }

    /// The entry must not be pinned.
    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(crate) fn set_size(&mut self, slot: Slot, size: Size) {
        if let Some(sizes) = &mut self.sizes {
            sizes.total_weight -= mem::replace(&mut sizes.weights[slot], size.weight);
            sizes.total_weight += size.weight;
            if let Some(cheapness) = &mut sizes.cheapness {
                cheapness[slot] = size.cheapness;
            }
        }
    }

    #[inline]
    pub(crate) fn push(&mut self, hash: KeyHash, size: Size) -> Slot {
        if let Some(sizes) = &mut self.sizes {
            sizes.weights.push(size.weight);
            sizes.cheapness.iter_mut().for_each(|cheapness| cheapness.push(size.cheapness));
            sizes.total_weight += size.weight;
        }
        self.hashes.push(hash);
        Slot::new(self.len() - 1)
    }

    /// See [`Slab::swap_remove`]. The entry must not be pinned.
    #[inline]
    pub(crate) fn swap_remove(&mut self, slot: Slot) {
        if let Some(sizes) = &mut self.sizes {
            sizes.total_weight -= sizes.weights.swap_remove(slot);
            sizes.cheapness.iter_mut().for_each(|cheapness| _ = cheapness.swap_remove(slot));
        }
        if let Some(counts) = &mut self.pinned_counts {
            counts.swap_remove(slot, Slot::new(self.hashes.len() - 1));
        }
        self.hashes.swap_remove(slot);
    }
}
