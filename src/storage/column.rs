//! Per-entry data that most caches never use.

use std::mem;

use super::{Slot, prefetch};

/// Small, because a shard with one timed entry pays for a whole page.
const PAGE: usize = 32;

impl Slot {
    /// The number of the page that holds this slot, in any column.
    #[inline]
    pub(crate) fn page(self) -> usize {
        self.position() / PAGE
    }

    #[inline]
    pub(crate) fn starts_page(self) -> bool {
        self.position().is_multiple_of(PAGE)
    }
}

/// The most that the dense part of a column takes. Growing may move all of it, so this bounds the pause.
const DENSE_BYTES: usize = 256 * 1024;

/// A value for each slot. Pages whose slots all hold the default take no memory, so a column can start
/// beside a full slab without walking it.
#[derive(Clone, Default)]
#[repr(C)] // What most lookups read comes first.
pub(crate) struct Column<T> {
    /// The first pages, for as long as they were needed in order, as they are when every entry has a
    /// value. A lookup then waits for memory only once.
    dense: Vec<T>,
    /// The pages after those.
    sparse: Vec<Option<Box<[T; PAGE]>>>,
}

impl<T: Copy + Default + PartialEq> Column<T> {
    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(crate) fn get(&self, slot: Slot) -> T {
        self.stored(slot).copied().unwrap_or_default()
    }

    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(crate) fn prefetch(&self, slot: Slot) {
        self.stored(slot).into_iter().for_each(prefetch);
    }

    /// True only if every slot has the default.
    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(crate) fn is_unused(&self) -> bool {
        self.dense.is_empty() && self.sparse.is_empty()
    }

    /// The slots of a page with their values, or none if all have always had the default.
    #[inline]
    pub(crate) fn page(&self, page: usize) -> impl Iterator<Item = (Slot, T)> {
        let dense = self.dense.as_chunks().0;
        let values = dense.get(page).or_else(|| self.sparse.get(page - dense.len())?.as_deref());
        let values = values.map_or(&[][..], |values| values);
        values.iter().enumerate().map(move |(at, &value)| (Slot::new(page * PAGE + at), value))
    }

    #[cfg_attr(not(debug_assertions), inline(always))]
    fn stored(&self, slot: Slot) -> Option<&T> {
        let Some(at) = slot.position().checked_sub(self.dense.len()) else {
            return self.dense.get(slot.position());
        };
        Some(&self.sparse.get(at / PAGE)?.as_ref()?[at % PAGE])
    }

    /// `None` for a slot whose page has only ever had the default.
    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(crate) fn stored_mut(&mut self, slot: Slot) -> Option<&mut T> {
        let Some(at) = slot.position().checked_sub(self.dense.len()) else {
            return self.dense.get_mut(slot.position());
        };
        Some(&mut self.sparse.get_mut(at / PAGE)?.as_mut()?[at % PAGE])
    }

    pub(crate) fn get_mut(&mut self, slot: Slot) -> &mut T {
        if self.stored(slot).is_none() {
            self.add_page(slot.page() - self.dense.len() / PAGE);
        }
        self.stored_mut(slot).expect("its page exists")
    }

    /// Adds the page that is this many after the dense ones.
    #[cold]
    fn add_page(&mut self, page: usize) {
        let len = self.dense.len();
        if page == 0 && self.sparse.is_empty() && len * size_of::<T>() < DENSE_BYTES {
            if len == self.dense.capacity() {
                // Doubling would leave a third of the memory unused.
                self.dense.reserve_exact((len / 16 + 1).next_multiple_of(PAGE));
            }
            self.dense.resize(len + PAGE, T::default());
        } else {
            self.sparse.resize_with(self.sparse.len().max(page + 1), || None);
            self.sparse[page] = Some(Box::new([T::default(); PAGE]));
        }
    }

    /// Sets a slot's value and returns the one before.
    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(crate) fn replace(&mut self, slot: Slot, value: T) -> T {
        match self.stored_mut(slot) {
            Some(stored) => mem::replace(stored, value),
            _ if value == T::default() => value,
            _ => mem::replace(self.get_mut(slot), value),
        }
    }

    /// Follows [`Slab::swap_remove`](super::Slab::swap_remove), where `last` was the last slot.
    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(crate) fn swap_remove(&mut self, slot: Slot, last: Slot) {
        if self.is_unused() {
            return;
        }
        let moved = self.replace(last, T::default());
        if slot != last {
            self.replace(slot, moved);
        }
        if self.dense.len() / PAGE + self.sparse.len() > last.page() + 1 {
            self.truncate(last.page() + 1);
        }
    }

    #[cold]
    fn truncate(&mut self, pages: usize) {
        self.sparse.truncate(pages.saturating_sub(self.dense.len() / PAGE));
        if self.sparse.len() < self.sparse.capacity() / 8 {
            self.sparse.shrink_to_fit();
        }
        self.dense.truncate(pages * PAGE);
        if self.dense.len() + self.dense.len() / 4 + PAGE < self.dense.capacity() {
            self.dense.shrink_to_fit();
        }
    }
}

#[cfg(all(test, not(sharded_lfu_loom)))]
mod tests {
    use super::*;

    /// So large that the dense part ends after a few pages.
    type Value = [[u64; 32]; 4];

    fn value(number: usize) -> Value {
        [[number as u64; 32]; 4]
    }

    #[test]
    fn acts_like_a_vec_whether_its_pages_are_needed_in_order_or_not() {
        let len = 3 * DENSE_BYTES / size_of::<Value>();
        for (first, step) in [(0, 1), (0, 33), (0, 100), (40, 1)] {
            let (mut column, mut model) = (Column::default(), vec![0; len]);
            for at in (first..len).step_by(step).chain([70, 0]) {
                assert!(column.replace(Slot::new(at), value(at + 1)) == value(model[at]));
                model[at] = at + 1;
            }
            assert_eq!(column.dense.is_empty(), first > 0);
            assert!(size_of_val(&*column.dense) <= DENSE_BYTES);
            while let Some(last) = model.len().checked_sub(1) {
                let at = last * 7919 % 10_007 % model.len();
                assert!(column.get(Slot::new(at)) == value(model[at]));
                let page = column.page(at / PAGE).filter(|&(_, it)| it != value(0));
                let expected = model.chunks(PAGE).nth(at / PAGE).unwrap().iter();
                assert!(
                    page.map(|(_, it)| it).eq(expected.filter(|&&it| it > 0).map(|&it| value(it)))
                );
                column.swap_remove(Slot::new(at), Slot::new(last));
                model.swap_remove(at);
            }
            assert!(column.dense.capacity() <= 2 * PAGE && column.sparse.capacity() < 16);
        }
    }
}
