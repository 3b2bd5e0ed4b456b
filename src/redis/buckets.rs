//! A name's keys fall into buckets. A bucket is what moves between the masters of a cluster, and
//! what is dropped locally when its master is lost. A single primary has them all.

use std::iter;
use std::ops::{BitAnd, BitOr, BitOrAssign, Sub};
use std::sync::LazyLock;

use crc16::{State, XMODEM};

/// Part of the stored format. More would spread keys over still larger clusters, but each bucket
/// needs a heartbeat of its own.
pub(super) const BUCKETS: usize = 256;

const SLOTS: u16 = 16384;
const SLOTS_PER_BUCKET: u16 = SLOTS / BUCKETS as u16;

/// For each bucket, the smallest number that hashes into its stretch of the slots. The stretches are
/// even, so each master gets buckets in proportion to its slots.
static TAGS: LazyLock<[u32; BUCKETS]> = LazyLock::new(|| {
    let mut tags = [None; BUCKETS];
    for number in 0.. {
        tags[usize::from(slot_of(number) / SLOTS_PER_BUCKET)].get_or_insert(number);
        if tags.iter().all(Option::is_some) {
            break;
        }
    }
    tags.map(Option::unwrap_or_default)
});

fn slot_of(tag: u32) -> u16 {
    State::<XMODEM>::calculate(tag.to_string().as_bytes()) % SLOTS
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(super) struct Bucket(u8);

impl Bucket {
    pub(super) fn of(key: &[u8]) -> Self {
        Self(crc32fast::hash(key) as u8)
    }

    pub(super) fn index(self) -> usize {
        self.0.into()
    }

    /// The hash tag that its keys have in a cluster.
    pub(super) fn tag(self) -> u32 {
        TAGS[self.index()]
    }

    pub(super) fn slot(self) -> u16 {
        slot_of(self.tag())
    }
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(super) struct Buckets([u64; BUCKETS / 64]);

impl Buckets {
    pub(super) const NONE: Self = Self([0; BUCKETS / 64]);
    pub(super) const ALL: Self = Self([u64::MAX; BUCKETS / 64]);

    pub(super) fn is_empty(self) -> bool {
        self == Self::NONE
    }

    pub(super) fn contains(self, bucket: Bucket) -> bool {
        self.0[bucket.index() / 64] >> (bucket.index() % 64) & 1 == 1
    }

    pub(super) fn iter(self) -> impl Iterator<Item = Bucket> {
        let mut words = self.0;
        iter::from_fn(move || {
            let (at, word) = words.iter_mut().enumerate().find(|(_, word)| **word != 0)?;
            let bit = word.trailing_zeros() as usize;
            *word &= *word - 1;
            Some(Bucket((at * 64 + bit) as u8))
        })
    }

    pub(super) fn filter(self, mut is_kept: impl FnMut(Bucket) -> bool) -> Self {
        self.iter().filter(|&bucket| is_kept(bucket)).collect()
    }

    fn combine(self, other: Self, words: fn(u64, u64) -> u64) -> Self {
        Self(std::array::from_fn(|at| words(self.0[at], other.0[at])))
    }
}

impl From<Bucket> for Buckets {
    fn from(bucket: Bucket) -> Self {
        let mut buckets = Self::NONE;
        buckets.0[bucket.index() / 64] = 1 << (bucket.index() % 64);
        buckets
    }
}

impl FromIterator<Bucket> for Buckets {
    fn from_iter<I: IntoIterator<Item = Bucket>>(buckets: I) -> Self {
        buckets.into_iter().fold(Self::NONE, |all, bucket| all | bucket.into())
    }
}

impl BitOr for Buckets {
    type Output = Self;

    fn bitor(self, other: Self) -> Self {
        self.combine(other, |own, other| own | other)
    }
}

impl BitOrAssign for Buckets {
    fn bitor_assign(&mut self, other: Self) {
        *self = *self | other;
    }
}

impl BitAnd for Buckets {
    type Output = Self;

    fn bitand(self, other: Self) -> Self {
        self.combine(other, |own, other| own & other)
    }
}

impl Sub for Buckets {
    type Output = Self;

    fn sub(self, other: Self) -> Self {
        self.combine(other, |own, other| own & !other)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn each_bucket_has_a_slot_in_its_own_stretch() {
        for bucket in Buckets::ALL.iter() {
            assert_eq!(usize::from(bucket.slot() / SLOTS_PER_BUCKET), bucket.index());
        }
    }

    /// These are the published check values of the two sums, which the stored format depends on.
    #[test]
    fn the_hashes_are_the_documented_ones() {
        assert_eq!(slot_of(123_456_789), 0x31C3);
        assert_eq!(Bucket::of(b"123456789"), Bucket(0x26));
    }
}
