//! A reader's private table of copied entries.

use std::mem;

use super::copy::HotCopy;
use crate::hash::FullHash;

/// The table starts this small, so that a short-lived reader costs little, and grows fourfold
/// whenever it is a quarter full.
const FIRST_LEN: usize = 64;

/// With keys and values of a word each, the table then fits a core's second-level cache.
const MAX_LEN: usize = 16_384;

/// Every reader holds its own copies, so each may have only one part in this many of a large
/// capacity.
const WEIGHT_PARTS: usize = 16;

const EMPTY: u8 = 0;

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
    /// The weight of the copy in each place. Hits do not need it.
    weights: Vec<usize>,
    len: usize,
    weight: usize,
}

impl<K, V> Copies<K, V> {
    pub(super) fn new() -> Self {
        Self { places: Vec::new(), tags: Vec::new(), weights: Vec::new(), len: 0, weight: 0 }
    }

    pub(super) fn places(&self) -> usize {
        self.places.len()
    }

    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(super) fn place_of(&self, hash: FullHash) -> usize {
        hash.within_shard().0 as usize & self.tags.len().wrapping_sub(1)
    }

    /// The copy in a key's place, if it is likely to be that key's.
    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(super) fn likely(&mut self, hash: FullHash) -> Option<&mut HotCopy<K, V>> {
        let place = self.place_of(hash);
        if *self.tags.get(place)? == tag(hash) { self.get_mut(place) } else { None }
    }

    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(super) fn get_mut(&mut self, place: usize) -> Option<&mut HotCopy<K, V>> {
        self.places.get_mut(place)?.as_mut()
    }

    pub(super) fn take(&mut self, place: usize) -> Option<HotCopy<K, V>> {
        let copy = self.places.get_mut(place)?.take()?;
        self.tags[place] = EMPTY;
        self.len -= 1;
        self.weight -= self.weights[place];
        Some(copy)
    }

    /// The heaviest copy that may be added, in a cache of this capacity.
    pub(super) fn spare_weight(&self, capacity: usize) -> usize {
        (capacity / WEIGHT_PARTS).max(capacity.min(MAX_LEN)).saturating_sub(self.weight)
    }

    /// Puts a copy in its place, which must be empty.
    pub(super) fn insert(
        &mut self,
        hash: FullHash,
        (copy, weight): (HotCopy<K, V>, usize),
        capacity: usize,
        hash_of: impl Fn(&K) -> FullHash,
    ) {
        // In a table much larger than the cache, uses would be reported too seldom for the policy.
        let most = capacity.clamp(FIRST_LEN, MAX_LEN).next_power_of_two();
        if self.len >= self.places() / 4 && self.places() < most {
            let places = (4 * self.places()).clamp(FIRST_LEN, most);
            let grown = Self {
                places: (0..places).map(|_| None).collect(),
                tags: vec![EMPTY; places],
                weights: vec![0; places],
                ..Self::new()
            };
            // Keys in different places still are, with more bits of their hashes.
            let old = mem::replace(self, grown);
            for (copy, weight) in old.places.into_iter().zip(old.weights) {
                if let Some(copy) = copy {
                    self.put(hash_of(&copy.entry.key), copy, weight);
                }
            }
        }
        self.put(hash, copy, weight);
    }

    fn put(&mut self, hash: FullHash, copy: HotCopy<K, V>, weight: usize) {
        let place = self.place_of(hash);
        self.tags[place] = tag(hash);
        self.len += 1;
        self.weight += weight;
        self.weights[place] = weight;
        self.places[place] = Some(copy);
    }
}
