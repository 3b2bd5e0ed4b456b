//! A hash table of slots, made for a cache's steady stream of removals.
//!
//! hashbrown leaves tombstones, so under eviction it doubles and then keeps rehashing. This table
//! counts overflows instead, comes in any size, and keeps a slot in the cache line of its tag.

use super::Slot;
use crate::hash::{KeyHash, scale};

const LANES: usize = 6;

/// The lowest bit of each lane's tag.
const EACH: u64 = 0x0101_0101_0101;

/// A tag of 0 marks a free lane. One of 1 could make a free lane seem to match.
const MIN_TAG: u8 = 2;

/// An overflow counter that reaches this stays there.
const STUCK: u64 = 0xf;

/// Entries for every four groups: the most before growing, and just after.
const FULL: usize = 16;
const GROWN: usize = 13;

#[derive(Clone, Copy)]
#[repr(C, align(32))]
struct Group {
    /// A tag byte for each lane, under four counters of the entries that found this group full and
    /// went on. An entry's tag picks its counter, so that most misses can stop here regardless.
    control: u64,
    slots: [Slot; LANES],
}

#[derive(Clone, Copy)]
struct Tag(u8);

impl Tag {
    const FREE: Self = Self(0);

    #[inline]
    fn of(hash: KeyHash) -> Self {
        Self((hash.0 as u8).max(MIN_TAG))
    }

    #[inline]
    fn counter_shift(self) -> u32 {
        8 * LANES as u32 + u32::from(self.0 & 0b1100)
    }
}

/// A set of lanes, as the top bit of each one's byte.
struct Lanes(u64);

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

impl Group {
    const EMPTY: Self = Self { control: 0, slots: [Slot(0); LANES] };

    /// The first lane is a true match. Later ones are occupied, but may have another tag.
    #[inline]
    fn lanes_tagged(&self, tag: Tag) -> Lanes {
        let differences = self.control ^ (EACH * u64::from(tag.0));
        Lanes(differences.wrapping_sub(EACH) & !differences & (EACH << 7))
    }

    #[inline]
    fn overflows(&self, tag: Tag) -> u64 {
        (self.control >> tag.counter_shift()) & STUCK
    }
}

/// What one look at a table says about a hash.
pub(crate) enum Guess {
    Likely(Slot),
    Absent,
    Unknown,
}

/// Uses the top bits of a hash and its lowest byte. The owner keeps count of the entries.
#[derive(Clone, Default)]
pub(super) struct Table {
    groups: Box<[Group]>,
}

impl Table {
    pub(super) fn with_room_for(len: usize) -> Self {
        Self { groups: vec![Group::EMPTY; (4 * len).div_ceil(GROWN)].into() }
    }

    #[inline]
    pub(super) fn capacity(&self) -> usize {
        self.groups.len() * (FULL / 4)
    }

    pub(super) fn slots(&self) -> impl Iterator<Item = Slot> {
        let lanes = |group: &Group| group.control.to_le_bytes().into_iter().zip(group.slots);
        self.groups.iter().flat_map(lanes).filter(|&(tag, _)| tag != 0).map(|(_, slot)| slot)
    }

    #[inline]
    fn home(&self, hash: KeyHash) -> usize {
        scale(hash.0, self.groups.len())
    }

    #[inline]
    fn after(&self, at: usize) -> usize {
        if at + 1 == self.groups.len() { 0 } else { at + 1 }
    }

    /// The group, the lane and the slot that `is_match` accepts.
    #[inline(always)]
    fn locate(
        &self,
        hash: KeyHash,
        is_match: impl Fn(Slot) -> bool,
    ) -> Option<(usize, usize, Slot)> {
        let (home, tag) = (self.home(hash), Tag::of(hash));
        let mut at = home;
        loop {
            let group = self.groups.get(at)?;
            for lane in group.lanes_tagged(tag) {
                if is_match(group.slots[lane]) {
                    return Some((at, lane, group.slots[lane]));
                }
            }
            at = self.after(at);
            if group.overflows(tag) == 0 || at == home {
                return None;
            }
        }
    }

    /// Nine lookups in ten end at the first tag that matches, or at the lack of one.
    #[inline(always)]
    pub(super) fn guess(&self, hash: KeyHash) -> Guess {
        let Some(group) = self.groups.get(self.home(hash)) else { return Guess::Absent };
        match group.lanes_tagged(Tag::of(hash)).next() {
            Some(lane) => Guess::Likely(group.slots[lane]),
            None if group.overflows(Tag::of(hash)) == 0 => Guess::Absent,
            None => Guess::Unknown,
        }
    }

    pub(super) fn find(&self, hash: KeyHash, is_match: impl Fn(Slot) -> bool) -> Option<Slot> {
        self.locate(hash, is_match).map(|(.., slot)| slot)
    }

    /// There must be a free lane, as there is well past [`Self::capacity`].
    #[inline(always)]
    pub(super) fn insert(&mut self, hash: KeyHash, slot: Slot) {
        let (mut at, tag) = (self.home(hash), Tag::of(hash));
        loop {
            let group = &mut self.groups[at];
            if let Some(lane) = group.lanes_tagged(Tag::FREE).next() {
                group.slots[lane] = slot;
                group.control |= u64::from(tag.0) << (8 * lane);
                return;
            }
            group.control += u64::from(group.overflows(tag) != STUCK) << tag.counter_shift();
            at = self.after(at);
        }
    }

    #[inline(always)]
    pub(super) fn remove(&mut self, hash: KeyHash, slot: Slot) {
        let (mut at, tag) = (self.home(hash), Tag::of(hash));
        loop {
            let group = &mut self.groups[at];
            if let Some(lane) = group.lanes_tagged(tag).find(|&lane| group.slots[lane] == slot) {
                group.control &= !(0xff << (8 * lane));
                return;
            }
            assert_ne!(group.overflows(tag), 0, "every entry is indexed");
            group.control -= u64::from(group.overflows(tag) != STUCK) << tag.counter_shift();
            at = self.after(at);
        }
    }

    pub(super) fn repoint(&mut self, hash: KeyHash, from: Slot, to: Slot) {
        let (at, lane, _) = self.locate(hash, |slot| slot == from).expect("every entry is indexed");
        self.groups[at].slots[lane] = to;
    }
}
