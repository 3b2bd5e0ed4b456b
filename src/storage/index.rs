//! The map from a key's hash to its slot.

use std::mem;

use super::Slot;
use super::table::Table;
use crate::hash::KeyHash;

/// The mean number of entries at which one more part is split off. Only one part is rehashed at
/// a time, which bounds the pause.
const PART_LEN: usize = 2048;

/// A table takes its tags from the hash bits below this one.
const PART_SHIFT: u32 = 8;

/// A hash table in parts, which split and merge one at a time (linear hashing).
#[derive(Clone, Default)]
pub(crate) struct Index {
    /// The only part of a small index, held inline to save a dependent load.
    single: Table,
    /// Empty, or all the parts of a large one.
    parts: Vec<Table>,
}

/// How far a scan has come. It counts in hash order, so it stays valid while the index changes.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Cursor(u32);

impl Cursor {
    /// With the bits reversed, every part is one contiguous range.
    fn at(hash: KeyHash) -> Self {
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
    let mask = parts.next_power_of_two() - 1;
    let number = bits as usize & mask;
    if number < parts { number } else { number & (mask >> 1) }
}

/// Makes a table anew, with room for one more entry and some to spare.
#[cold]
fn rebuild(table: &mut Table, hash_of: impl Fn(Slot) -> KeyHash) {
    let old = mem::replace(table, Table::with_room_for(table.len() + 1));
    old.slots().for_each(|slot| table.insert(hash_of(slot), slot));
}

impl Index {
    #[inline]
    fn part(&self, bits: u32) -> &Table {
        match self.parts.len() {
            0 => &self.single,
            parts => &self.parts[part_number(bits, parts)],
        }
    }

    #[inline]
    fn part_mut(&mut self, hash: KeyHash) -> &mut Table {
        match self.parts.len() {
            0 => &mut self.single,
            parts => &mut self.parts[part_number(part_bits(hash), parts)],
        }
    }

    #[inline]
    pub(crate) fn find(&self, hash: KeyHash, is_match: impl Fn(Slot) -> bool) -> Option<Slot> {
        self.part(part_bits(hash)).find(hash, is_match)
    }

    #[inline]
    pub(crate) fn insert(&mut self, hash: KeyHash, slot: Slot, hash_of: impl Fn(Slot) -> KeyHash) {
        let part = self.part_mut(hash);
        if part.len() >= part.capacity() {
            rebuild(part, hash_of);
        }
        part.insert(hash, slot);
    }

    #[inline]
    pub(crate) fn remove(&mut self, hash: KeyHash, slot: Slot) {
        self.part_mut(hash).remove(hash, slot);
    }

    pub(crate) fn repoint(&mut self, hash: KeyHash, from: Slot, to: Slot) {
        self.part_mut(hash).repoint(hash, from, to);
    }

    /// Takes one step towards the right size for `len` entries.
    pub(crate) fn fit(&mut self, len: usize, hash_of: impl Fn(Slot) -> KeyHash) {
        let parts = self.parts.len().max(1);
        let unsettled = if len > parts * PART_LEN {
            if parts == 1 {
                self.parts.push(mem::take(&mut self.single));
            }
            let split = &mut self.parts[part_number(parts as u32, parts)];
            let half = Table::with_room_for(split.len() / 2);
            let whole = mem::replace(split, half.clone());
            self.parts.push(half);
            whole
        } else if parts > 1 && len < parts * PART_LEN / 2 - PART_LEN / 4 {
            let last = self.parts.pop().expect("there are several parts");
            if parts == 2 {
                self.single = mem::take(&mut self.parts).swap_remove(0);
            }
            last
        } else if len + 8 < self.single.capacity() / 3 {
            return rebuild(&mut self.single, hash_of);
        } else {
            return;
        };
        for slot in unsettled.slots() {
            self.insert(hash_of(slot), slot, &hash_of);
        }
    }

    /// The slots of one part from `cursor` on, and the cursor of the next part. A whole scan
    /// meets no key twice, and meets every key that was present throughout.
    pub(crate) fn scan(
        &self,
        cursor: Cursor,
        hash_of: impl Fn(Slot) -> KeyHash,
    ) -> (impl Iterator<Item = Slot>, Option<Cursor>) {
        let (bits, parts) = (cursor.0.reverse_bits(), self.parts.len().max(1));
        let half = parts.next_power_of_two() / 2;
        let is_split = part_number(bits, parts) | half < parts;
        let depth = if is_split { 2 * half } else { half }.max(1).ilog2();
        let next = (cursor.0 | (u32::MAX >> depth)).checked_add(1).map(Cursor);
        let slots = self.part(bits).slots();
        (slots.filter(move |&slot| Cursor::at(hash_of(slot)) >= cursor), next)
    }

    pub(crate) fn len(&self) -> usize {
        self.single.len() + self.parts.iter().map(Table::len).sum::<usize>()
    }
}
