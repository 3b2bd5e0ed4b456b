//! How large the adaptive policy's window for newcomers should be.
//!
//! It weighs two margins of equal size against each other: the keys that the window turned away
//! last, and the coldest ranked entries. A request for the first would have hit in a larger
//! window, and a request for the second would have missed.

use super::SMALL_SHARD;
use super::usage::MAX_COUNT;
use crate::hash::{KeyHash, scale};

/// Each margin is one part in this many of the shard.
const MARGIN_PARTS: usize = 20;

/// The window's limits, as shares of the shard.
const MIN_SHARE: f32 = 0.01;
const MAX_SHARE: f32 = 0.9;

/// With fewer entries, a new key could be displaced by the very next insert.
const MIN_LEN: usize = 2;

/// The window first moves this many entries at a step, to find its size soon, and later one.
const FIRST_STEP: f32 = 8.0;

/// The step falls to one entry after about half as many signals as the shard has entries.
const STEP_DECAY: f32 = 4.0;

/// One key in this many is watched in a second margin, which so reaches as many times further back.
/// Without it, keys that all return a little too late for the first would go unnoticed.
const FAR_SAMPLE: u32 = 8;

/// Less than half for each of the two, because some of the coldest-filed entries are warmer than
/// their bucket and give no signal. At a half, the window creeps up under steady traffic.
const TURNED_AWAY_WEIGHT: f32 = 0.4;

/// The number of ranked entries filed under each count.
pub(super) type BucketLens = [u32; MAX_COUNT as usize + 1];

#[derive(Clone)]
pub(super) struct WindowSizer {
    /// Fingerprints of the keys turned away last, near and far. A newer one overwrites an older one.
    turned_away: Box<[[u16; 2]]>,
    /// The coldest entries have a lower count than this, or are `cold_share` of those that have it.
    cold_count: u8,
    cold_share: f32,
    /// In entries.
    target: f32,
    /// `target` rounded down, which every eviction needs.
    whole_target: u32,
    step: f32,
}

impl WindowSizer {
    pub(super) fn new() -> Self {
        Self {
            turned_away: Box::default(),
            cold_count: 1,
            cold_share: 0.0,
            target: 0.0,
            whole_target: 0,
            step: FIRST_STEP,
        }
    }

    /// Starts the margins afresh for a shard of `len` entries.
    pub(super) fn resize(&mut self, len: usize) {
        self.turned_away = vec![[0; 2]; len.div_ceil(MARGIN_PARTS)].into();
        self.set_target(self.target, len);
    }

    /// The entries that the window keeps against inserts into its own shard.
    #[inline]
    pub(super) fn target(&self) -> usize {
        (self.whole_target as usize).max(MIN_LEN)
    }

    /// The entries that it keeps against other shards. The minimum does not count in a small
    /// shard, or many of them would fill the cache with newcomers.
    #[inline]
    pub(super) fn reserved(&self, len: usize) -> usize {
        if len < SMALL_SHARD { self.whole_target as usize } else { self.target() }
    }

    #[inline]
    pub(super) fn cold_count(&self) -> u8 {
        self.cold_count
    }

    /// Finds where the margin of coldest entries ends.
    pub(super) fn locate_cold_margin(&mut self, lens: &BucketLens) {
        let (mut count, mut left) = (0, self.turned_away.len() as u32);
        while count < MAX_COUNT && lens[usize::from(count)] < left {
            left -= lens[usize::from(count)];
            count += 1;
        }
        self.cold_count = count;
        self.cold_share = left as f32 / lens[usize::from(count)].max(left).max(1) as f32;
    }

    #[inline]
    pub(super) fn note_turned_away(&mut self, hash: KeyHash) {
        if let Some(fingerprint) = self.place(hash) {
            *fingerprint = hash.0 as u16;
        }
    }

    #[inline]
    pub(super) fn note_newcomer(&mut self, hash: KeyHash, len: usize) {
        if let Some(fingerprint) = self.place(hash).filter(|held| **held == hash.0 as u16) {
            *fingerprint = !*fingerprint;
            self.adjust(TURNED_AWAY_WEIGHT, len);
        }
    }

    /// Notes a hit on a ranked entry that had this count.
    pub(super) fn note_hit(&mut self, count: u8, len: usize) {
        if count <= self.cold_count {
            self.adjust(if count < self.cold_count { -1.0 } else { -self.cold_share }, len);
        }
    }

    fn adjust(&mut self, evidence: f32, len: usize) {
        self.set_target(self.target + evidence * self.step, len);
        let decay = evidence.abs() * STEP_DECAY / len as f32;
        self.step = (self.step * (1.0 - decay)).max(1.0);
    }

    fn set_target(&mut self, target: f32, len: usize) {
        self.target = target.clamp(len as f32 * MIN_SHARE, len as f32 * MAX_SHARE);
        self.whole_target = self.target as u32;
    }

    #[inline]
    fn place(&mut self, hash: KeyHash) -> Option<&mut u16> {
        let is_far = (hash.0 >> u16::BITS).is_multiple_of(FAR_SAMPLE);
        let pair = self.turned_away.get_mut(scale(hash.0, self.turned_away.len()))?;
        Some(&mut pair[usize::from(is_far)])
    }
}

#[cfg(all(test, not(sharded_lfu_loom)))]
mod tests {
    use super::*;

    const LEN: usize = 1000;

    fn after_regrets(regrets: u32) -> WindowSizer {
        let mut sizer = WindowSizer::new();
        sizer.resize(LEN);
        for hash in (1..=regrets).map(KeyHash) {
            sizer.note_turned_away(hash);
            sizer.note_newcomer(KeyHash(hash.0 + 1), LEN);
            // Only the first of these is the return of a key that was turned away.
            sizer.note_newcomer(hash, LEN);
            sizer.note_newcomer(hash, LEN);
        }
        sizer
    }

    #[test]
    fn it_grows_quickly_at_first_and_stops_at_its_limit() {
        let [none, three, hundred, many] = [0, 3, 100, 5000].map(|n| after_regrets(n).target());
        assert_eq!((none, three, many), (10, 19, 900));
        assert!((290..320).contains(&hundred), "{hundred}");
    }

    #[test]
    fn a_hit_shrinks_it_by_the_chance_that_it_was_among_the_coldest() {
        // The coldest 50 are all of counts 0 and 1, and a quarter of count 2.
        let mut lens = BucketLens::default();
        lens[..4].copy_from_slice(&[10, 15, 100, 875]);
        for (count, expected) in [(0, 800), (1, 800), (2, 875), (3, 900)] {
            let mut sizer = after_regrets(5000);
            sizer.locate_cold_margin(&lens);
            (0..100).for_each(|_| sizer.note_hit(count, LEN));
            assert_eq!((sizer.cold_count(), sizer.target()), (2, expected));
        }
    }
}
