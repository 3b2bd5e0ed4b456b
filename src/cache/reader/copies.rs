//! A reader's private table of copied entries.

use std::mem;

use super::copy::{HotCopy, Origin};
use crate::hash::{FullHash, KeyHash};

/// The table starts this small, so that a short-lived reader costs little, and grows fourfold
/// whenever it is a quarter full.
const FIRST_LEN: usize = 64;

/// With keys and values of a word each, the table then fits a core's second-level cache.
const MAX_LEN: usize = 16_384;

/// Every reader holds its own copies, so each may have only one part in this many of a large
/// capacity.
const WEIGHT_PARTS: usize = 16;

const EMPTY: u8 = 0;

fn weight_limit(capacity: usize) -> usize {
    (capacity / WEIGHT_PARTS).max(capacity.min(MAX_LEN))
}

/// From bits that do not choose the place.
#[cfg_attr(not(debug_assertions), inline(always))]
fn tag(hash: FullHash) -> u8 {
    (hash.within_shard().0 >> 24) as u8 | 1
}

/// Direct-mapped: a key's hash gives it one place.
pub(super) struct Copies<K, V> {
    /// Their number is 0 or a power of two.
    places: Vec<Option<HotCopy<K, V>>>,
    /// A byte of each copy's hash, or [`EMPTY`]. They stay in the processor's nearest caches, so a
    /// key with no copy is on its way to the shard without waiting for its place.
    tags: Vec<u8>,
    origins: Vec<Origin>,
    len: usize,
    weight: usize,
}

impl<K, V> Copies<K, V> {
    pub(super) fn new() -> Self {
        Self { places: Vec::new(), tags: Vec::new(), origins: Vec::new(), len: 0, weight: 0 }
    }

    pub(super) fn is_empty(&self) -> bool {
        self.len == 0
    }

    pub(super) fn places(&self) -> usize {
        self.places.len()
    }

    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(super) fn place_of(&self, hash: KeyHash) -> usize {
        hash.0 as usize & self.tags.len().wrapping_sub(1)
    }

    /// The copy in a key's place, if it is likely to be that key's.
    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(super) fn likely(&mut self, hash: FullHash) -> Option<&mut HotCopy<K, V>> {
        let place = self.place_of(hash.within_shard());
        if *self.tags.get(place)? == tag(hash) {
            self.places.get_mut(place)?.as_mut()
        } else {
            None
        }
    }

    pub(super) fn get_mut(&mut self, place: usize) -> Option<(&mut HotCopy<K, V>, &mut Origin)> {
        Some((self.places.get_mut(place)?.as_mut()?, &mut self.origins[place]))
    }

    pub(super) fn take(&mut self, place: usize) -> Option<HotCopy<K, V>> {
        let copy = self.places.get_mut(place)?.take()?;
        self.tags[place] = EMPTY;
        self.len -= 1;
        self.weight -= self.origins[place].weight;
        Some(copy)
    }

    /// The heaviest copy that may be added, in a cache of this capacity.
    pub(super) fn spare_weight(&self, capacity: usize) -> usize {
        weight_limit(capacity).saturating_sub(self.weight)
    }

    /// Whether the copies weigh more than this capacity allows, as they can once it has been lowered.
    pub(super) fn is_overweight(&self, capacity: usize) -> bool {
        self.weight > weight_limit(capacity)
    }

    /// Puts a copy in its place, which must be empty.
    pub(super) fn insert(&mut self, copy: HotCopy<K, V>, origin: Origin, capacity: usize) {
        // In a table much larger than the cache, uses would be reported too seldom for the policy.
        let most = capacity.clamp(FIRST_LEN, MAX_LEN).next_power_of_two();
        if self.len >= self.places() / 4 && self.places() < most {
            let places = (4 * self.places()).clamp(FIRST_LEN, most);
            let grown = Self {
                places: (0..places).map(|_| None).collect(),
                tags: vec![EMPTY; places],
                origins: vec![Origin::default(); places],
                ..Self::new()
            };
            // Keys in different places still are, with more bits of their hashes.
            let old = mem::replace(self, grown);
            for (copy, origin) in old.places.into_iter().zip(old.origins) {
                if let Some(copy) = copy {
                    self.put(copy, origin);
                }
            }
        }
        self.put(copy, origin);
    }

    fn put(&mut self, copy: HotCopy<K, V>, origin: Origin) {
        let place = self.place_of(origin.hash.within_shard());
        self.tags[place] = tag(origin.hash);
        self.len += 1;
        self.weight += origin.weight;
        self.origins[place] = origin;
        self.places[place] = Some(copy);
    }
}
