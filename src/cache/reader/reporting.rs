//! What a reader does between batches of calls: it tells the cache of its hits, and lets go of
//! copies that are of no more use.

use std::hash::{BuildHasher, Hash};
use std::{mem, thread};

use super::copy::HotCopy;
use super::{Reader, is_good};
use crate::hash::FullHash;
use crate::shard_set::Locked;

const CALLS_PER_BATCH: i32 = 1_024;

/// After each batch, this many places of the table have their turn. Each may take a lock, so one
/// call in 16 does at most, and a full table goes round in 262,144.
const PLACES_PER_BATCH: usize = 64;

/// One in this many calls without a copy challenges for a place, which may be empty. Replacing a copy
/// costs several hits, so it is worth it only for a key that is far more popular.
const MISSES_PER_CHALLENGE: u32 = 16;

/// A new reader has its table to fill, and challenges more often for this many batches.
const FILLING_BATCHES: usize = 256;
const MISSES_PER_FILLING_CHALLENGE: u32 = 4;

/// A copy that goes out of date costs its writer and this reader about what this many hits save.
const HITS_PER_OUTDATED: u32 = 4;

/// Where writes make copies a loss, the reader makes none for this many batches.
const RESTING_BATCHES: u32 = 31;

pub(super) struct Batch {
    /// Below zero only between `count_call` and `next`.
    calls_left: i32,
    /// Calls in this batch that found no copy, and one that was out of date. The others hit.
    misses: u32,
    outdated: u32,
    /// Hits of earlier batches that the cache has not been told of.
    unreported_hits: u64,
    /// The chance that a miss challenges, in parts of 2^32. It is none while resting.
    challenge_odds: u32,
    resting: u32,
    /// The number of batches that have ended.
    number: usize,
}

fn challenge_odds(resting: u32, batch_number: usize) -> u32 {
    match (resting, batch_number) {
        (1.., _) => 0,
        (0, ..FILLING_BATCHES) => u32::MAX / MISSES_PER_FILLING_CHALLENGE,
        (0, _) => u32::MAX / MISSES_PER_CHALLENGE,
    }
}

impl Default for Batch {
    fn default() -> Self {
        Self {
            calls_left: CALLS_PER_BATCH,
            misses: 0,
            outdated: 0,
            unreported_hits: 0,
            challenge_odds: challenge_odds(0, 0),
            resting: 0,
            number: 0,
        }
    }
}

impl Batch {
    /// Returns whether the batch was full. If so, the call is not counted yet.
    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(super) fn count_call(&mut self) -> bool {
        self.calls_left -= 1;
        self.calls_left < 0
    }

    /// Returns whether the key may challenge for a place.
    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(super) fn count_miss(&mut self) -> bool {
        self.misses += 1;
        // The top bits of a golden-ratio multiple, so that no cycle of keys is passed over for ever.
        self.misses.wrapping_add(self.number as u32).wrapping_mul(0x9e37_79b9) < self.challenge_odds
    }

    pub(super) fn count_outdated(&mut self) {
        self.outdated += 1;
    }

    pub(super) fn is_resting(&self) -> bool {
        self.resting > 0
    }

    fn hits(&self) -> u64 {
        ((CALLS_PER_BATCH - self.calls_left.max(0)) as u32 - self.misses - self.outdated).into()
    }

    /// The next batch, with its first call counted.
    fn next(&self) -> Self {
        let resting = match self.resting {
            0 if self.hits() >= u64::from(HITS_PER_OUTDATED * self.outdated) => 0,
            0 => RESTING_BATCHES,
            left => left - 1,
        };
        let (unreported_hits, number) =
            (self.unreported_hits + self.hits(), self.number.wrapping_add(1));
        Self {
            calls_left: CALLS_PER_BATCH - 1,
            challenge_odds: challenge_odds(resting, number),
            resting,
            unreported_hits,
            number,
            ..Self::default()
        }
    }
}

impl<K: Hash + Eq, V, S: BuildHasher> Reader<'_, K, V, S> {
    /// Tells the cache of every hit so far, and drops all copies. Dropping the reader does too.
    pub fn flush(&mut self) {
        (0..self.copies.places()).for_each(|place| self.discard(place));
        let batch = mem::take(&mut self.batch);
        if let hits @ 1.. = batch.unreported_hits + batch.hits() {
            self.cache.shards.lock(batch.number % self.cache.shard_count()).counters.hits += hits;
        }
    }

    /// It waits for no lock, so that a hit never does.
    #[cold]
    pub(super) fn end_batch(&mut self) {
        self.batch = self.batch.next();
        let (shards, number) = (&self.cache.shards, self.batch.number);
        if self.batch.unreported_hits > 0
            && let Some(mut locked) = shards.try_lock(number % shards.count())
        {
            locked.counters.hits += mem::take(&mut self.batch.unreported_hits);
        }
        let generation = shards.shared.generation();
        let first = number.wrapping_mul(PLACES_PER_BATCH) % self.copies.places().max(1);
        for place in first..first + PLACES_PER_BATCH {
            let Some(copy) = self.copies.get_mut(place) else { continue };
            let hash = FullHash::of(&copy.entry.key, &self.cache.hasher);
            let is_reported = !copy.is_news(generation)
                || shards.try_lock(hash.shard(shards.count())).is_some_and(|locked| {
                    report_uses(locked, hash, copy);
                    true
                });
            if !is_good(copy, hash, self.versions, self.cache)
                || (is_reported && !copy.start_round())
            {
                self.copies.take(place);
            }
        }
    }

    /// Drops the copy in a place, if there is one, after reporting its uses.
    pub(super) fn discard(&mut self, place: usize) {
        let generation = self.cache.shards.shared.generation();
        if let Some(mut copy) = self.copies.take(place).filter(|copy| copy.is_news(generation)) {
            let (shards, hash) =
                (&self.cache.shards, FullHash::of(&copy.entry.key, &self.cache.hasher));
            report_uses(shards.lock(hash.shard(shards.count())), hash, &mut copy);
        }
    }
}

/// The time to idle is left alone: it would be restarted from now, which is after the last use.
fn report_uses<K: Eq, V>(mut locked: Locked<'_, K, V>, hash: FullHash, copy: &mut HotCopy<K, V>) {
    if let Some(slot) = locked.shard.find(hash.within_shard(), &copy.entry.key) {
        copy.set_saturated_in(locked.shard.count_copy_uses(slot, copy.uses()));
    }
}

impl<K: Hash + Eq, V, S: BuildHasher> Drop for Reader<'_, K, V, S> {
    fn drop(&mut self) {
        // It runs the keys' `Hash` and `Eq`, and a second panic would abort.
        if !thread::panicking() {
            self.flush();
        }
    }
}
