//! What an entry is worth keeping, from its count and its size.
//!
//! The worth is count x cost^(1/2) / weight^(1/4), where the cost is that of a miss. Dividing by the
//! weight itself would hit on more requests and far fewer bytes, and ignoring it does the opposite.
//! The fourth root gets most of both. The cost itself would save no more than its square root does,
//! and would lose more hits.
//!
//! A score is the logarithm of the worth. That orders entries in the same way, and is a sum: one
//! term for the count, and one for the entry's *class*, which stands for its size.

use super::usage::MAX_COUNT;
use crate::facts::Size;
use crate::policy::{Score, Victim};
use crate::storage::Slot;

/// Twice the worth adds 2 to the power of this to a score, which is fine enough to keep all counts
/// and classes in their true order.
const DOUBLING_BITS: u32 = 10;

/// Entries of one size, to within a factor of two in weight / cost^2. Each class is worth 2^(1/4) times less
/// than the one before.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct Class(pub(super) u8);

impl Class {
    /// That of every entry in a cache whose entries are all alike.
    pub(super) const FIRST: Self = Self(0);

    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(super) fn of(size: Size) -> Self {
        Self((size.weight | 1).ilog2() as u8 + size.cheapness)
    }

    /// The score of half a use.
    #[cfg_attr(not(debug_assertions), inline(always))]
    fn base(self) -> Score {
        (256 - Score::from(self.0)) << (DOUBLING_BITS - 2)
    }
}

/// The part of a score that is for this many half uses. It finds the binary logarithm one bit at a
/// time, by squaring.
const fn of_half_uses(half_uses: u32) -> u16 {
    const ONE: u64 = 1 << 30;
    let (mut logarithm, mut bits) = (half_uses.ilog2(), 0);
    let mut rest = (half_uses as u64 * ONE) >> logarithm;
    while bits < DOUBLING_BITS {
        rest = rest * rest / ONE;
        let bit = (rest >= 2 * ONE) as u32;
        (logarithm, rest, bits) = (2 * logarithm + bit, rest >> bit, bits + 1);
    }
    logarithm as u16
}

/// The parts of the scores that are for one count.
#[derive(Clone, Copy)]
#[repr(align(8))] // A table of these is then indexed without a multiplication.
struct Terms {
    within_shard: u16,
    between_shards: u16,
    clearly_lower: u16,
}

const TERMS: [Terms; MAX_COUNT as usize + 1] = {
    let one_use = of_half_uses(2);
    let mut terms = [Terms { within_shard: 0, between_shards: one_use, clearly_lower: 0 }; 16];
    let mut count = 1;
    while count <= MAX_COUNT as u32 {
        let own = of_half_uses(2 * count);
        // Clearly lower is half the worth or less. The other shard may have halved its counts a moment
        // sooner, so it must be a use below half, unless its worth is that low because of its size.
        let clearly_lower = match count {
            1 => 0,
            2 | 3 => one_use - 1,
            _ => of_half_uses(count - 2),
        };
        terms[count as usize] = Terms { within_shard: own, between_shards: own, clearly_lower };
        count += 1;
    }
    terms
};

#[cfg_attr(not(debug_assertions), inline(always))]
fn terms(count: u8) -> Terms {
    TERMS[usize::from(count & MAX_COUNT)]
}

/// Within a shard, a count that has aged to 0 is worth half a use.
#[cfg_attr(not(debug_assertions), inline(always))]
pub(super) fn within_shard(count: u8, class: Class) -> Score {
    class.base() + Score::from(terms(count).within_shard)
}

/// A shard that has not aged yet has no counts of 0, so between shards they are worth one use.
#[cfg_attr(not(debug_assertions), inline(always))]
pub(super) fn between_shards(count: u8, class: Class) -> Score {
    class.base() + Score::from(terms(count).between_shards)
}

#[cfg_attr(not(debug_assertions), inline(always))]
pub(super) fn victim(slot: Slot, count: u8, class: Class) -> Victim {
    let yields_to = class.base() + Score::from(terms(count).clearly_lower);
    Victim { slot, score: between_shards(count, class), yields_to }
}

#[cfg(all(test, not(sharded_lfu_loom)))]
mod tests {
    use super::*;

    #[test]
    fn sixteen_times_the_weight_needs_twice_the_uses() {
        for weight in [1, 3, 1_000, 1 << 27] {
            let [light, heavy] =
                [weight, 16 * weight].map(|weight| Class::of(Size { weight, ..Size::UNIT }));
            assert_eq!(between_shards(3, light), between_shards(6, heavy));
        }
    }

    #[test]
    fn scores_are_in_the_order_of_the_worth() {
        let entries = (0..=MAX_COUNT).flat_map(|count| (0..24).map(move |class| (count, class)));
        let worth =
            |(count, class): (u8, u8)| f64::from(count).max(0.5) / (f64::from(class) / 4.0).exp2();
        let score = |(count, class)| within_shard(count, Class(class));
        for one in entries.clone() {
            let lower = entries.clone().filter(|&other| worth(other) * 1.001 < worth(one));
            assert!(lower.into_iter().all(|other| score(other) < score(one)));
        }
    }
}
