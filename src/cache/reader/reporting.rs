//! Telling the cache of a reader's hits, and letting go of copies that are of no more use.

use super::copies::Copies;
use super::copy::{HotCopy, Origin};
use super::state::{MIN_COUNT, ReaderState, Retired, Source};
use crate::expiry::Rules;
use crate::hash::FullHash;
use crate::shard::Shard;
use crate::shard_set::{Locked, ShardSet};
use crate::storage::Slot;

/// After each batch, this many places of the table have their turn. Each may take a lock, so one
/// call in 16 does at most, and a full table goes round in 262,144.
const PLACES_PER_BATCH: usize = 64;

/// Whether to wait for a shard that is locked.
#[derive(Clone, Copy)]
pub(super) enum Wait {
    Yes,
    No,
}

impl Wait {
    fn lock<K, V>(self, shards: &ShardSet<K, V>, number: usize) -> Option<Locked<'_, K, V>> {
        match self {
            Self::Yes => Some(shards.lock(number)),
            Self::No => shards.try_lock(number),
        }
    }
}

impl<K: Eq, V> ReaderState<K, V> {
    /// Reports the hits, and gives a few places their turn. It waits for no lock, so that a hit
    /// never does.
    #[cold]
    pub(super) fn report_some(
        &mut self,
        &Source { shards, time }: &Source<'_, K, V>,
        retired: &mut Retired<'_, K, V>,
    ) {
        self.report_hits(shards, Wait::No);
        let first = self.next_place % self.copies.places().max(1);
        self.next_place = first + PLACES_PER_BATCH;
        let capacity = shards.capacity();
        for place in first..self.next_place {
            let Some((copy, origin)) = self.copies.get_mut(place) else { continue };
            let has_changed = !copy.has_version(self.versions.get(origin.hash.within_shard()));
            let is_wanted = copy.uses() > 0 || copy.outlasts_idle_round();
            // If the shard is busy, a copy of a value that is still there stays, to report next time.
            let may_go = self.report_place(place, shards, Wait::No) || has_changed;
            if may_go && !(is_wanted && self.may_stay(place, capacity, time)) {
                retired.push(self.copies.take(place));
            }
        }
    }

    /// Reports everything, and drops every copy.
    pub(super) fn flush(&mut self, shards: &ShardSet<K, V>, retired: &mut Retired<'_, K, V>) {
        self.report_all(shards);
        (0..self.copies.places()).for_each(|place| retired.push(self.copies.take(place)));
        (self.batch, self.settled_at) = Default::default();
    }

    /// Reports every hit and every use.
    pub(super) fn report_all(&mut self, shards: &ShardSet<K, V>) {
        self.report_hits(shards, Wait::Yes);
        if self.settled_at != self.batch.all_hits() {
            (0..self.copies.places())
                .for_each(|place| _ = self.report_place(place, shards, Wait::Yes));
            self.settled_at = self.batch.all_hits();
        }
    }

    pub(super) fn report_hits(&mut self, shards: &ShardSet<K, V>, wait: Wait) {
        if self.batch.has_unreported_hits()
            && let Some(mut locked) = wait.lock(shards, self.batch.number() % shards.count())
        {
            locked.counters.hits += self.batch.take_unreported_hits();
        }
    }

    /// Reports the uses of the copy in a place. Returns false if it would have had to wait.
    pub(super) fn report_place(
        &mut self,
        place: usize,
        shards: &ShardSet<K, V>,
        wait: Wait,
    ) -> bool {
        let Some((copy, origin)) = self.copies.get_mut(place) else { return true };
        if copy.uses() == 0 || origin.saturated_in == Some(shards.shared.generation()) {
            copy.take_uses();
            return true;
        }
        let Some(mut locked) = wait.lock(shards, origin.hash.shard(shards.count())) else {
            return false;
        };
        let hash = origin.hash.within_shard();
        let slot = locked.shard.find(hash, &copy.entry.key);
        report_uses(&mut locked.shard, slot, copy, origin);
        true
    }

    /// Reports and drops the copies that may not stay: the one in the place of `hash`, or else all of
    /// them.
    pub(super) fn drop_outdated(
        &mut self,
        hash: Option<FullHash>,
        &Source { shards, time }: &Source<'_, K, V>,
        retired: &mut Retired<'_, K, V>,
    ) {
        let only = hash.map(|hash| self.copies.place_of(hash.within_shard()));
        let (first, count) = only.map_or((0, self.copies.places()), |place| (place, 1));
        let capacity = shards.capacity();
        for place in (first..).take(count) {
            if !self.may_stay(place, capacity, time) {
                self.report_place(place, shards, Wait::Yes);
                retired.push(self.copies.take(place));
            }
        }
        self.shrink_if_empty();
    }

    pub(super) fn shrink_if_empty(&mut self) {
        if self.copies.is_empty() {
            self.copies = Copies::new();
        }
    }

    /// Whether the copy in a place can still be served, and the copies are within their weight.
    fn may_stay(&mut self, place: usize, capacity: usize, time: &Rules) -> bool {
        !self.copies.is_overweight(capacity)
            && self.copies.get_mut(place).is_some_and(|(copy, origin)| {
                copy.is_good(self.versions.get(origin.hash.within_shard()), time)
            })
    }
}

/// Gives a copy's uses to the entry that its key has now, if any.
///
/// The time to idle is left alone: it would be restarted from now, which is after the last use.
pub(super) fn report_uses<K, V>(
    shard: &mut Shard<K, V>,
    slot: Option<Slot>,
    copy: &mut HotCopy<K, V>,
    origin: &mut Origin,
) {
    let uses = copy.take_uses();
    // An exact count never falls, so a low one belongs to an entry that came after the copied one left.
    let is_successor = |&slot: &Slot| shard.counts_exactly() && shard.count(slot) < MIN_COUNT;
    if let Some(slot) = slot.filter(|slot| !is_successor(slot)) {
        origin.saturated_in = shard.count_copy_uses(slot, uses);
    }
}

#[cfg(all(test, not(sharded_lfu_loom)))]
mod tests {
    use crate::ShardedLfu;

    #[test]
    fn the_uses_of_a_copy_count_however_many_halvings_it_has_rested_for() {
        for halvings in [1, 128, 256] {
            let cache = ShardedLfu::builder(20).shards(1).build();
            let mut cold_keys = 1_u32..;
            let mut churn =
                |times| cold_keys.by_ref().take(times).for_each(|key| _ = cache.insert(key, ()));
            cache.insert(0, ());
            cache.get(&0);
            churn(40);
            let mut reader = cache.reader();
            (0..100).for_each(|_| _ = reader.get(&0));
            let last = cache.shards.shared.generation() + halvings;
            while cache.shards.shared.generation() < last {
                // The entry must not come up as a victim, which would end its copy.
                while cache.frequency(&0).unwrap() < 8 {
                    cache.get(&0);
                }
                churn(1);
            }
            let hits = cache.stats().hits;
            assert!(cache.frequency(&0) < Some(15) && reader.get(&0).is_some());
            assert_eq!(cache.stats().hits, hits, "the copy has ended");
            reader.flush();
            assert_eq!(cache.frequency(&0), Some(15), "after {halvings} halvings");
        }
    }
}
