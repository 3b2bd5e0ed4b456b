//! Eviction policies: how uses are counted in the frequency list, and which entry goes.
//!
//! [`Ranking`] is what a policy does for one shard, and [`Shared`] is what the shards of a cache
//! learn together. Nothing outside this module knows which policy is in use. These words are used
//! throughout:
//!
//! | Word | Meaning |
//! |---|---|
//! | count | An entry's uses, as its policy keeps them |
//! | score | What an entry is worth keeping. Scores compare between the shards of a cache. |
//! | victim | The entry that a shard would evict next, which has the lowest score |
//! | mark | The word that the frequency list stores with each entry, for the policy to use |

mod adaptive;
mod admission;
mod exact;
mod lru;
mod ranker;
mod shared;

pub use self::admission::Admission;
pub(crate) use self::admission::{Applicant, Occupancy};
pub(crate) use self::exact::Exact;
pub(crate) use self::ranker::Ranker;
pub(crate) use self::shared::{Newcomer, Review, Scale, Shared};
use crate::facts::{Facts, Size};
use crate::frequency_list::FrequencyList;
pub use crate::frequency_list::TieBreak;
use crate::hash::KeyHash;
use crate::storage::Slot;

/// A policy, as one shard sees it. The shard owns the list and the facts, and adds and removes their
/// slots. The policy keeps the slots in order, and each call takes O(1) unless it says otherwise.
///
/// The first six calls make a policy. The rest have defaults, for one that learns nothing else.
pub(crate) trait Ranking {
    /// Ranks an entry. Returns whether that may have lowered the shard's [`Self::lowest_score`].
    fn enter(&mut self, list: &mut FrequencyList, facts: &Facts, slot: Slot, how: Arrival) -> bool;

    /// Counts some uses of an entry.
    fn touch(&mut self, list: &mut FrequencyList, facts: &Facts, slot: Slot, uses: u32);

    /// Takes an entry out of the ranking.
    fn leave(&mut self, list: &mut FrequencyList, facts: &Facts, slot: Slot, how: Exit);

    /// The entry to evict for `need`.
    fn victim(&mut self, list: &mut FrequencyList, facts: &Facts, need: Need) -> Option<Victim>;

    /// An entry that no other is less used than, whatever their sizes, and its rank in that order.
    fn least_used(&self, list: &FrequencyList) -> Option<(Slot, u64)>;

    fn count(&self, list: &FrequencyList, slot: Slot) -> u64;

    /// A lower bound on the score of the victim that the shard would give to another, if that is
    /// below `limit`. It must change nothing.
    fn lowest_score(&self, list: &FrequencyList, _: &Facts, limit: Score) -> Option<Score> {
        self.least_used(list).map(|(_, rank)| rank.min(MAX_SCORE)).filter(|&score| score < limit)
    }

    /// Hears of something that has happened in the shard.
    fn notice(&mut self, _: &mut FrequencyList, _: &Facts, _: Event) {}

    /// Does a bounded part of the work that makes [`Self::least_used`] exact. True when it is done.
    fn try_sort(&mut self, _: &mut FrequencyList, _: &Facts) -> bool {
        true
    }

    /// [`Self::victim`], [`Self::leave`] and [`Self::enter`] in one step: a new key takes the victim's
    /// slot, if `accepts` does when shown that victim and its weight.
    #[cfg_attr(not(debug_assertions), inline(always))]
    fn try_displace(
        &mut self,
        list: &mut FrequencyList,
        facts: &mut Facts,
        key: &NewKey,
        accepts: impl FnOnce(Victim, usize) -> bool,
    ) -> Result<Displaced, Option<Victim>> {
        let need = Need { incoming: key.size.weight, spared: None };
        let victim = self.victim(list, facts, need).ok_or(None)?.among(facts);
        let (slot, weight) = (victim.slot, facts.weight(victim.slot));
        if !accepts(victim, weight) {
            return Err(Some(victim));
        }
        let hash = facts.replace_hash(slot, key.hash);
        self.leave(list, facts, slot, Exit::Displaced(hash));
        facts.count_evicted(weight);
        facts.set_size(slot, key.size);
        let may_be_colder = self.enter(list, facts, slot, key.arrival());
        Ok(Displaced { placed: Placed { slot, may_be_colder }, hash, weight })
    }

