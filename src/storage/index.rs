//! The map from a key's hash to its slot.

use std::hint::select_unpredictable;
use std::mem;

use super::Slot;
use super::group::{Narrow, Wide};
use super::table::{Guess, Table};
use crate::hash::KeyHash;
use crate::hint::cold_path;

/// The mean number of entries at which one more part is split off. Only one part is rehashed at
/// a time, which bounds the pause.
const PART_LEN: usize = 2048;

/// The most entries in an index of one table. That is rehashed in the order of its slots, which is
/// several times faster than the order of a part, so it can be larger for the same pause.
const SINGLE_LEN: usize = 8 * PART_LEN;

/// A table takes its tags from the hash bits below this one, and its groups from the top. Past
/// about 30 million entries the parts need those bits too, and probes slowly grow longer.
const PART_SHIFT: u32 = 8;

#[derive(Clone)]
struct Part {
    table: Table<Wide>,
    len: usize,
}

impl Part {
    fn of(slots: &[Slot], hash_of: impl Fn(Slot) -> KeyHash) -> Self {
        Self { table: Table::of(slots.iter().copied(), slots.len(), hash_of), len: slots.len() }
    }
}

/// A hash table in parts, which split and merge one at a time (linear hashing).
///
/// A small one is a single table of narrow slots, held inline to save a dependent load. It keeps no
/// length, so replacing an entry does not write the cache line that every lookup reads.
#[derive(Clone, Default)]
pub(crate) struct Index {
    single: Table<Narrow>,
    /// Empty, or two and more.
    parts: Box<[Part]>,
}

/// How far a scan has come. It counts in hash order, so it stays valid while the index changes.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Cursor(u32);

impl Cursor {
    /// With the bits reversed, every part is one contiguous range.
    pub(crate) fn at(hash: KeyHash) -> Self {
        Self(part_bits(hash).reverse_bits())
    }
}

#[inline]
fn part_bits(hash: KeyHash) -> u32 {
    hash.0 >> PART_SHIFT
}

/// Which of `parts` parts holds the hashes with these bits.
#[inline]
fn part_number(bits: u32, parts: usize) -> usize {
    // The highest bit that tells two parts apart counts only for the parts that have split on it.
    let top_bit = 1 << ((parts as u32).wrapping_sub(1) | 1).ilog2();
    let unsplit = bits & (top_bit - 1);
    let number = unsplit | (bits & top_bit);
    select_unpredictable(number < parts as u32, number, unsplit) as usize
}

impl Index {
    /// `None` in an index of one table.
    #[cfg_attr(not(debug_assertions), inline(always))]
    fn part(&self, hash: KeyHash) -> Option<&Part> {
        self.parts.get(self.number_of_part(hash)?)
    }

    #[cfg_attr(not(debug_assertions), inline(always))]
    fn part_mut(&mut self, hash: KeyHash) -> Option<&mut Part> {
        self.parts.get_mut(self.number_of_part(hash)?)
    }

    #[cfg_attr(not(debug_assertions), inline(always))]
    fn number_of_part(&self, hash: KeyHash) -> Option<usize> {
        // The single table is empty while there are parts.
        if self.single.has_home_for(hash) {
            return None;
        }
        cold_path();
        Some(part_number(part_bits(hash), self.parts.len()))
    }

    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(crate) fn guess(&self, hash: KeyHash) -> Guess {
        match self.part(hash) {
            None => self.single.guess(hash),
            Some(part) => part.table.guess(hash),
        }
    }

    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(crate) fn prefetch(&self, hash: KeyHash) {
        match self.part(hash) {
            None => self.single.prefetch(hash),
            Some(part) => part.table.prefetch(hash),
        }
    }

    pub(crate) fn find(&self, hash: KeyHash, is_match: impl Fn(Slot) -> bool) -> Option<Slot> {
        match self.part(hash) {
            None => self.single.find(hash, is_match),
            Some(part) => part.table.find(hash, is_match),
        }
    }

    /// Call [`Self::fit`] before an insert that adds to the number of entries.
    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(crate) fn insert(&mut self, hash: KeyHash, slot: Slot, hash_of: impl Fn(Slot) -> KeyHash) {
        let Some(part) = self.part_mut(hash) else { return self.single.insert(hash, slot) };
        part.len += 1;
        if part.len > part.table.capacity() {
            part.table = Table::of(part.table.slots(), part.len, hash_of);
        }
        part.table.insert(hash, slot);
    }

    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(crate) fn remove(&mut self, hash: KeyHash, slot: Slot) {
        let Some(part) = self.part_mut(hash) else { return self.single.remove(hash, slot) };
        part.len -= 1;
        part.table.remove(hash, slot);
    }

    #[inline]
    pub(crate) fn repoint(&mut self, hash: KeyHash, from: Slot, to: Slot) {
        match self.part_mut(hash) {
            None => self.single.update(hash, from, to),
            Some(part) => part.table.update(hash, from, to),
        }
    }

