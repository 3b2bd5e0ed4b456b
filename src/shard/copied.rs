//! Telling readers that their copy of an entry is out of date.

use std::sync::Arc;

use crate::hash::KeyHash;
use crate::storage::Slot;
use crate::sync::atomic::AtomicU64;
use crate::sync::atomic::Ordering::{Acquire, Release};

/// 32 KiB, and a reader's full table has four copies for each. loom tracks every atomic.
const VERSION_BITS: u32 = if cfg!(sharded_lfu_loom) { 1 } else { 12 };

/// A cache's counters of changes to copied entries. Keys share them, by their hash. A copy is good
/// for as long as its key's counter stands where it did when the copy was made.
pub(crate) struct Versions([AtomicU64; 1 << VERSION_BITS]);

impl Versions {
    pub(crate) fn new() -> Arc<Self> {
        Arc::new(Self(std::array::from_fn(|_| AtomicU64::new(0))))
    }

    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(crate) fn get(&self, hash: KeyHash) -> u64 {
        self.counter(hash).load(Acquire)
    }

    #[cfg_attr(not(debug_assertions), inline(always))]
    fn counter(&self, hash: KeyHash) -> &AtomicU64 {
        &self.0[(hash.0 >> (u32::BITS - VERSION_BITS)) as usize]
    }
}

/// A bit for each entry of a shard that a reader may have a copy of. Changing any other entry, as
/// nearly every eviction does, then writes nothing that readers look at.
#[derive(Clone)]
pub(super) struct Copied {
    bits: Vec<u64>,
    /// The number of bits that are set.
    len: usize,
    versions: Arc<Versions>,
}

fn locate(slot: Slot) -> (usize, u64) {
    (slot.position() / 64, 1 << (slot.position() % 64))
}

impl Copied {
    pub(super) fn new(versions: &Arc<Versions>) -> Self {
        Self { bits: Vec::new(), len: 0, versions: Arc::clone(versions) }
    }

    pub(super) fn insert(&mut self, slot: Slot) {
        let (word, bit) = locate(slot);
        if word >= self.bits.len() {
            self.bits.resize(word + 1, 0);
        }
        if self.bits[word] & bit == 0 {
            self.bits[word] |= bit;
            self.len += 1;
        }
    }

    pub(super) fn contains(&self, slot: Slot) -> bool {
        let (word, bit) = locate(slot);
        self.bits.get(word).is_some_and(|word| word & bit != 0)
    }

    #[inline]
    fn take(&mut self, slot: Slot) -> bool {
        let (word, bit) = locate(slot);
        let Some(word) = self.bits.get_mut(word).filter(|word| **word & bit != 0) else {
            return false;
        };
        *word &= !bit;
        self.len -= 1;
        true
    }

    /// Returns whether that was the last copied entry.
    #[inline]
    pub(super) fn invalidate(&mut self, slot: Slot, hash: impl FnOnce() -> KeyHash) -> bool {
        self.take(slot) && {
            self.versions.counter(hash()).fetch_add(1, Release);
            self.len == 0
        }
    }

    /// It takes the same time however many entries there are.
    pub(super) fn invalidate_all(&self) {
        self.versions.0.iter().for_each(|counter| _ = counter.fetch_add(1, Release));
    }

    /// Follows the last entry into `slot`, whose own entry has been invalidated.
    pub(super) fn swap_remove(&mut self, slot: Slot, last: Slot) {
        if self.take(last) {
            self.insert(slot);
        }
        self.bits.truncate(locate(last).0 + 1);
        if self.bits.len() < self.bits.capacity() / 8 {
            self.bits.shrink_to_fit();
        }
    }
}
