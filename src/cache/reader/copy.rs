//! One copied entry, and what a reader knows about it.

use std::num::NonZeroU16;

use crate::entry::Entry;
use crate::expiry::{Rules, Stamp};
use crate::hash::FullHash;

/// A use earns 1 credit, and a challenge by another key takes 1. This is what a new copy starts with.
const FIRST_CREDIT: i8 = 2;

/// The most credit that a copy carries from one round of the table to the next.
const MAX_CREDIT: i32 = 4;

/// A moment is kept to 2^16 nanoseconds, rounded down.
const MOMENT_SHIFT: u32 = 16;

/// The low 48 bits of a word.
#[derive(Clone, Copy, PartialEq, Eq)]
#[repr(C, packed(2))]
struct U48(u32, u16);

impl U48 {
    /// A moment whose top 16 bits are all set means never, so one comparison tests for it.
    const NEVER: Self = Self(0, u16::MAX);

    #[cfg_attr(not(debug_assertions), inline(always))]
    fn new(word: u64) -> Self {
        Self(word as u32, (word >> u32::BITS) as u16)
    }

    fn of_moment(moment: Stamp) -> Self {
        match moment {
            Stamp::NEVER => Self::NEVER,
            Stamp(nanos) => Self::new((nanos >> MOMENT_SHIFT).min(Self::NEVER.get() - 1)),
        }
    }

    #[cfg_attr(not(debug_assertions), inline(always))]
    fn get(self) -> u64 {
        u64::from(self.0) | u64::from(self.1) << u32::BITS
    }
}

/// Hits are bound by the processor's caches. So with a key and a value of a word each, this takes
/// half a cache line, in an `Option` too.
#[repr(align(32))]
pub(super) struct HotCopy<K, V> {
    pub(super) entry: Entry<K, V>,
    /// The key's version when it was copied. It would take years of writes to wrap.
    version: U48,
    /// From this moment on, only the cache can say whether the entry may be served.
    good_until: U48,
    /// The hits that the entry has not been given yet, plus 1.
    uses: NonZeroU16,
    credit: i8,
}

const _: () = assert!(size_of::<Option<HotCopy<u64, u64>>>() == 32);

impl<K, V> HotCopy<K, V> {
    pub(super) fn new(entry: Entry<K, V>, version: u64, good_until: Stamp) -> Self {
        Self {
            entry,
            version: U48::new(version),
            good_until: U48::of_moment(good_until),
            uses: NonZeroU16::MIN,
            credit: FIRST_CREDIT,
        }
    }

    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(super) fn has_version(&self, version: u64) -> bool {
        self.version == U48::new(version)
    }

    /// Whether its entry is sure to be unchanged and live, given the key's present version.
    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(super) fn is_good(&self, version: u64, time: &Rules) -> bool {
        self.has_version(version)
            && (self.good_until.1 == U48::NEVER.1
                || time.estimate().latest < Stamp(self.good_until.get() << MOMENT_SHIFT))
    }

    pub(super) fn renew(&mut self, good_until: Stamp) {
        self.good_until = U48::of_moment(good_until);
    }

    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(super) fn uses(&self) -> u32 {
        u32::from(self.uses.get()) - 1
    }

    /// False if the count is full, and has to be reported first.
    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(super) fn try_use(&mut self) -> bool {
        self.uses.checked_add(1).map(|uses| self.uses = uses).is_some()
    }

    /// Notes a challenge by another key that has this place, and returns whether that may take it.
    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(super) fn yields_to_challenge(&mut self) -> bool {
        let is_spent = self.standing() <= 0;
        self.credit = self.credit.saturating_sub(i8::from(!is_spent));
        is_spent
    }

    /// Returns the uses so that they can be reported, and turns them into credit.
    pub(super) fn take_uses(&mut self) -> u32 {
        let uses = self.uses();
        (self.credit, self.uses) = (self.standing().min(MAX_CREDIT) as i8, NonZeroU16::MIN);
        uses
    }

    /// Notes a round without a use, and returns whether the copy is still worth its memory.
    pub(super) fn outlasts_idle_round(&mut self) -> bool {
        self.credit -= 1;
        self.credit >= 0
    }

    #[cfg_attr(not(debug_assertions), inline(always))]
    fn standing(&self) -> i32 {
        i32::from(self.credit) + self.uses() as i32
    }
}

/// What a reader knows about a copy, and a hit does not need.
#[derive(Clone, Copy, Default)]
pub(super) struct Origin {
    /// Kept so that reporting and growing never run the user's `Hash`.
    pub(super) hash: FullHash,
    pub(super) weight: usize,
    /// The policy's generation in which more uses would not change the entry's count.
    pub(super) saturated_in: Option<u32>,
}
