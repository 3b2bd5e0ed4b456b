//! The least used entries of the whole cache, for `pop_lfu` and for shrinking. These ask every
//! shard rather than trust the hints.

use super::{BATCH, Locked, ShardSet};
use crate::policy::{Exit, Victim};
use crate::removal::{Departures, FirstPanic, Listener};
use crate::storage::Slot;
use crate::sync;

impl<K, V> ShardSet<K, V> {
    /// Locks a shard and finds its least used entry.
    fn lock_settled(&self, number: usize) -> (Locked<'_, K, V>, Option<Victim>) {
        loop {
            let mut locked = self.lock(number);
            if locked.shard.ranker.settle() {
                let coldest = locked.shard.ranker.coldest();
                return (locked, coldest);
            }
            locked.unlock_fair();
        }
    }

    /// The lowest count in the cache, and the largest shard that has it. Taking from the largest
    /// keeps the shards even.
    fn lowest_count(&self) -> Option<(u64, usize)> {
        let offers = (0..self.count()).filter_map(|number| {
            let (locked, coldest) = self.lock_settled(number);
            Some((coldest?.count, std::cmp::Reverse(locked.shard.len()), number))
        });
        offers.min().map(|(count, _, number)| (count, number))
    }

    /// Finds the least used entry and leaves its shard locked.
    pub(crate) fn lock_coldest(&self) -> Option<(Locked<'_, K, V>, Slot)> {
        loop {
            let (_, number) = self.lowest_count()?;
            if let (locked, Some(coldest)) = self.lock_settled(number) {
                return Some((locked, coldest.slot));
            }
        }
    }

    pub(crate) fn set_capacity(&self, capacity: usize, listener: Option<&Listener<K, V>>) {
        self.budget.set_capacity(capacity);
        // Writes that read the old capacity end before their shard can be locked.
        self.each().for_each(drop);
        let mut first_panic = FirstPanic::default();
        while self.excess() > 0 {
            let Some((count, first)) = self.lowest_count() else {
                sync::yield_now();
                continue;
            };
            let share = (self.excess() / self.count()).clamp(1, BATCH);
            for number in (first..self.count()).chain(0..first) {
                let mut departures = Departures::new(listener);
                self.shrink_shard(number, count, share, &mut departures);
                first_panic.catch(|| drop(departures));
            }
        }
        first_panic.resume();
    }

    fn excess(&self) -> usize {
        self.weight().saturating_sub(self.capacity())
    }

    /// Evicts up to `most` entries whose count is at most `count`, while there is an excess.
    fn shrink_shard(
        &self,
        number: usize,
        count: u64,
        most: usize,
        departures: &mut Departures<'_, K, V>,
    ) {
        let mut locked = self.lock(number);
        for _ in 0..most {
            if self.excess() == 0 || !locked.shard.ranker.settle() {
                break;
            }
            let Some(coldest) = locked.shard.ranker.coldest().filter(|it| it.count <= count) else {
                break;
            };
            self.budget.release(locked.evict(coldest.slot, Exit::Other, departures));
        }
        locked.unlock_fair();
    }
}
