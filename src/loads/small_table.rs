//! A hash table that keeps one item inline.

use hashbrown::HashTable;

use crate::hash::KeyHash;

/// An empty table with room for more items than this gives its memory back.
const IDLE_CAPACITY: usize = 16;

/// A shard seldom has two loads at once, and the first costs no probing and no other cache line.
pub(super) struct SmallTable<T> {
    first: Option<T>,
    rest: HashTable<T>,
}

impl<T> SmallTable<T> {
    pub(super) fn new() -> Self {
        Self { first: None, rest: HashTable::new() }
    }

    #[inline]
    pub(super) fn len(&self) -> usize {
        usize::from(self.first.is_some()) + self.rest.len()
    }

    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(super) fn insert(&mut self, item: impl FnOnce() -> T, hash_of: impl Fn(&T) -> KeyHash) {
        match &mut self.first {
            // It is made here, so that it is written straight into its place.
            first @ None => _ = first.insert(item()),
            Some(_) => self.insert_in_rest(item(), hash_of),
        }
    }

    #[inline(never)]
    fn insert_in_rest(&mut self, item: T, hash_of: impl Fn(&T) -> KeyHash) {
        self.rest.insert_unique(hash_of(&item).widened(), item, |item| hash_of(item).widened());
    }

    /// `is_match` may be shown an item with any hash.
    #[inline]
    pub(super) fn find_mut(
        &mut self,
        hash: KeyHash,
        is_match: impl Fn(&T) -> bool,
    ) -> Option<&mut T> {
        match &mut self.first {
            Some(first) if is_match(first) => Some(first),
            _ if self.rest.is_empty() => None,
            _ => self.rest.find_mut(hash.widened(), is_match),
        }
    }

    /// Returns only what `keep` takes from the item, which saves moving the whole of it.
    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(super) fn remove<R>(
        &mut self,
        hash: KeyHash,
        is_match: impl Fn(&T) -> bool,
        keep: impl Fn(T) -> R,
    ) -> Option<R> {
        match &self.first {
            Some(first) if is_match(first) => self.first.take().map(keep),
            _ => self.remove_from_rest(hash, is_match).map(keep),
        }
    }

    #[inline(never)]
    fn remove_from_rest(&mut self, hash: KeyHash, is_match: impl Fn(&T) -> bool) -> Option<T> {
        let (item, _) = self.rest.find_entry(hash.widened(), is_match).ok()?.remove();
        if self.rest.is_empty() && self.rest.capacity() > IDLE_CAPACITY {
            self.rest = HashTable::new();
        }
        Some(item)
    }

    pub(super) fn iter_mut(&mut self) -> impl Iterator<Item = &mut T> {
        self.first.iter_mut().chain(&mut self.rest)
    }
}

#[cfg(all(test, not(sharded_lfu_loom)))]
mod tests {
    use super::*;

    #[test]
    fn only_the_room_of_a_burst_is_given_back() {
        for (burst, keeps_room) in [(2, true), (1000, false)] {
            let mut table = SmallTable::new();
            (0..burst).for_each(|item| table.insert(|| item, |&item| KeyHash(item)));
            for item in 0..burst {
                assert_eq!(table.len(), (burst - item) as usize);
                assert_eq!(
                    table.remove(KeyHash(item), |&other| other == item, |it| it),
                    Some(item)
                );
            }
            assert_eq!(table.rest.capacity() > 0, keeps_room);
        }
    }
}
