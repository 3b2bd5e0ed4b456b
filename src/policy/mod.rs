//! Eviction policies: how uses are counted in the frequency list, and which entry goes.
//!
//! [`Ranker`] is one shard's policy. [`exact`] is the paper's, and [`adaptive`] the default, whose
//! file has the overview. These words are used throughout:
//!
//! | Word | Meaning |
//! |---|---|
//! | count | An entry's uses, as its policy keeps them |
//! | score | What an entry is worth keeping: its count, lowered for its weight under `Adaptive` |
//! | victim | The entry that a shard would evict next: that with the lowest score |
//! | mark | The word that the list stores with each entry, for the policy to use |
//! | window, main | Where new keys wait in order of arrival, and the buckets that they go on to |
//! | candidate | The window's oldest entry, which competes with main's victim |
//! | history, ghost | What is remembered of a key that has been evicted |
//! | ageing | Halving every count, which starts a new *epoch* |

mod adaptive;
mod admission;
mod cold_margin;
mod exact;
mod ghosts;
mod history;
mod ranker;
mod score;
mod shared_window;
mod usage;
mod window_size;

pub use self::admission::Admission;
pub(crate) use self::admission::{Applicant, Doorkeeper, Occupancy};
pub(crate) use self::ranker::Ranker;
pub(crate) use self::shared_window::{CacheSize, Newcomer, SharedWindow};
pub use crate::frequency_list::TieBreak;
use crate::storage::Slot;

/// What an entry is worth keeping, from 1 up.
pub(crate) type Score = u64;

/// The entry that a policy would evict.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Victim {
    pub(crate) slot: Slot,
    pub(crate) score: Score,
}

/// What will enter a shard in its victim's place.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Incoming {
    NewKey {
        weight: usize,
    },
    /// The room is for a value that grows, or for a key of another shard.
    Nothing,
}

/// Why an entry leaves, as far as the policy cares.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Exit {
    /// It lost its place to another entry, which the policy learns from.
    Displaced,
    Removed,
}

/// How a cache chooses the entry to evict.
///
/// ```
/// use sharded_lfu::{Policy, ShardedLfu, TieBreak};
///
/// let cache = ShardedLfu::builder(2).policy(Policy::Exact(TieBreak::Oldest)).build();
/// cache.insert("read", 1);
/// cache.insert("unread", 2);
/// cache.get("read");
/// cache.insert("new", 3);
/// assert!(!cache.contains_key("unread"));
/// ```
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Policy {
    /// LFU that follows changing traffic. Choose it unless you need exact counts.
    ///
    /// Counts stop at 15, and are halved from time to time while the cache is evicting. Those of
    /// recently evicted keys are remembered. A new key first waits in a window, which sizes
    /// itself, and then displaces an older entry only if it has the higher count. With a
    /// [weigher](crate::Builder::weigher), a heavier entry needs more uses to stay: twice as many
    /// for 16 times the weight.
    ///
    /// A frequency under this policy is a score of recent use, from 1 to 15. Later releases may
    /// refine the policy, and with it the scale.
    #[default]
    Adaptive,
    /// The LFU of Shah, Mitra and Matani (2010): a least used entry goes.
    ///
    /// A frequency is the number of uses since the key entered, its insert included. Nothing is
    /// forgotten, so keys that were once popular stay. Choose it when popularity is stable, or
    /// when the counts themselves matter.
    Exact(TieBreak),
}
