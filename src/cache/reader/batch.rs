//! A reader counts its calls in batches, and learns from each whether copies pay.

const CALLS_PER_BATCH: i32 = 1_024;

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
    /// The hits of all earlier batches, and how many hits in all the cache has been told of.
    earlier_hits: u64,
    reported_hits: u64,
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
            earlier_hits: 0,
            reported_hits: 0,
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

    pub(super) fn is_full(&self) -> bool {
        self.calls_left < 0
    }

    pub(super) fn number(&self) -> usize {
        self.number
    }

    pub(super) fn all_hits(&self) -> u64 {
        self.earlier_hits + self.hits()
    }

    pub(super) fn has_unreported_hits(&self) -> bool {
        self.all_hits() > self.reported_hits
    }

    /// Call it between calls, because a call counts as a hit until it is known to be none.
    pub(super) fn take_unreported_hits(&mut self) -> u64 {
        let hits = self.all_hits();
        hits - std::mem::replace(&mut self.reported_hits, hits)
    }

    pub(super) fn is_resting(&self) -> bool {
        self.resting > 0
    }

    fn hits(&self) -> u64 {
        ((CALLS_PER_BATCH - self.calls_left.max(0)) as u32 - self.misses - self.outdated).into()
    }

    /// The next batch, with no call counted.
    pub(super) fn next(&self) -> Self {
        let resting = match self.resting {
            0 if self.hits() >= u64::from(HITS_PER_OUTDATED * self.outdated) => 0,
            0 => RESTING_BATCHES,
            left => left - 1,
        };
        let number = self.number.wrapping_add(1);
        Self {
            challenge_odds: challenge_odds(resting, number),
            resting,
            earlier_hits: self.all_hits(),
            reported_hits: self.reported_hits,
            number,
            ..Self::default()
        }
    }
}
