//! The coldest entries of main: those that a larger window would push out.

use std::mem;

use super::usage::MAX_COUNT;

const WHOLE: u16 = 1 << 15;

#[derive(Clone, Debug)]
#[repr(C)] // What is read more often than `lens` is written comes first.
pub(super) struct ColdMargin {
    /// The margin is all entries with a lower count than this, and `share` of those that have it.
    count: u8,
    /// In parts of [`WHOLE`].
    share: u16,
    /// The number of main's entries that are filed under each count.
    lens: [u32; MAX_COUNT as usize + 1],
}

impl Default for ColdMargin {
    fn default() -> Self {
        Self { lens: [0; MAX_COUNT as usize + 1], count: 1, share: 0 }
    }
}

impl ColdMargin {
    /// The highest count in the margin.
    #[inline]
    pub(super) fn count(&self) -> u8 {
        self.count
    }

    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(super) fn filed_under(&mut self, count: u8) -> &mut u32 {
        &mut self.lens[usize::from(count & MAX_COUNT)]
    }

    /// The chance that an entry with this count is in the margin.
    pub(super) fn chance_of(&self, count: u8) -> f32 {
        match count.cmp(&self.count) {
            std::cmp::Ordering::Less => 1.0,
            std::cmp::Ordering::Equal => f32::from(self.share) / f32::from(WHOLE),
            std::cmp::Ordering::Greater => 0.0,
        }
    }

    pub(super) fn halve(&mut self) {
        for (count, len) in mem::take(&mut self.lens).into_iter().enumerate() {
            self.lens[count / 2] += len;
        }
    }

    /// Finds where a margin of `len` entries ends.
    pub(super) fn locate(&mut self, len: usize) {
        let (mut count, mut left) = (0, len as u32);
        while count < MAX_COUNT && *self.filed_under(count) < left {
            left -= *self.filed_under(count);
            count += 1;
        }
        self.count = count;
        let filed = (*self.filed_under(count)).max(left).max(1);
        self.share = (u64::from(left) * u64::from(WHOLE) / u64::from(filed)) as u16;
    }

    pub(super) fn assert_same_lens(&self, other: &Self) {
        assert_eq!(self.lens, other.lens, "a bucket's length is off");
    }
}

#[cfg(all(test, not(sharded_lfu_loom)))]
mod tests {
    use super::*;

    #[test]
    fn the_margin_ends_partway_through_a_count() {
        let mut margin = ColdMargin::default();
        margin.lens[..4].copy_from_slice(&[10, 15, 100, 875]);
        margin.locate(50);
        assert_eq!([0, 1, 2, 3].map(|count| margin.chance_of(count)), [1.0, 1.0, 0.25, 0.0]);
    }
}
