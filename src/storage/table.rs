//! A hash table of slots, made for a cache's steady stream of removals.
//!
//! hashbrown leaves tombstones, so under eviction it doubles and then keeps rehashing. This table
//! counts overflows instead, comes in any size, and keeps a slot in the cache line of its tag.

use super::group::{Group, Tag};
use super::{Slot, prefetch};
use crate::hash::{KeyHash, scale};
use crate::hint::cold_path;

/// What one look at a table says about a hash.
#[repr(u64)] // In one word, it would be packed and unpacked again on every lookup.
pub(crate) enum Guess {
    Likely(Slot),
    Absent,
    Unknown,
}

/// Uses the top bits of a hash and its lowest byte. The owner keeps count of the entries.
#[derive(Clone)]
pub(super) struct Table<G> {
    groups: Box<[G]>,
}

impl<G> Default for Table<G> {
    fn default() -> Self {
        Self { groups: Box::default() }
    }
}

impl<G: Group> Table<G> {
    /// A table of `slots`, with room for `len` and some to spare.
    #[cold]
    pub(super) fn of(
        slots: impl IntoIterator<Item = Slot>,
        len: usize,
        hash_of: impl Fn(Slot) -> KeyHash,
    ) -> Self {
        let mut table = Self { groups: vec![G::EMPTY; (4 * len).div_ceil(G::GROWN)].into() };
        slots.into_iter().for_each(|slot| table.insert(hash_of(slot), slot));
        table
    }

    #[inline]
    pub(super) fn capacity(&self) -> usize {
        self.groups.len() * G::FULL / 4
    }

    pub(super) fn slots(&self) -> impl Iterator<Item = Slot> {
        self.groups.iter().flat_map(G::slots)
    }

    #[inline]
    fn home(&self, hash: KeyHash) -> usize {
        scale(hash.0, self.groups.len())
    }

    /// Whether the table has any group. Asked this way, it costs a lookup nothing, because it is that
    /// lookup's own check of bounds.
    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(super) fn has_home_for(&self, hash: KeyHash) -> bool {
        self.home(hash) < self.groups.len()
    }

    #[inline]
    fn after(&self, at: usize) -> usize {
        if at + 1 == self.groups.len() { 0 } else { at + 1 }
    }

    /// The group, the lane and the slot that `is_match` accepts.
    #[cfg_attr(not(debug_assertions), inline(always))]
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
                if is_match(group.slot(lane)) {
                    return Some((at, lane, group.slot(lane)));
                }
            }
            at = self.after(at);
            if !group.has_overflowed(tag) || at == home {
                return None;
            }
        }
    }

    /// Nine lookups in ten end at the first tag that matches, or at the lack of one.
    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(super) fn guess(&self, hash: KeyHash) -> Guess {
        let Some(group) = self.groups.get(self.home(hash)) else { return Guess::Absent };
        match group.lanes_tagged(Tag::of(hash)).next() {
            Some(lane) => Guess::Likely(group.slot(lane)),
            None if group.has_overflowed(Tag::of(hash)) => Guess::Unknown,
            None => Guess::Absent,
        }
    }

    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(super) fn prefetch(&self, hash: KeyHash) {
        self.groups.get(self.home(hash)).into_iter().for_each(prefetch);
    }

    pub(super) fn find(&self, hash: KeyHash, is_match: impl Fn(Slot) -> bool) -> Option<Slot> {
        self.locate(hash, is_match).map(|(.., slot)| slot)
    }

    /// There must be a free lane, as there is well past [`Self::capacity`].
    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(super) fn insert(&mut self, hash: KeyHash, slot: Slot) {
        self.probe(
            hash,
            #[cfg_attr(not(debug_assertions), inline(always))]
            |group| group.try_add(Tag::of(hash), slot),
        );
    }

    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(super) fn remove(&mut self, hash: KeyHash, slot: Slot) {
        self.probe(
            hash,
            #[cfg_attr(not(debug_assertions), inline(always))]
            |group| group.try_remove(Tag::of(hash), slot),
        );
    }

    /// Visits groups from a hash's home until `is_done` holds. The home is written out before the loop,
    /// because otherwise every call would prepare for the few that go further.
    #[cfg_attr(not(debug_assertions), inline(always))]
    fn probe(&mut self, hash: KeyHash, is_done: impl Fn(&mut G) -> bool) {
        let mut at = self.home(hash);
        if !is_done(&mut self.groups[at]) {
            cold_path();
            at = self.after(at);
            while !is_done(&mut self.groups[at]) {
                at = self.after(at);
            }
        }
    }

    pub(super) fn update(&mut self, hash: KeyHash, from: Slot, to: Slot) {
        let (at, lane, _) = self.locate(hash, |slot| slot == from).expect("every entry is indexed");
        self.groups[at].set(lane, to);
    }
}