    /// Checks the policy's own state, and returns how many entries it has ranked.
    fn checked_len(&self, list: &FrequencyList, facts: &Facts) -> usize;
}

/// What an entry is worth keeping, from 1 to [`MAX_SCORE`].
pub(crate) type Score = u64;

/// The one above it is kept free, to mean that a shard has no victim.
pub(crate) const MAX_SCORE: Score = Score::MAX - 1;

/// The entry that a policy would evict.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Victim {
    pub(crate) slot: Slot,
    pub(crate) score: Score,
    /// Another shard's victim is worth a second lock, and goes instead, if it scores this or less.
    pub(crate) yields_to: Score,
}

impl Victim {
    /// A small shard has too little choice to insist on its own victim, and yields to any lower one.
    #[inline]
    fn among(self, facts: &Facts) -> Self {
        if facts.is_small { Self { yields_to: self.score - 1, ..self } } else { self }
    }
}

/// A key that is about to enter a shard.
pub(crate) struct NewKey {
    pub(crate) hash: KeyHash,
    pub(crate) size: Size,
    /// How often it was declined before it was let in.
    pub(crate) attempts: u8,
}

impl NewKey {
    #[inline]
    pub(crate) fn arrival(&self) -> Arrival {
        Arrival::New { hash: self.hash, attempts: self.attempts }
    }
}

/// Where a new key has gone.
#[derive(Clone, Copy)]
pub(crate) struct Placed {
    pub(crate) slot: Slot,
    /// What [`Ranking::enter`] returned.
    pub(crate) may_be_colder: bool,
}

/// A new key's place, with the hash and the weight of the victim that had it.
pub(crate) struct Displaced {
    pub(crate) placed: Placed,
    pub(crate) hash: KeyHash,
    pub(crate) weight: usize,
}

/// What a victim is wanted for.
#[derive(Clone, Copy)]
pub(crate) struct Need {
    /// The weight of the new key that will enter this shard. It is 0 if the room is for a value that
    /// grows, or for a key of another shard.
    pub(crate) incoming: usize,
    /// An entry that must not be chosen, because the room is for its new value.
    pub(crate) spared: Option<Slot>,
}

/// How an entry comes to be ranked.
#[derive(Clone, Copy)]
pub(crate) enum Arrival {
    /// Its key is new, and was declined this many times before it was let in.
    New { hash: KeyHash, attempts: u8 },
    /// It comes from a snapshot, after those that have a higher count.
    #[cfg_attr(not(feature = "serde"), expect(dead_code))]
    Restored { count: u64 },
    /// It was pinned until now.
    Unpinned { count: u64 },
}

impl Arrival {
    /// That of a new key which was never declined.
    #[inline]
    pub(crate) fn new(hash: KeyHash) -> Self {
        Self::New { hash, attempts: 0 }
    }
}

/// Why an entry leaves, as far as the policy cares.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Exit {
    /// The key with this hash lost its place to another, which the policy learns from.
    Displaced(KeyHash),
    /// It is taken out of the cache, or is pinned there.
    Removed,
}

/// What a policy may learn from, beside its entries' uses.
#[derive(Clone, Copy)]
pub(crate) enum Event {
    /// A lookup found no entry for the key with this hash.
    Miss(KeyHash),
    /// An entry has a new value, whose size differs from the one `before`.
    Resized { slot: Slot, before: Size },
    /// The number of entries has changed, or whether the shard is small.
    Reshaped,
    /// The shard has evicted some more entries, and has counted this many uses in all.
    Maintenance { uses: u64 },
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
    /// for 16 times the weight. One with a higher [cost](crate::Builder::miss_cost) needs fewer.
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
    /// The entry that was used longest ago goes. Choose it when only recency matters, as when each
    /// key is popular for a while and then never again. `Adaptive` finds that out by itself, but
    /// takes some time to.
    ///
    /// The order is exact with one shard, and close with more. It is also what
    /// [`pop_lfu`](crate::ShardedLfu::pop_lfu) and a lower capacity go by. A frequency is the number
    /// of uses up to 15, and decides nothing but which entries a snapshot loads first.
    Lru,
}
