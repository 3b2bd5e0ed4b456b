//! The least used entries of the whole cache, for `pop_lfu` and for shrinking. These ask every
//! shard rather than trust the hints.

use std::cmp::Reverse;
use std::sync::atomic::Ordering::Relaxed;

use super::{BATCH, Edit, Locked, ShardSet};
use crate::removal::{FirstPanic, RemovalCause};
use crate::storage::Slot;
use crate::sync;

impl<K, V> ShardSet<K, V> {
    /// Finds the least used entry and leaves its shard locked.
    pub(crate) fn lock_least_used(&self) -> Option<(Locked<'_, K, V>, Slot)> {
        loop {
            let (_, number) = self.lowest_rank()?;
            let locked = self.lock_sorted(number);
            if let Some((slot, _)) = locked.shard.least_used() {
                return Some((locked, slot));
            }
        }
    }

    /// Locks a shard, once it knows its least used entry.
    fn lock_sorted(&self, number: usize) -> Locked<'_, K, V> {
        loop {
            let mut locked = self.lock(number);
            if locked.try_sort() {
                return locked;
            }
            locked.unlock_fair();
        }
    }

    /// The rank of the least used entry in the cache, and the largest shard that has it. Taking from the largest
    /// keeps the shards even.
    fn lowest_rank(&self) -> Option<(u64, usize)> {
        let lowest = (0..self.count()).filter_map(|number| {
            let shard = &self.lock_sorted(number).shard;
            Some((shard.least_used()?.1, Reverse(shard.facts.ranked_len()), number))
        });
        lowest.min().map(|(rank, _, number)| (rank, number))
    }

    pub(crate) fn set_capacity(&self, capacity: usize) {
        self.pool.set_capacity(capacity);
        self.shrink();
    }

    /// Evicts down to the capacity, or to the weight of the pinned entries if that is higher.
    pub(crate) fn shrink(&self) {
        // Writes that read the old capacity end before their shard can be locked.
        self.each().for_each(drop);
        let mut first_panic = FirstPanic::default();
        while self.excess() > 0 {
            let Some((rank, first)) = self.lowest_rank() else {
                // What is left is with a write that is about to end, or has been pinned meanwhile.
                sync::yield_now();
                continue;
            };
            let share = (self.excess() / self.count()).clamp(1, BATCH);
            for number in (first..self.count()).chain(0..first) {
                let mut work = self.work();
                self.lock(number).edit(&mut work).shrink(rank, share);
                first_panic.catch(|| drop(work));
            }
        }
        if self.weight() > self.pool.capacity() {
            self.was_held_up_by_pins.store(true, Relaxed);
        }
        first_panic.resume();
    }

    /// The weight that [`Self::shrink`] would evict.
    pub(crate) fn excess(&self) -> usize {
        self.weight().saturating_sub(self.pool.capacity().max(self.pool.pinned()))
    }
}

impl<K, V> Locked<'_, K, V> {
    fn try_sort(&mut self) -> bool {
        let is_sorted = self.shard.try_sort();
        self.lower_victim_hint();
        is_sorted
    }
}

impl<K, V> Edit<'_, '_, K, V> {
    /// Evicts up to `most` entries whose rank is `rank` or lower, while there is an excess.
    fn shrink(mut self, rank: u64, most: usize) {
        for _ in 0..most {
            if self.set.excess() == 0 || !self.try_sort() {
                break;
            }
            let Some((slot, _)) = self.shard.least_used().filter(|&(_, own)| own <= rank) else {
                break;
            };
            self.remove(slot, RemovalCause::Evicted);
        }
        self.unlock_fair();
    }
}
