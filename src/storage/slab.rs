//! Dense storage for entries.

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
#[derive(Clone)]
#[repr(C)] // What a hit reads comes first.
pub(crate) struct Slab<T> {
    /// Holds the items while they fit one page, which saves a dependent load on every access.
    single: Vec<T>,
    /// Holds them otherwise. Every page but the last is full.
    pages: Vec<Vec<T>>,
}

impl<T> Slab<T> {
    pub(crate) const fn new() -> Self {
        Self { single: Vec::new(), pages: Vec::new() }
    }

    #[inline]
    pub(crate) fn len(&self) -> usize {
        match self.pages.last() {
            None => self.single.len(),
            Some(last) => (self.pages.len() - 1) * PAGE + last.len(),
        }
    }

    pub(crate) fn push(&mut self, item: T) -> Slot {
        let len = self.len();
        if self.last_page().len() == PAGE {
            if self.pages.is_empty() {
                self.pages.push(mem::take(&mut self.single));
            }
            self.pages.push(Vec::new());
        }
        let page = self.last_page();
        if page.len() == page.capacity() {
            page.reserve_exact(slack(len).min(PAGE - page.len()));
        }
        page.push(item);
        Slot::new(len)
    }

    /// Removes an item, and moves the last one into its slot.
    pub(crate) fn swap_remove(&mut self, slot: Slot) -> T {
        // An emptied page stays until now, so that a removal and a push allocate nothing.
        if self.pages.pop_if(|page| page.is_empty()).is_some() && self.pages.len() == 1 {
            self.single = mem::take(&mut self.pages).swap_remove(0);
        }
        let len = self.len() - 1;
        let page = self.last_page();
        let last = page.pop().expect("the slot is occupied");
        if page.capacity() - page.len() > 4 * slack(len) {
            page.shrink_to(page.len() + slack(len));
        }
        if slot.position() == len { last } else { mem::replace(&mut self[slot], last) }
    }

    pub(crate) fn into_items(self) -> impl Iterator<Item = T> {
        self.single.into_iter().chain(self.pages.into_iter().flatten())
    }

    fn last_page(&mut self) -> &mut Vec<T> {
        self.pages.last_mut().unwrap_or(&mut self.single)
    }
}

/// The spare room to keep for `len` items. Doubling would leave a third of the memory unused.
fn slack(len: usize) -> usize {
    len / 16 + 4
}

impl<T> Index<Slot> for Slab<T> {
    type Output = T;

    #[inline(always)]
    fn index(&self, slot: Slot) -> &T {
        let at = slot.position();
        if at < self.single.len() { &self.single[at] } else { &self.pages[at / PAGE][at % PAGE] }
    }
}

impl<T> IndexMut<Slot> for Slab<T> {
    #[inline(always)]
    fn index_mut(&mut self, slot: Slot) -> &mut T {
        let at = slot.position();
        if at < self.single.len() {
            &mut self.single[at]
        } else {
            &mut self.pages[at / PAGE][at % PAGE]
        }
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
        assert_eq!(slab.pages.capacity(), 0);
        assert!(slab.single.capacity() <= 16);
    }
}
