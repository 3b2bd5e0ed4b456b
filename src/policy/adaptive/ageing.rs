//! When the adaptive policy halves its counts.
//!
//! All shards follow one clock, so that their counts compare. With a clock each, a shard that is
//! small or has a very hot key would age faster, seem colder, and lose its entries to the others.

// Not loom's: no promise rests on these, and they would multiply the interleavings.
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;

/// Counts are halved after this many uses for each entry of the cache.
const USES_PER_ENTRY: u64 = 24;

/// A miss for a key that is remembered as popular shows that the counts are out of date, so it
/// counts as this many uses.
const USES_PER_POPULAR_MISS: u64 = USES_PER_ENTRY;

/// The sum of the shards' reports.
#[derive(Default)]
pub(in crate::policy) struct AgeingClock {
    halvings: AtomicU64,
    /// Since the last halving.
    uses: AtomicU64,
    entries: AtomicU64,
}

/// What a shard last reported and was told.
#[derive(Clone, Default)]
pub(super) struct Report {
    /// The low bits of the total. If it wraps between two reports, a halving comes a little late.
    uses: u32,
    entries: u32,
    halvings: u32,
}

impl AgeingClock {
    pub(in crate::policy) fn halvings(&self) -> u32 {
        self.halvings.load(Relaxed) as u32
    }

    fn is_ahead_of(&self, last: &Report) -> bool {
        last.halvings != self.halvings()
    }

    /// Takes a shard's running total of uses and its length, and returns how often the counts have been
    /// halved in all.
    pub(super) fn report(
        &self,
        last: &mut Report,
        uses: u64,
        popular_misses: u16,
        len: usize,
    ) -> u32 {
        let growth = (len as u64).wrapping_sub(last.entries.into());
        let entries = self.entries.fetch_add(growth, Relaxed).wrapping_add(growth);
        // Uses from before the last halving do not count. After a long run of hits, each shard's
        // first report would otherwise cause a halving of its own.
        if !self.is_ahead_of(last) {
            let elapsed = u64::from((uses as u32).wrapping_sub(last.uses))
                + USES_PER_POPULAR_MISS * u64::from(popular_misses);
            let total = self.uses.fetch_add(elapsed, Relaxed) + elapsed;
            if total >= USES_PER_ENTRY * entries.max(1)
                && self.uses.compare_exchange(total, 0, Relaxed, Relaxed).is_ok()
            {
                self.halvings.fetch_add(1, Relaxed);
            }
        }
        let halvings = self.halvings();
        *last = Report { uses: uses as u32, entries: len as u32, halvings };
        halvings
    }
}

#[cfg(all(test, not(sharded_lfu_loom)))]
mod tests {
    use super::*;

    #[test]
    fn a_busy_shard_and_an_idle_one_halve_together() {
        let (clock, mut busy, mut idle) =
            (AgeingClock::default(), Report::default(), Report::default());
        assert_eq!(clock.report(&mut idle, 0, 0, 90), 0);
        assert_eq!(clock.report(&mut busy, 2000, 0, 10), 0);
        assert_eq!(clock.report(&mut busy, 2399, 0, 10), 0);
        assert_eq!(clock.report(&mut busy, 2400, 0, 10), 1);
        assert_eq!(clock.report(&mut busy, 2400, 99, 10), 1);
        assert_eq!(clock.report(&mut busy, 2400, 1, 10), 2);
        // Its own uses are from before those two, and cause no third.
        assert_eq!(clock.report(&mut idle, 1_000_000, 0, 90), 2);
    }
}
