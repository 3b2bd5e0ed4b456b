//! Whether an entry is worth the room that it needs.

// Not loom's: nothing is called while it is held, and it would multiply the interleavings.
use std::sync::{Mutex, PoisonError};

use super::adaptive::{Epoch, History, MAX_COUNT};
use crate::hash::KeyHash;

/// Whether a full cache stores every entry that fits it.
///
/// ```
/// use sharded_lfu::{Admission, ShardedLfu};
///
/// let cache = ShardedLfu::builder(10_000)
///     .weigher(|_: &u32, page: &Vec<u8>| page.len())
///     .admission(Admission::Earned)
///     .build();
/// (0..1_000).for_each(|key| _ = cache.insert(key, vec![0; 10]));
/// let video = cache.get_or_insert_with(&5_000, || vec![0; 9_000]);
/// assert_eq!((video.len(), cache.len()), (9_000, 1_000));
/// ```
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Admission {
    /// Anything that fits the cache is stored, however much it displaces.
    #[default]
    Always,
    /// A heavy entry is declined while it would displace far more use than it has shown. Choose it
    /// when weights vary widely, and any value can be made again.
    ///
    /// This sets aside [promises 2 and 3](crate#promises) for such entries. A declined one evicts
    /// nothing, removes the stale value under its key, and is counted and reported as
    /// [rejected](crate::RemovalCause::Rejected). A loading call still returns it.
    ///
    /// Each attempt counts as a use, so a key that keeps coming gets in: the more of the cache it
    /// needs, the more attempts, and ten at most, unless they are so far apart that counts age
    /// meanwhile. The uses of an entry that is removed or expires count towards its return. An entry that fits in the free capacity, or weighs
    /// no more than a few of the others, is never declined. Later releases may refine the rule.
    Earned,
}

/// For each use that it has shown, an entry may displace this many of the mean weight.
const ENTRIES_PER_USE: u128 = 16;

/// Few keys are heavy enough to be declined, so a small table remembers them for long.
const REMEMBERED_KEYS: usize = 4096;

/// An entry that the free capacity cannot hold.
pub(crate) struct Applicant {
    pub(crate) hash: KeyHash,
    /// The count of the key's present entry, or 0.
    pub(crate) count: u64,
    /// The weight that would be evicted for it.
    pub(crate) displaced: usize,
}

/// The cache that an [`Applicant`] asks to enter.
pub(crate) struct Occupancy {
    pub(crate) capacity: usize,
    pub(crate) mean_weight: usize,
}

impl Occupancy {
    /// Whether an entry with this many uses may displace this weight. The share of the capacity that
    /// it may take grows with their square, from 1% for the first use to all of it for the tenth.
    fn allows(&self, uses: u8, displaced: usize) -> bool {
        let uses = u128::from(uses);
        let share = self.capacity as u128 * uses * uses / 100;
        displaced as u128 <= share.max(self.mean_weight as u128 * uses * ENTRIES_PER_USE)
    }
}

/// Applies [`Admission::Earned`], under any policy. It counts the attempts of declined keys.
#[derive(Default)]
pub(super) struct Doorkeeper(Mutex<Option<History>>);

impl Doorkeeper {
    /// If the entry is admitted, returns how many earlier attempts it took. Attempts age as counts
    /// do, which have been halved `halvings` times.
    pub(super) fn admit(
        &self,
        applicant: &Applicant,
        cache: &Occupancy,
        halvings: u32,
    ) -> Option<u8> {
        let is_earned = |uses| cache.allows(uses, applicant.displaced);
        if is_earned(1) {
            return Some(0);
        }
        self.with_declined(|declined| {
            let epoch = Epoch::after(halvings);
            let attempts = declined.recall(applicant.hash, epoch);
            let uses =
                (applicant.count.max(attempts.into())).min(u64::from(MAX_COUNT) - 1) as u8 + 1;
            if is_earned(uses) {
                return Some(attempts);
            }
            declined.remember(applicant.hash, uses, epoch);
            None
        })
    }

    /// Keeps the count of a heavy entry that is leaving, as if those uses had been attempts.
    pub(super) fn vouch_for(&self, entry: &Applicant, cache: &Occupancy, halvings: u32) {
        if !cache.allows(1, entry.displaced) {
            self.with_declined(|declined| {
                let (epoch, count) =
                    (Epoch::after(halvings), entry.count.min(MAX_COUNT.into()) as u8);
                let attempts = declined.recall(entry.hash, epoch);
                declined.remember(entry.hash, count.max(attempts), epoch);
            });
        }
    }

    fn with_declined<R>(&self, work: impl FnOnce(&mut History) -> R) -> R {
        let mut declined = self.0.lock().unwrap_or_else(PoisonError::into_inner);
        work(declined.get_or_insert_with(|| History::with_room_for(REMEMBERED_KEYS)))
    }

    pub(super) fn reset(&self) {
        *self.0.lock().unwrap_or_else(PoisonError::into_inner) = None;
    }
}
