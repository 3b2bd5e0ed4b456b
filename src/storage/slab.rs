//! Dense storage for entries.

use crate::hint::cold_path;
use std::mem;
use std::ops::{Index, IndexMut};

/// Growing moves one page at most, which bounds the pause.
const PAGE: usize = 4096;

/// An entry's position in its shard's slab.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Slot(pub(super) u32);

impl Slot {
    /// Links keep the top bit for anchors.
    pub(crate) const LIMIT: usize = 1 << 31;

    #[inline]
    pub(crate) fn new(position: usize) -> Self {
        debug_assert!(position < Self::LIMIT);
        Self(position as u32)
    }

    #[inline]
    pub(crate) fn position(self) -> usize {
        self.0 as usize
    }
}

/// A vector in pages. It has no holes, so its memory follows its length.
#[repr(C)] // What a hit reads comes first.
pub(crate) struct Slab<T> {
    /// The last page, and in most shards the only one.
    tail: Vec<T>,
    /// The number of items in `full`. With it, one comparison finds an item of the tail.
    tail_start: usize,
    full: Box<[Box<[T; PAGE]>]>,
}

impl<T> Slab<T> {
    pub(crate) fn new() -> Self {
        Self { tail: Vec::new(), tail_start: 0, full: Box::default() }
    }

    #[inline]
    pub(crate) fn len(&self) -> usize {
        self.tail_start + self.tail.len()
    }

    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(crate) fn push(&mut self, item: T) -> Slot {
        let slot = Slot::new(self.len());
        // A vector of zero-sized items has no limit to its capacity.
        if self.tail.len() == self.tail.capacity().min(PAGE) {
            self.grow();
        }
        self.tail.push(item);
        slot
    }

    #[cold]
    fn grow(&mut self) {
        if self.tail.len() == PAGE {
            let page = mem::take(&mut self.tail).try_into().ok();
            self.edit_full(|full| full.extend(page));
        }
        self.tail.reserve_exact(slack(self.len()).min(PAGE - self.tail.len()));
    }

    /// Removes an item, and moves the last one into its slot.
    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(crate) fn swap_remove(&mut self, slot: Slot) -> T {
        // An emptied tail stays until now, so that a removal and a push allocate nothing.
        if self.tail.is_empty() {
            let page: Box<[T]> = self.edit_full(Vec::pop).expect("the slot is occupied");
            self.tail = page.into_vec();
        }
        let last = self.tail.pop().expect("the tail was just refilled");
        let len = self.len();
        if self.tail.capacity() - self.tail.len() > 4 * slack(len) {
            cold_path();
            self.tail.shrink_to(self.tail.len() + slack(len));
        }
        if slot.position() == len { last } else { mem::replace(&mut self[slot], last) }
    }

    #[cold]
    fn edit_full<R>(&mut self, edit: impl FnOnce(&mut Vec<Box<[T; PAGE]>>) -> R) -> R {
        let mut full = mem::take(&mut self.full).into_vec();
        let result = edit(&mut full);
        (self.tail_start, self.full) = (full.len() * PAGE, full.into());
        result
    }

    pub(crate) fn into_items(self) -> impl Iterator<Item = T> {
        self.full.into_iter().flat_map(|page| (page as Box<[T]>).into_vec()).chain(self.tail)
    }
}

/// The derived one would build each page on the stack.
impl<T: Clone> Clone for Slab<T> {
    fn clone(&self) -> Self {
        let full = self.full.iter().flat_map(|page| page.to_vec().try_into().ok()).collect();
        Self { tail: self.tail.clone(), tail_start: self.tail_start, full }
    }
}

/// The spare room to keep for `len` items. Doubling would leave a third of the memory unused.
fn slack(len: usize) -> usize {
    len / 16 + 4
}

// `cold_path` only lays out the tail as the straight way. Both ways cost about the same.
impl<T> Index<Slot> for Slab<T> {
    type Output = T;

    #[cfg_attr(not(debug_assertions), inline(always))]
    fn index(&self, slot: Slot) -> &T {
        let at = slot.position();
        if let Some(item) = self.tail.get(at.wrapping_sub(self.tail_start)) {
            return item;
        }
        cold_path();
        &self.full[at / PAGE][at % PAGE]
    }
}

impl<T> IndexMut<Slot> for Slab<T> {
    #[cfg_attr(not(debug_assertions), inline(always))]
    fn index_mut(&mut self, slot: Slot) -> &mut T {
        let at = slot.position();
        if let Some(item) = self.tail.get_mut(at.wrapping_sub(self.tail_start)) {
            return item;
        }
        cold_path();
        &mut self.full[at / PAGE][at % PAGE]
    }
}

#[cfg(all(test, not(sharded_lfu_loom)))]
mod tests {
    use super::*;

    #[test]
    fn acts_like_a_vec_across_pages_and_gives_memory_back() {
        let (mut slab, mut model) = (Slab::new(), Vec::new());
        for item in 0..3 * PAGE + 5 {
            assert_eq!(slab.push(item), Slot::new(model.len()));
            model.push(item);
        }
        assert!(slab.clone().into_items().eq(model.clone()));
        while !model.is_empty() {
            let at = model.len() * 7919 % 10_007 % model.len();
            assert_eq!(slab.swap_remove(Slot::new(at)), model.swap_remove(at));
            assert_eq!(slab.len(), model.len());
        }
        assert!(slab.full.is_empty());
        assert!(slab.tail.capacity() <= 16);
    }
}
