//! How an entry's weight lowers its score.
//!
//! The score is count / weight^(1/4). Dividing by the weight itself would hit on more requests and
//! far fewer bytes, and ignoring it does the opposite. The fourth root gets most of both.

use super::Score;
use crate::weights::SizeClass;

/// 2^(n/4) for n in 0..4, in units of 1/256.
const FOURTH_ROOTS: [Score; 4] = [256, 304, 362, 431];

const PER_USE: [Score; usize::BITS as usize] = {
    let (mut table, mut class) = ([0; usize::BITS as usize], 0);
    while class <= SizeClass::HEAVIEST.0 as usize {
        let halvings = SizeClass::HEAVIEST.0 as usize - class;
        table[class] = FOURTH_ROOTS[halvings % 4] << (halvings / 4);
        class += 1;
    }
    table
};

/// What one use of an entry adds to its score.
#[cfg_attr(not(debug_assertions), inline(always))]
pub(super) fn per_use(class: SizeClass) -> Score {
    PER_USE[class.position()]
}

/// The score within a shard, where a count that has aged to 0 is worth half a use.
#[cfg_attr(not(debug_assertions), inline(always))]
pub(super) fn fine_score(count: u64, class: SizeClass) -> Score {
    (2 * count).max(1) * per_use(class)
}

/// The score between shards. One that has not aged yet has no counts of 0, so they count as 1.
#[cfg_attr(not(debug_assertions), inline(always))]
pub(super) fn score(count: u64, class: SizeClass) -> Score {
    count.max(1) * per_use(class)
}

/// The highest score for which another shard's victim should go instead of one that has `score`.
#[cfg_attr(not(debug_assertions), inline(always))]
pub(super) fn clearly_below(score: Score, class: SizeClass) -> Score {
    let (half, one_use) = (score / 2, per_use(class));
    // The other shard may have halved its counts a moment sooner, so a score must be a use below half.
    let with_fewer_uses = half.saturating_sub(one_use);
    // No count scores below 1, so a score below that of one use is a heavier entry's. Half will do.
    let with_more_weight = half.min(one_use - 1);
    with_fewer_uses.max(with_more_weight)
}

#[cfg(all(test, not(sharded_lfu_loom)))]
mod tests {
    use super::*;

    #[test]
    fn sixteen_times_the_weight_needs_twice_the_uses() {
        for weight in [1, 3, 1_000, 1 << 27] {
            let [light, heavy] = [weight, 16 * weight].map(SizeClass::of);
            assert_eq!(score(3, light), score(6, heavy));
        }
        let classes = (0..usize::BITS).map(|bits| SizeClass::of(1 << bits));
        assert!(classes.map(per_use).is_sorted_by(|lighter, heavier| lighter > heavier));
    }
}
