//! Dense storage for entries.

use std::mem;
use std::ops::{Index, IndexMut};

use crate::hint::cold_path;

/// Growing moves one page at most, which bounds the pause.
const PAGE_BYTES: usize = 256 * 1024;

/// With fewer items in a page, a slab of large ones would have a long list of pages.
const MIN_PAGE_LEN: usize = 256;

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
    /// Most shards have no other page, and one comparison finds an item of this one.
    first: Vec<T>,
    later: Option<Box<Pages<T>>>,
}

/// The last may be empty, so that a removal and a push allocate nothing.
#[derive(Clone)]
struct Pages<T>(Vec<Vec<T>>);

impl<T> Slab<T> {
    /// The number of items in a page, which is a power of two.
    const PAGE: usize = {
        let fitting = PAGE_BYTES / size_of::<T>().next_power_of_two();
        if fitting > MIN_PAGE_LEN { fitting } else { MIN_PAGE_LEN }
    };

    pub(crate) fn new() -> Self {
        Self { first: Vec::new(), later: None }
    }

    #[inline]
    pub(crate) fn len(&self) -> usize {
        match self.later() {
            [] => self.first.len(),
            later @ [.., last] => later.len() * Self::PAGE + last.len(),
        }
    }

    #[inline]
    fn later(&self) -> &[Vec<T>] {
        self.later.as_ref().map_or(&[], |later| &later.0)
    }

    #[inline]
    pub(crate) fn push(&mut self, item: T) {
        let mut last = self.last_page();
        // A vector of zero-sized items has no limit to its capacity.
        if last.len() == last.capacity().min(Self::PAGE) {
            self.grow();
            last = self.last_page();
        }
        last.push(item);
    }

    #[cold]
    fn grow(&mut self) {
        if self.last_page().len() == Self::PAGE {
            self.later.get_or_insert_with(|| Box::new(Pages(Vec::new()))).0.push(Vec::new());
        }
        let (slack, last) = (slack(self.len()), self.last_page());
        last.reserve_exact(slack.min(Self::PAGE - last.len()));
    }

    /// Removes an item, and moves the last one into its slot.
    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(crate) fn swap_remove(&mut self, slot: Slot) -> T {
        if self.later.is_none()
            && self.first.capacity() - self.first.len() < 4 * slack(self.first.len())
        {
            return self.first.swap_remove(slot.position());
        }
        self.swap_remove_and_shrink(slot)
    }

    #[inline(never)]
    fn swap_remove_and_shrink(&mut self, slot: Slot) -> T {
        if self.last_page().is_empty() {
            self.drop_last_page();
        }
        let len = self.len() - 1;
        let (slack, page) = (slack(len), self.last_page());
        let last = page.pop().expect("the slot is occupied");
        if page.capacity() - page.len() >= 4 * slack {
            cold_path();
            page.shrink_to(page.len() + slack);
        }
        if slot.position() == len { last } else { mem::replace(&mut self[slot], last) }
    }

    #[inline]
    fn last_page(&mut self) -> &mut Vec<T> {
        self.later.as_mut().and_then(|later| later.0.last_mut()).unwrap_or(&mut self.first)
    }

    #[cold]
    fn drop_last_page(&mut self) {
        self.later.take_if(|later| later.0.pop().is_some() && later.0.is_empty());
    }

    pub(crate) fn into_items(self) -> impl Iterator<Item = T> {
        self.first.into_iter().chain(self.later.into_iter().flat_map(|later| later.0).flatten())
    }
}

/// The spare room to keep for `len` items. Doubling would leave a third of the memory unused.
fn slack(len: usize) -> usize {
    len / 16 + 4
}

// `cold_path` only lays out the first page as the straight way. The others cost a few instructions more.
impl<T> Index<Slot> for Slab<T> {
    type Output = T;

    #[cfg_attr(not(debug_assertions), inline(always))]
    fn index(&self, slot: Slot) -> &T {
        let at = slot.position();
        if let Some(item) = self.first.get(at) {
            return item;
        }
        cold_path();
        &self.later()[at / Self::PAGE - 1][at % Self::PAGE]
    }
}

impl<T> IndexMut<Slot> for Slab<T> {
    #[cfg_attr(not(debug_assertions), inline(always))]
    fn index_mut(&mut self, slot: Slot) -> &mut T {
        let at = slot.position();
        if let Some(item) = self.first.get_mut(at) {
            return item;
        }
        cold_path();
        &mut self.later.as_mut().expect("the slot is occupied").0[at / Self::PAGE - 1]
            [at % Self::PAGE]
    }
}

#[cfg(all(test, not(sharded_lfu_loom)))]
mod tests {
    use super::*;

    #[test]
    fn acts_like_a_vec_across_pages_and_gives_memory_back() {
        let (mut slab, mut model) = (Slab::new(), Vec::new());
        for item in 0..3 * Slab::<usize>::PAGE + 5 {
            slab.push(item);
            model.push(item);
        }
        assert!(slab.clone().into_items().eq(model.clone()));
        while !model.is_empty() {
            let at = model.len() * 7919 % 10_007 % model.len();
            assert_eq!(slab.swap_remove(Slot::new(at)), model.swap_remove(at));
            assert_eq!(slab.len(), model.len());
        }
        assert!(slab.later.is_none());
        assert!(slab.first.capacity() <= 16);
    }
}
