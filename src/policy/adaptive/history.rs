//! The counts of recently evicted keys, in two bytes each.

use super::usage::{Epoch, MAX_COUNT};
use crate::hash::{KeyHash, scale};
use crate::hint::cold_path;
use crate::storage::prefetch;

const RECORDS: u32 = 4;
const COUNT_BITS: u32 = 4;
const RECORD_BITS: u32 = 15;
const RECORD_MASK: u64 = (1 << RECORD_BITS) - 1;
const EPOCH_SHIFT: u32 = RECORDS * RECORD_BITS;
const RECORDS_MASK: u64 = (1 << EPOCH_SHIFT) - 1;
/// The lowest bit of every record.
const EACH: u64 = RECORDS_MASK / RECORD_MASK;
const COUNTS: u64 = EACH * MAX_COUNT as u64;

/// Each word is a queue of four records, an 11-bit fingerprint and a count each, under the low
/// four bits of the epoch in which it was written. One lookup in 500 meets another key's record,
/// which costs a little hit ratio and nothing else.
#[derive(Clone, Default)]
pub(in crate::policy) struct History {
    words: Box<[u64]>,
}

impl History {
    pub(in crate::policy) fn with_room_for(keys: usize) -> Self {
        Self { words: vec![0; keys.div_ceil(RECORDS as usize)].into() }
    }

    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(in crate::policy) fn remember(&mut self, hash: KeyHash, count: u8, now: Epoch) {
        if let Some(word) = self.word(hash) {
            let records = (aged(*word, now) << RECORD_BITS) | fingerprint(hash) | u64::from(count);
            *word = (records & RECORDS_MASK) | (u64::from(now.number()) << EPOCH_SHIFT);
        }
    }

    /// Forgets a key and returns its count, or 0 if it is not remembered.
    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(in crate::policy) fn recall(&mut self, hash: KeyHash, now: Epoch) -> u8 {
        let Some(word) = self.word(hash) else { return 0 };
        let differences = (*word ^ (EACH * fingerprint(hash))) & !COUNTS;
        let matches = differences.wrapping_sub(EACH) & !differences & (EACH << (RECORD_BITS - 1));
        if matches == 0 {
            return 0;
        }
        let shift = matches.trailing_zeros() - (RECORD_BITS - 1);
        let count = (aged(*word, now) >> shift) as u8 & MAX_COUNT;
        let newer = (1 << shift) - 1;
        let older = ((*word & RECORDS_MASK) >> RECORD_BITS) & !newer;
        *word = (*word & (newer | !RECORDS_MASK)) | older;
        count
    }

    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(in crate::policy) fn prefetch(&self, hash: KeyHash) {
        if let Some(word) = self.words.get(scale(hash.0, self.words.len())) {
            prefetch(word);
        }
    }

    #[inline]
    fn word(&mut self, hash: KeyHash) -> Option<&mut u64> {
        self.words.get_mut(scale(hash.0, self.words.len()))
    }
}

#[inline]
fn fingerprint(hash: KeyHash) -> u64 {
    (u64::from(hash.0) << COUNT_BITS) & RECORD_MASK
}

/// A word's records, with their counts halved once for each epoch since it was written.
#[inline]
fn aged(word: u64, now: Epoch) -> u64 {
    let age = (u64::from(now.number()) << EPOCH_SHIFT).wrapping_sub(word & !RECORDS_MASK);
    if age == 0 {
        return word & RECORDS_MASK;
    }
    cold_path();
    let halvings = (age >> EPOCH_SHIFT).min(COUNT_BITS.into());
    let counts = (word >> halvings) & (EACH * (u64::from(MAX_COUNT) >> halvings));
    (word & RECORDS_MASK & !COUNTS) | counts
}

#[cfg(all(test, not(sharded_lfu_loom)))]
mod tests {
    use super::*;

    #[test]
    fn a_word_keeps_its_last_four_keys_and_recalling_one_frees_its_place() {
        for recalled in 2..=5 {
            let (mut history, now) = (History::with_room_for(4), Epoch::after(3));
            for key in 1..=5 {
                history.remember(KeyHash(0x7f0 + key), 10 + key as u8, now);
            }
            assert_eq!(history.recall(KeyHash(0x7f0 + recalled), now), 10 + recalled as u8);
            history.remember(KeyHash(1), 7, now);
            for key in 1..=5 {
                let expected = if key == 1 || key == recalled { 0 } else { 10 + key as u8 };
                assert_eq!(history.recall(KeyHash(0x7f0 + key), now), expected);
            }
            assert_eq!(history.recall(KeyHash(1), now), 7);
        }
    }

    #[test]
    fn counts_halve_with_each_epoch_across_the_wrap_of_its_four_bits() {
        for (age, expected) in [(0, [15, 9]), (1, [7, 4]), (3, [1, 1]), (4, [0, 0]), (9, [0, 0])] {
            let mut history = History::with_room_for(4);
            history.remember(KeyHash(1), 15, Epoch::after(14));
            history.remember(KeyHash(2), 9, Epoch::after(14));
            assert_eq!(history.recall(KeyHash(1), Epoch::after(14 + age)), expected[0]);
            history.remember(KeyHash(3), 5, Epoch::after(14 + age));
            assert_eq!(history.recall(KeyHash(2), Epoch::after(14 + age)), expected[1]);
            assert_eq!(history.recall(KeyHash(3), Epoch::after(14 + age)), 5);
        }
    }
}
