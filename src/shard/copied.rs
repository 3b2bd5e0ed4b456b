//! Telling readers that their copy of an entry is out of date.

use std::panic::RefUnwindSafe;
use std::sync::{Arc, OnceLock, Weak};

use crate::hash::KeyHash;
use crate::storage::Slot;
use crate::sync::atomic::AtomicU64;
use crate::sync::atomic::Ordering::{Acquire, Release};

/// 32 KiB, and a reader's full table has four copies for each. loom tracks every atomic.
const VERSION_BITS: u32 = if cfg!(sharded_lfu_loom) { 1 } else { 12 };

/// Readers that a shard can ask for the uses which they have served and not reported yet.
pub(crate) trait UnreportedUses: Send + Sync + RefUnwindSafe {
    /// Takes those of the key that has this hash in this shard.
    fn take(&self, shard: usize, hash: KeyHash) -> u32;
}

/// A cache's counters of changes to copied entries. Keys share them, by their hash. A copy is good
/// for as long as its key's counter stands where it did when the copy was made.
pub(crate) struct Versions {
    counters: [AtomicU64; 1 << VERSION_BITS],
    /// The readers of `thread_local_reads`, which the cache owns.
    readers: OnceLock<Weak<dyn UnreportedUses>>,
}

impl Versions {
    pub(crate) fn new() -> Arc<Self> {
        Arc::new(Self {
            counters: std::array::from_fn(|_| AtomicU64::new(0)),
            readers: OnceLock::new(),
        })
    }

    pub(crate) fn collect_uses_from(&self, readers: Weak<dyn UnreportedUses>) {
        self.readers.get_or_init(|| readers);
    }

    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(crate) fn get(&self, hash: KeyHash) -> u64 {
        self.counter(hash).load(Acquire)
    }

    #[cfg_attr(not(debug_assertions), inline(always))]
    fn counter(&self, hash: KeyHash) -> &AtomicU64 {
        &self.counters[(hash.0 >> (u32::BITS - VERSION_BITS)) as usize]
    }
}

/// A bit for each entry of a shard that a reader may have a copy of. Changing any other entry, as
/// nearly every eviction does, then writes nothing that readers look at.
#[derive(Clone)]
pub(super) struct Copied {
    bits: Vec<u64>,
    /// The number of bits that are set.
    len: usize,
    shard: usize,
    versions: Arc<Versions>,
}

fn locate(slot: Slot) -> (usize, u64) {
    (slot.position() / 64, 1 << (slot.position() % 64))
}

impl Copied {
    pub(super) fn new(shard: usize, versions: &Arc<Versions>) -> Self {
        Self { bits: Vec::new(), len: 0, shard, versions: Arc::clone(versions) }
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

    /// The uses of a key that the threads' own readers have not reported. A `Reader` cannot be asked.
    pub(super) fn take_unreported_uses(&self, hash: KeyHash) -> u32 {
        let readers = self.versions.readers.get().and_then(Weak::upgrade);
        readers.map_or(0, |readers| readers.take(self.shard, hash))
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
        self.versions.counters.iter().for_each(|counter| _ = counter.fetch_add(1, Release));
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