    /// Takes one step towards the right size for the slots `0..len`, which it holds, and one more.
    #[inline]
    pub(crate) fn fit(&mut self, len: usize, hash_of: impl Fn(Slot) -> KeyHash) {
        let (parts, capacity) = (self.parts.len(), self.single.capacity());
        if len >= (parts * PART_LEN).max(SINGLE_LEN) {
            self.split(hash_of);
        } else if parts > 2 && len < parts * PART_LEN / 3 {
            self.merge(hash_of);
        } else if (parts == 2 && len < SINGLE_LEN / 3)
            || (parts == 0 && (len >= capacity || len + 8 < capacity / 3))
        {
            // The first slots tend to hold the hottest keys, which so get their home groups.
            let single = Table::of((0..len).map(Slot::new), len + 1, hash_of);
            *self = Self { single, parts: Box::default() };
        }
    }

    #[cold]
    fn split(&mut self, hash_of: impl Fn(Slot) -> KeyHash) {
        let parts = self.parts.len().max(1);
        let number = part_number(parts as u32, parts);
        let (staying, moving): (Vec<_>, Vec<_>) = (self.slots_of(number as u32))
            .partition(|&slot| part_number(part_bits(hash_of(slot)), parts + 1) == number);
        let mut parts = mem::take(self).parts.into_vec();
        parts.reserve_exact(1);
        match parts.get_mut(number) {
            Some(whole) => *whole = Part::of(&staying, &hash_of),
            None => parts.push(Part::of(&staying, &hash_of)),
        }
        parts.push(Part::of(&moving, &hash_of));
        self.parts = parts.into();
    }

    #[cold]
    fn merge(&mut self, hash_of: impl Fn(Slot) -> KeyHash) {
        let mut parts = mem::take(&mut self.parts).into_vec();
        let last = parts.pop().expect("there are several parts");
        let number = part_number(parts.len() as u32, parts.len());
        let rest = &mut parts[number];
        rest.len += last.len;
        rest.table = Table::of(rest.table.slots().chain(last.table.slots()), rest.len, hash_of);
        self.parts = parts.into();
    }

    /// The slots of the table that holds the hashes with these bits.
    fn slots_of(&self, bits: u32) -> impl Iterator<Item = Slot> {
        let part = self.parts.get(part_number(bits, self.parts.len()));
        self.single.slots().chain(part.into_iter().flat_map(|part| part.table.slots()))
    }

    /// The slots of one part from `cursor` on, and the cursor of the next part. A whole scan
    /// meets no key twice, and meets every key that was present throughout.
    pub(crate) fn scan(
        &self,
        cursor: Cursor,
        hash_of: impl Fn(Slot) -> KeyHash,
    ) -> (impl Iterator<Item = Slot>, Option<Cursor>) {
        let (bits, parts) = (cursor.0.reverse_bits(), self.parts.len().max(1));
        let (mask, top_bit) = (parts.next_power_of_two() - 1, parts.next_power_of_two() / 2);
        let is_split = part_number(bits, parts) | top_bit < parts;
        let depth = if is_split { mask } else { mask >> 1 }.count_ones();
        let next = (cursor.0 | (u32::MAX >> depth)).checked_add(1).map(Cursor);
        (self.slots_of(bits).filter(move |&slot| Cursor::at(hash_of(slot)) >= cursor), next)
    }

    /// Checks the parts' lengths, and returns the number of slots.
    pub(crate) fn checked_len(&self) -> usize {
        for part in &self.parts {
            assert_eq!(part.table.slots().count(), part.len, "a part's length is off");
        }
        self.single.slots().count() + self.parts.iter().map(|part| part.len).sum::<usize>()
    }
}

#[cfg(all(test, not(sharded_lfu_loom)))]
mod tests {
    use super::*;

    fn hash_of(slot: Slot) -> KeyHash {
        KeyHash((slot.position() as u32).wrapping_mul(0x9e37_79b9))
    }

    fn assert_holds(index: &Index, len: usize) {
        assert_eq!(index.checked_len(), len);
        for slot in (0..len).map(Slot::new) {
            assert_eq!(index.find(hash_of(slot), |found| found == slot), Some(slot));
        }
    }

    #[test]
    fn no_slot_is_lost_between_one_narrow_table_and_parts() {
        let (mut index, most) = (Index::default(), 3 * SINGLE_LEN);
        let is_checked = |len: usize| len.abs_diff(SINGLE_LEN) < 3 || len.is_multiple_of(500);
        for slot in (0..most).map(Slot::new) {
            index.fit(slot.position(), hash_of);
            index.insert(hash_of(slot), slot, hash_of);
            if is_checked(slot.position()) {
                assert_holds(&index, slot.position() + 1);
            }
        }
        assert_eq!(index.parts.len(), most / PART_LEN);
        for slot in (0..most).rev().map(Slot::new) {
            index.remove(hash_of(slot), slot);
            index.fit(slot.position(), hash_of);
            if is_checked(slot.position()) {
                assert_holds(&index, slot.position());
            }
        }
        assert!(index.parts.is_empty() && index.single.capacity() < 32);
    }
}
