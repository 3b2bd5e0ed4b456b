//! Eviction policies: how uses are counted in the frequency list, and which entry goes.

mod adaptive;
mod exact;
mod history;
mod ranker;
mod usage;
mod window;

pub(crate) use self::ranker::{Exit, Occasion, Ranker, Victim};
pub use crate::frequency_list::TieBreak;

/// In a shard with fewer entries, one entry is too large a share to be given up lightly.
pub(crate) const SMALL_SHARD: usize = 32;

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
    /// itself, and then displaces an older entry only if it has the higher count.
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
