//! When the adaptive policy halves its counts.
//!
//! All shards follow one clock, so that their counts compare. With a clock each, a shard that is
//! small or has a very hot key would age faster, seem colder, and lose its entries to the others.

use crate::sync::atomic::AtomicU64;
use crate::sync::atomic::Ordering::Relaxed;

/// Counts are halved after this many uses for each entry of the cache.
const USES_PER_ENTRY: u64 = 24;

/// A miss for a key that is remembered as popular shows that the counts are out of date.
const USES_PER_REGRET: u64 = USES_PER_ENTRY;

/// The sum of the shards' reports.
pub(super) struct AgeingClock {
    halvings: AtomicU64,
    /// Since the last halving.
    uses: AtomicU64,
    entries: AtomicU64,
}

/// What a shard last reported and was told.
#[derive(Default)]
pub(super) struct Report {
    uses: u64,
    entries: u32,
    halvings: u32,
}

impl AgeingClock {
    pub(super) fn new() -> Self {
        Self { halvings: AtomicU64::new(0), uses: AtomicU64::new(0), entries: AtomicU64::new(0) }
    }

    /// Takes a shard's running total of uses and its length, and returns the halvings that it owes.
    pub(super) fn report(&self, last: &mut Report, uses: u64, regrets: u16, len: usize) -> u32 {
        let growth = (len as u64).wrapping_sub(last.entries.into());
        let entries = self.entries.fetch_add(growth, Relaxed).wrapping_add(growth);
        // Older uses do not count, or after a long run of hits every shard would ask for a halving.
        if last.halvings == self.halvings.load(Relaxed) as u32 {
            let elapsed = uses - last.uses + USES_PER_REGRET * u64::from(regrets);
            let total = self.uses.fetch_add(elapsed, Relaxed) + elapsed;
            if total >= USES_PER_ENTRY * entries.max(1)
                && self.uses.compare_exchange(total, 0, Relaxed, Relaxed).is_ok()
            {
                self.halvings.fetch_add(1, Relaxed);
            }
        }
        let halvings = self.halvings.load(Relaxed) as u32;
        let owed = halvings.wrapping_sub(last.halvings);
        *last = Report { uses, entries: len as u32, halvings };
        owed
    }
}
