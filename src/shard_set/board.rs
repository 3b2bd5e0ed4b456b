//! Hints that let a shard find the best one to evict from, without taking locks.

use crossbeam_utils::CachePadded;

use crate::sync::atomic::Ordering::Relaxed;
use crate::sync::atomic::{AtomicU64, AtomicUsize};

/// The hint of a shard that has nothing to give.
pub(super) const NOTHING: u64 = u64::MAX;

/// For each shard, a lower bound on some measure of its entries.
///
/// A hint is written only under its shard's lock. Writes lower it, and reads leave it to go stale:
/// whoever follows it checks, and raises it. So a steady cache does not write here.
pub(super) struct Board {
    hints: Box<[AtomicU64]>,
    summary: CachePadded<Summary>,
}

struct Summary {
    /// The lowest hint, as far as is known. A race may leave it wrong until the next write.
    floor: AtomicU64,
    last_lowered: AtomicUsize,
}

impl Board {
    pub(super) fn new(shards: usize) -> Self {
        let summary = Summary { floor: AtomicU64::new(NOTHING), last_lowered: AtomicUsize::new(0) };
        Self {
            hints: (0..shards).map(|_| AtomicU64::new(NOTHING)).collect(),
            summary: CachePadded::new(summary),
        }
    }

    #[inline]
    pub(super) fn floor(&self) -> u64 {
        self.summary.floor.load(Relaxed)
    }

    pub(super) fn last_lowered(&self) -> usize {
        self.summary.last_lowered.load(Relaxed)
    }

    #[inline]
    pub(super) fn hint(&self, shard: usize) -> u64 {
        self.hints[shard].load(Relaxed)
    }

    #[inline]
    pub(super) fn lower(&self, shard: usize, hint: u64) {
        if hint < self.hint(shard) {
            self.hints[shard].store(hint, Relaxed);
            self.summary.last_lowered.store(shard, Relaxed);
        }
        if hint < self.floor() {
            self.summary.floor.store(hint, Relaxed);
        }
    }

    pub(super) fn set(&self, shard: usize, hint: u64) {
        if hint != self.hint(shard) {
            self.hints[shard].store(hint, Relaxed);
        }
    }

    /// An eligible shard with the lowest hint, and that hint. Of equals, the next after `after`.
    pub(super) fn lowest(
        &self,
        after: usize,
        is_eligible: impl Fn(usize) -> bool,
    ) -> Option<(usize, u64)> {
        let floor = self.floor();
        let (mut best, mut lowest) = ((after, NOTHING), NOTHING);
        for shard in (after + 1..self.hints.len()).chain(0..=after) {
            let hint = self.hint(shard);
            lowest = lowest.min(hint);
            if hint < best.1 && is_eligible(shard) {
                best = (shard, hint);
                if hint <= floor {
                    return Some(best);
                }
            }
        }
        if lowest != floor {
            self.summary.floor.store(lowest, Relaxed);
        }
        Some(best).filter(|&(_, hint)| hint != NOTHING)
    }
}
