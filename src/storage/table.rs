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

/// Entries for every four groups: the most before growing, and just after.
const FULL: usize = 16;
const GROWN: usize = 13;

#[derive(Clone, Copy)]
#[repr(C, align(32))]
struct Group {
    tags: [u8; LANES],
    /// How many entries found this group full and went on. Once at its maximum, it stays there.
    overflowed: u16,
    slots: [Slot; LANES],
}

impl Group {
    const EMPTY: Self = Self { tags: [0; LANES], overflowed: 0, slots: [Slot(0); LANES] };

    /// The lanes with this tag, lowest first. After a true match there may be false ones.
    #[inline]
    fn lanes_tagged(&self, tag: u8) -> impl Iterator<Item = usize> + use<> {
        // With `overflowed`, which is masked out below, the tags are one load.
        let ([a, b, c, d, e, f], [g, h]) = (self.tags, self.overflowed.to_le_bytes());
        let differences = u64::from_le_bytes([a, b, c, d, e, f, g, h]) ^ (EACH * u64::from(tag));
        let mut matches = differences.wrapping_sub(EACH) & !differences & (EACH << 7);
        std::iter::from_fn(move || {
            let lane = (matches != 0).then(|| matches.trailing_zeros() as usize / 8)?;
            matches &= matches - 1;
            Some(lane)
        })
    }
}

#[inline]
fn tag(hash: KeyHash) -> u8 {
    (hash.0 as u8).max(MIN_TAG)
}

/// Uses the top bits of a hash and its lowest byte.
#[derive(Clone, Default)]
pub(super) struct Table {
    groups: Box<[Group]>,
    len: usize,
}

impl Table {
    pub(super) fn with_room_for(len: usize) -> Self {
        Self { groups: vec![Group::EMPTY; (4 * len).div_ceil(GROWN)].into(), len: 0 }
    }

    pub(super) fn len(&self) -> usize {
        self.len
    }

    pub(super) fn capacity(&self) -> usize {
        self.groups.len() * FULL / 4
    }

    pub(super) fn slots(&self) -> impl Iterator<Item = Slot> {
        let lanes = self.groups.iter().flat_map(|group| group.tags.into_iter().zip(group.slots));
        lanes.filter(|&(tag, _)| tag != 0).map(|(_, slot)| slot)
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
    #[inline]
    fn locate(
        &self,
        hash: KeyHash,
        is_match: impl Fn(Slot) -> bool,
    ) -> Option<(usize, usize, Slot)> {
        let mut at = self.home(hash);
        loop {
            let group = self.groups.get(at)?;
            for lane in group.lanes_tagged(tag(hash)) {
                let slot = *group.slots.get(lane)?;
                if is_match(slot) {
                    return Some((at, lane, slot));
                }
            }
            if group.overflowed == 0 {
                return None;
            }
            at = Some(self.after(at)).filter(|&next| next != self.home(hash))?;
        }
    }

    #[inline]
    pub(super) fn find(&self, hash: KeyHash, is_match: impl Fn(Slot) -> bool) -> Option<Slot> {
        self.locate(hash, is_match).map(|(.., slot)| slot)
    }

    /// There must be a free lane, as there is well past [`Self::capacity`].
    #[inline]
    pub(super) fn insert(&mut self, hash: KeyHash, slot: Slot) {
        self.len += 1;
        let mut at = self.home(hash);
        loop {
            let group = &mut self.groups[at];
            if let Some(lane) = group.lanes_tagged(0).next() {
                (group.tags[lane], group.slots[lane]) = (tag(hash), slot);
                return;
            }
            group.overflowed = group.overflowed.saturating_add(1);
            at = self.after(at);
        }
    }

    #[inline]
    pub(super) fn remove(&mut self, hash: KeyHash, slot: Slot) {
        let (found, lane, _) = self.locate(hash, |other| other == slot).expect("it is indexed");
        self.groups[found].tags[lane] = 0;
        self.len -= 1;
        let mut at = self.home(hash);
        while at != found {
            let overflowed = &mut self.groups[at].overflowed;
            *overflowed -= u16::from(*overflowed != u16::MAX);
            at = self.after(at);
        }
    }

    pub(super) fn repoint(&mut self, hash: KeyHash, from: Slot, to: Slot) {
        let (found, lane, _) = self.locate(hash, |other| other == from).expect("it is indexed");
        self.groups[found].slots[lane] = to;
    }
}
