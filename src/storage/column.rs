//! Per-entry data that most caches never use.

use super::Slot;

/// Small, because a shard with one weighted or timed entry pays for a whole page.
const PAGE: usize = 32;

/// A value for each slot. Slots that hold the default take no memory, so a column can start
/// beside a full slab without walking it.
#[derive(Clone, Default)]
pub(crate) struct Column<T> {
    pages: Vec<Option<Box<[T; PAGE]>>>,
}

impl<T: Copy + Default + PartialEq> Column<T> {
    #[inline]
    pub(crate) fn get(&self, slot: Slot) -> T {
        match self.pages.get(slot.position() / PAGE) {
            Some(Some(page)) => page[slot.position() % PAGE],
            _ => T::default(),
        }
    }

    pub(crate) fn get_mut(&mut self, slot: Slot) -> &mut T {
        let page = slot.position() / PAGE;
        if page >= self.pages.len() {
            self.pages.resize_with(page + 1, || None);
        }
        let page = self.pages[page].get_or_insert_with(|| Box::new([T::default(); PAGE]));
        &mut page[slot.position() % PAGE]
    }

    /// Sets a slot's value and returns the one before.
    #[inline]
    pub(crate) fn replace(&mut self, slot: Slot, value: T) -> T {
        let old = self.get(slot);
        if old != value {
            *self.get_mut(slot) = value;
        }
        old
    }

    /// Follows [`Slab::swap_remove`](super::Slab::swap_remove), where `last` was the last slot.
    #[inline]
    pub(crate) fn swap_remove(&mut self, slot: Slot, last: Slot) -> T {
        let moved = self.replace(last, T::default());
        let removed = if slot == last { moved } else { self.replace(slot, moved) };
        self.pages.truncate(last.position() / PAGE + 1);
        if self.pages.len() < self.pages.capacity() / 8 {
            self.pages.shrink_to_fit();
        }
        removed
    }
}
