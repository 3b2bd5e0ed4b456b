//! One number for each shard, which other shards can search without taking a lock.

use std::ops::RangeInclusive;

use crossbeam_utils::CachePadded;

use crate::sync::atomic::Ordering::{Relaxed, SeqCst};
use crate::sync::atomic::{AtomicU64, fence};

/// The hint of a shard that has nothing to give.
pub(super) const NOTHING: u64 = u64::MAX;

/// After finding this many shards busy, a search gives up.
pub(super) const BUSY_TRIES: usize = 3;

/// What came of looking for capacity in a shard.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Visit {
    /// At least one entry was removed.
    Freed,
    /// The shard had none to give. If a hint said otherwise, it is now corrected.
    Empty,
    /// The shard was locked, or the operation has run out of steps.
    Busy,
}

/// For each shard, a lower bound on some measure of its entries.
///
/// A hint is written only under its shard's lock. Writes lower it, and reads leave it to go stale:
/// whoever follows it checks, and raises it. So a steady cache does not write here.
pub(super) struct HintTable {
    hints: Box<[AtomicU64]>,
    /// A lower bound on the hints, so that most writes need not search.
    floor: CachePadded<AtomicU64>,
}

impl HintTable {
    pub(super) fn new(shards: usize) -> Self {
        Self {
            hints: (0..shards).map(|_| AtomicU64::new(NOTHING)).collect(),
            floor: CachePadded::new(AtomicU64::new(NOTHING)),
        }
    }

    #[inline]
    pub(super) fn floor(&self) -> u64 {
        self.floor.load(Relaxed)
    }

    #[inline]
    pub(super) fn hint(&self, shard: usize) -> u64 {
        self.hints[shard].load(Relaxed)
    }

    #[inline]
    pub(super) fn lower(&self, shard: usize, hint: u64) {
        if hint < self.hint(shard) {
            self.hints[shard].store(hint, Relaxed);
            // Pairs with the fence in `lowest`.
            fence(SeqCst);
            self.lower_floor(hint);
        }
    }

    pub(super) fn set(&self, shard: usize, hint: u64) {
        if hint > self.hint(shard) {
            self.hints[shard].store(hint, Relaxed);
        } else {
            self.lower(shard, hint);
        }
    }

    #[inline]
    fn lower_floor(&self, hint: u64) {
        if hint < self.floor() {
            self.floor.fetch_min(hint, Relaxed);
        }
    }

    /// Visits shards other than `own`, lowest hint first, and returns whether one freed capacity.
    /// Hints above `wanted` are not followed, and all up to its start are equally good.
    pub(super) fn visit_lowest(
        &self,
        own: usize,
        wanted: RangeInclusive<u64>,
        mut visit: impl FnMut(usize, u64) -> Visit,
    ) -> bool {
        let (mut after, mut busy) = (own, 0);
        // Each shard may need one visit to correct its hint, and one to give.
        for _ in 0..2 * self.hints.len() {
            let lowest = self.lowest(after, *wanted.start(), Some(own));
            let Some((other, hint)) = lowest.filter(|(_, hint)| hint <= wanted.end()) else {
                break;
            };
            match visit(other, hint) {
                Visit::Freed => return true,
                Visit::Empty => {}
                Visit::Busy if busy + 1 == BUSY_TRIES => break,
                Visit::Busy => busy += 1,
            }
            after = other;
        }
        false
    }

    /// The next shard after `after` whose hint is the lowest or `low_enough`, and that hint.
    pub(super) fn lowest(
        &self,
        after: usize,
        low_enough: u64,
        except: Option<usize>,
    ) -> Option<(usize, u64)> {
        let floor = self.floor();
        let (before, next) = self.hints.split_at(after + 1);
        let mut best = (after, NOTHING);
        for (first, hints) in [(after + 1, next), (0, before)] {
            for (shard, hint) in (first..).zip(hints.iter().map(|hint| hint.load(Relaxed))) {
                if hint < best.1 && Some(shard) != except {
                    best = (shard, hint);
                    if hint <= floor.max(low_enough) {
                        return Some(best);
                    }
                }
            }
        }
        let lowest = except.map_or(best.1, |shard| best.1.min(self.hint(shard)));
        if lowest != floor {
            self.floor.store(lowest, Relaxed);
            // A write may have lowered a hint behind the scan, and found the old floor low enough.
            fence(SeqCst);
            self.lower_floor(
                self.hints.iter().map(|hint| hint.load(Relaxed)).fold(NOTHING, u64::min),
            );
        }
        Some(best).filter(|&(_, hint)| hint != NOTHING)
    }
}

#[cfg(all(test, not(sharded_lfu_loom)))]
mod tests {
    use super::*;

    fn table(hints: &[u64]) -> HintTable {
        let table = HintTable::new(hints.len());
        hints.iter().enumerate().for_each(|(shard, &hint)| table.lower(shard, hint));
        table
    }

    #[test]
    fn a_search_that_finds_the_floor_stale_raises_it() {
        let table = table(&[NOTHING, 2, 9, 7]);
        assert_eq!(table.floor(), 2);
        table.set(1, 8);
        assert_eq!(table.lowest(0, 0, None), Some((3, 7)));
        assert_eq!(table.floor(), 7);
        assert_eq!(table.lowest(0, 0, Some(3)), Some((1, 8)));
    }

    #[test]
    fn a_search_visits_neither_hot_shards_nor_many_busy_ones() {
        for (limit, expected) in [(4, vec![]), (5, vec![1, 2, 4])] {
            let mut visited = Vec::new();
            let is_freed = table(&[5, 5, 5, 6, 5, 5, 5]).visit_lowest(0, 0..=limit, |shard, _| {
                visited.push(shard);
                Visit::Busy
            });
            assert_eq!((is_freed, visited), (false, expected));
        }
    }
}
