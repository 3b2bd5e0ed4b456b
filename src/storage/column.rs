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

/// A value for each slot. Slots that hold the default take no memory, so a column can start
/// beside a full slab without walking it.
#[derive(Clone, Default)]
pub(crate) struct Column<T> {
    pages: Vec<Option<Box<[T; PAGE]>>>,
}

impl<T: Copy + Default + PartialEq> Column<T> {
    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(crate) fn get(&self, slot: Slot) -> T {
        match self.pages.get(slot.position() / PAGE) {
            Some(Some(page)) => page[slot.position() % PAGE],
            _ => T::default(),
        }
    }

    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(crate) fn prefetch(&self, slot: Slot) {
        if let Some(Some(page)) = self.pages.get(slot.page()) {
            prefetch(&page[slot.position() % PAGE]);
        }
    }

    /// True only if every slot has the default.
    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(crate) fn is_unused(&self) -> bool {
        self.pages.is_empty()
    }

    /// The slots of a page with their values, or none if all have always had the default.
    #[inline]
    pub(crate) fn page(&self, page: usize) -> impl Iterator<Item = (Slot, T)> {
        let values =
            self.pages.get(page).and_then(Option::as_deref).map_or(&[][..], |values| values);
        values.iter().enumerate().map(move |(at, &value)| (Slot::new(page * PAGE + at), value))
    }

    /// `None` for a slot whose page has only ever had the default.
    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(crate) fn stored_mut(&mut self, slot: Slot) -> Option<&mut T> {
        Some(&mut self.pages.get_mut(slot.page())?.as_mut()?[slot.position() % PAGE])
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
        if self.pages.len() > last.page() + 1 {
            self.truncate(last.page() + 1);
        }
    }

    #[cold]
    fn truncate(&mut self, pages: usize) {
        self.pages.truncate(pages);
        if pages < self.pages.capacity() / 8 {
            self.pages.shrink_to_fit();
        }
    }
}
