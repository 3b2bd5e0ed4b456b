//! A few slots with a byte of each one's hash: what one probe of a table looks at.

use super::Slot;
use crate::hash::KeyHash;

/// Every tag has this bit, because 0 marks a free lane, and 1 could make a free lane seem to match.
const TAG_BIT: u8 = 2;

/// An overflow counter has four bits, and stays here once it reaches this.
const STUCK: u64 = 0xf;

#[derive(Clone, Copy)]
pub(super) struct Tag(u8);

impl Tag {
    const FREE: Self = Self(0);

    #[inline]
    pub(super) fn of(hash: KeyHash) -> Self {
        Self(hash.0 as u8 | TAG_BIT)
    }
}

/// A set of lanes, as the top bit of each one's byte.
pub(super) struct Lanes(u64);

impl Iterator for Lanes {
    type Item = usize;

    #[inline]
    fn next(&mut self) -> Option<usize> {
        if self.0 == 0 {
            return None;
        }
        let lane = self.0.trailing_zeros() as usize / 8;
        self.0 &= self.0 - 1;
        Some(lane)
    }
}

/// A group starts with a *control word*: a tag byte for each lane, and then counters of the entries
/// that found the group full and went on. An entry's tag picks its counter, so that most misses can
/// stop here regardless.
pub(super) trait Group: Copy {
    const EMPTY: Self;
    const LANES: usize;
    /// Two or four.
    const COUNTERS: u8;

    /// Entries for every four groups: the most before growing, and just after.
    const FULL: usize;
    const GROWN: usize;

    /// Bits above the counters can be anything.
    fn control(&self) -> u64;
    fn set_control(&mut self, control: u64);
    fn slot(&self, lane: usize) -> Slot;
    fn set(&mut self, lane: usize, slot: Slot);

    /// The first lane is a true match. Later ones are occupied, but may have another tag.
    #[cfg_attr(not(debug_assertions), inline(always))]
    fn lanes_tagged(&self, tag: Tag) -> Lanes {
        let each = (u64::MAX / 0xff) >> (64 - 8 * Self::LANES);
        let differences = self.control() ^ (each * u64::from(tag.0));
        Lanes(differences.wrapping_sub(each) & !differences & (each << 7))
    }

    fn slots(&self) -> impl Iterator<Item = Slot> {
        let tags = self.control().to_le_bytes();
        (0..Self::LANES).filter(move |&lane| tags[lane] != Tag::FREE.0).map(|lane| self.slot(lane))
    }

    /// If the group is full, it counts an overflow and returns false.
    #[cfg_attr(not(debug_assertions), inline(always))]
    fn try_add(&mut self, tag: Tag, slot: Slot) -> bool {
        let Some(lane) = self.lanes_tagged(Tag::FREE).next() else {
            self.set_control(self.control() + self.counter_step(tag));
            return false;
        };
        self.set_control(self.control() | u64::from(tag.0) << (8 * lane));
        self.set(lane, slot);
        true
    }

    /// If the slot is not here, it takes back the overflow that was counted and returns false.
    #[cfg_attr(not(debug_assertions), inline(always))]
    fn try_remove(&mut self, tag: Tag, slot: Slot) -> bool {
        let Some(lane) = self.lanes_tagged(tag).find(|&lane| self.slot(lane) == slot) else {
            assert!(self.has_overflowed(tag), "every entry is indexed");
            self.set_control(self.control() - self.counter_step(tag));
            return false;
        };
        self.set_control(self.control() & !(0xff << (8 * lane)));
        true
    }

    /// Whether an entry with this tag may have gone on to the next group.
    #[cfg_attr(not(debug_assertions), inline(always))]
    fn has_overflowed(&self, tag: Tag) -> bool {
        self.overflows(tag) != 0
    }

    #[cfg_attr(not(debug_assertions), inline(always))]
    fn overflows(&self, tag: Tag) -> u64 {
        (self.control() >> Self::counter_shift(tag)) & STUCK
    }

    #[cfg_attr(not(debug_assertions), inline(always))]
    fn counter_step(&self, tag: Tag) -> u64 {
        u64::from(self.overflows(tag) != STUCK) << Self::counter_shift(tag)
    }

    #[cfg_attr(not(debug_assertions), inline(always))]
    fn counter_shift(tag: Tag) -> u32 {
        8 * Self::LANES as u32 + u32::from(tag.0 & (4 * (Self::COUNTERS - 1)))
    }
}

/// For slots below 2^16, in about 6 bytes an entry. Most of a lookup's time goes to waiting for
/// memory, and the smaller the table, the more of it stays in the processor's caches.
#[derive(Clone, Copy)]
#[repr(align(16))]
pub(super) struct Narrow([u8; 16]);

impl Narrow {
    /// Each lane has two bytes for its slot. Those of the first lane overlap the control word, above
    /// its counters.
    const SLOTS_AT: usize = 6;
}

impl Group for Narrow {
    const EMPTY: Self = Self([0; 16]);
    const LANES: usize = 5;
    const COUNTERS: u8 = 2;
    const FULL: usize = 12;
    const GROWN: usize = 10;

    #[cfg_attr(not(debug_assertions), inline(always))]
    fn control(&self) -> u64 {
        u64::from_le_bytes(self.0.as_chunks().0[0])
    }

    #[cfg_attr(not(debug_assertions), inline(always))]
    fn set_control(&mut self, control: u64) {
        self.0.as_chunks_mut().0[0] = control.to_le_bytes();
    }

    #[cfg_attr(not(debug_assertions), inline(always))]
    fn slot(&self, lane: usize) -> Slot {
        Slot(u16::from_le_bytes(self.0[Self::SLOTS_AT..].as_chunks().0[lane]).into())
    }

    #[cfg_attr(not(debug_assertions), inline(always))]
    fn set(&mut self, lane: usize, slot: Slot) {
        debug_assert!(u16::try_from(slot.0).is_ok());
        self.0[Self::SLOTS_AT..].as_chunks_mut().0[lane] = (slot.0 as u16).to_le_bytes();
    }
}

/// For any slot, in 8 to 10 bytes an entry.
#[derive(Clone, Copy)]
#[repr(C, align(32))]
pub(super) struct Wide {
    control: u64,
    slots: [Slot; Self::LANES],
}

impl Group for Wide {
    const EMPTY: Self = Self { control: 0, slots: [Slot(0); Self::LANES] };
    const LANES: usize = 6;
    const COUNTERS: u8 = 4;
    const FULL: usize = 16;
    const GROWN: usize = 13;

    #[cfg_attr(not(debug_assertions), inline(always))]
    fn control(&self) -> u64 {
        self.control
    }

    #[cfg_attr(not(debug_assertions), inline(always))]
    fn set_control(&mut self, control: u64) {
        self.control = control;
    }

    #[cfg_attr(not(debug_assertions), inline(always))]
    fn slot(&self, lane: usize) -> Slot {
        self.slots[lane]
    }

    #[cfg_attr(not(debug_assertions), inline(always))]
    fn set(&mut self, lane: usize, slot: Slot) {
        self.slots[lane] = slot;
    }
}
