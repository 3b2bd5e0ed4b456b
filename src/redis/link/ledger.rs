//! The invalidations that Redis has yet to confirm, and those that it has lately confirmed.
//!
//! The second kind matter because a primary can confirm a write after it has been replaced. They are
//! repeated on the new primary.

use std::collections::{BTreeMap, HashSet, VecDeque};
use std::mem;
use std::time::{Duration, Instant};

use crate::redis::buckets::{Bucket, Buckets};
use crate::redis::keys::EncodedKey;
use crate::redis::record::Epoch;

/// Beyond this many owed keys, their whole buckets are cleared instead, and beyond this many
/// confirmed ones the oldest are forgotten. It bounds the memory that an outage or a burst takes.
const MAX_KEYS: usize = 100_000;

/// The keys in one repeated invalidation, which blocks the server for about a millisecond.
const BATCH: usize = 250;

/// How long a confirmed invalidation is kept at least. The DNS caches of two replicas can disagree
/// about the primary for this long.
const MEMORY: Duration = Duration::from_secs(60);

/// What an invalidation is for.
#[derive(Clone)]
pub(in crate::redis) enum Target {
    Keys(Bucket, Vec<EncodedKey>),
    Whole(Buckets),
}

impl Target {
    pub(in crate::redis) fn key(key: EncodedKey) -> Self {
        Self::Keys(Bucket::of(&key), vec![key])
    }

    pub(super) fn buckets(&self) -> Buckets {
        match self {
            Self::Keys(bucket, _) => (*bucket).into(),
            Self::Whole(buckets) => *buckets,
        }
    }

    pub(super) fn part_in(&self, buckets: Buckets) -> Option<Self> {
        let common = self.buckets() & buckets;
        (!common.is_empty()).then(|| match self {
            Self::Keys(..) => self.clone(),
            Self::Whole(_) => Self::Whole(common),
        })
    }
}

#[derive(Default)]
struct Debts {
    keys: BTreeMap<Bucket, HashSet<EncodedKey>>,
    key_count: usize,
    whole: Buckets,
}

impl Debts {
    fn add(&mut self, target: Target) {
        match target {
            Target::Keys(bucket, _) if self.whole.contains(bucket) => {}
            Target::Keys(bucket, keys) => {
                let owed = self.keys.entry(bucket).or_default();
                self.key_count += keys.into_iter().filter(|key| owed.insert(key.clone())).count();
                if self.key_count > MAX_KEYS {
                    self.add(Target::Whole(self.keys.keys().copied().collect()));
                }
            }
            Target::Whole(buckets) => {
                self.take(buckets);
                self.whole |= buckets;
            }
        }
    }

    fn take(&mut self, buckets: Buckets) -> Self {
        let keys;
        (keys, self.keys) =
            mem::take(&mut self.keys).into_iter().partition(|(it, _)| buckets.contains(*it));
        let key_count = BTreeMap::values(&keys).map(HashSet::len).sum();
        let whole = self.whole & buckets;
        (self.key_count, self.whole) = (self.key_count - key_count, self.whole - buckets);
        Self { keys, key_count, whole }
    }

    fn contains(&self, bucket: Bucket, key: &[u8]) -> bool {
        self.whole.contains(bucket) || self.keys.get(&bucket).is_some_and(|it| it.contains(key))
    }

    fn is_empty(&self) -> bool {
        self.key_count == 0 && self.whole.is_empty()
    }
}

struct Confirmed {
    target: Target,
    at: Instant,
    reign: Option<Epoch>,
}

#[derive(Default)]
pub(super) struct Ledger {
    owed: Debts,
    /// These are being repeated at this moment.
    repaying: Debts,
    confirmed: VecDeque<Confirmed>,
}

impl Ledger {
    pub(super) fn owe(&mut self, target: Target) {
        self.owed.add(target);
    }

    /// Whether Redis may hold a value of the key that this replica has invalidated.
    pub(super) fn is_owed(&self, bucket: Bucket, key: &[u8]) -> bool {
        self.owed.contains(bucket, key) || self.repaying.contains(bucket, key)
    }

    pub(super) fn is_settled(&self) -> bool {
        self.owed.is_empty() && self.repaying.is_empty()
    }

    /// What is owed in these buckets. It counts as owed until [`Self::end_repaying`].
    pub(super) fn begin_repaying(&mut self, buckets: Buckets) -> Vec<Target> {
        self.repaying = self.owed.take(buckets);
        let mut targets = Vec::from_iter(Target::Whole(self.repaying.whole).part_in(buckets));
        for (&bucket, keys) in &self.repaying.keys {
            let keys = Vec::from_iter(keys.iter().cloned());
            targets.extend(keys.chunks(BATCH).map(|keys| Target::Keys(bucket, keys.to_vec())));
        }
        targets
    }

    pub(super) fn end_repaying(&mut self) {
        self.repaying = Debts::default();
    }

    pub(super) fn confirm(&mut self, target: Target, reign: Option<Epoch>) {
        self.confirmed.push_back(Confirmed { target, at: Instant::now(), reign });
    }

    pub(super) fn is_overfull(&self) -> bool {
        self.confirmed.len() > MAX_KEYS
    }

    /// Forgets the oldest confirmations. The buckets that are `adrift` have no primary at present, and
    /// their next one may have missed the invalidation, so their confirmations become debts.
    pub(super) fn forget_old(&mut self, adrift: Buckets, max_staleness: Duration) {
        let memory = MEMORY.max(max_staleness * 2);
        while self.is_overfull()
            || self.confirmed.front().is_some_and(|it| it.at.elapsed() > memory)
        {
            let doubtful = self.confirmed.pop_front().and_then(|it| it.target.part_in(adrift));
            doubtful.into_iter().for_each(|target| self.owed.add(target));
        }
        self.confirmed.shrink_to(self.confirmed.len() * 4);
    }

    /// Notes that these buckets are now under `reign`. What another reign has confirmed for them is
    /// owed again.
    pub(super) fn change_hands(&mut self, buckets: Buckets, reign: Option<Epoch>) {
        self.confirmed.retain_mut(|confirmed| {
            let is_same_reign = reign.is_some() && confirmed.reign == reign;
            let Some(part) = confirmed.target.part_in(buckets).filter(|_| !is_same_reign) else {
                return true;
            };
            self.owed.add(part);
            let rest = confirmed.target.part_in(Buckets::ALL - buckets);
            rest.map(|rest| confirmed.target = rest).is_some()
        });
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn key(number: usize) -> EncodedKey {
        number.to_be_bytes().into()
    }

    fn is_owed(ledger: &Ledger, number: usize) -> bool {
        ledger.is_owed(Bucket::of(&key(number)), &key(number))
    }

    #[test]
    fn too_many_failed_invalidations_become_one_of_every_key() {
        let mut ledger = Ledger::default();
        (0..MAX_KEYS).for_each(|number| ledger.owe(Target::key(key(number))));
        assert!(is_owed(&ledger, 0) && !is_owed(&ledger, MAX_KEYS + 1));
        ledger.owe(Target::key(key(MAX_KEYS)));
        assert_eq!((ledger.owed.key_count, ledger.owed.whole), (0, Buckets::ALL));
    }

    #[test]
    fn a_key_that_fails_again_while_it_is_repaid_stays_owed() {
        let mut ledger = Ledger::default();
        (0..2).for_each(|number| ledger.owe(Target::key(key(number))));
        assert_eq!(ledger.begin_repaying(Buckets::ALL).len(), 2);
        ledger.owe(Target::key(key(1)));
        assert!(is_owed(&ledger, 0));
        ledger.end_repaying();
        assert!(!is_owed(&ledger, 0) && is_owed(&ledger, 1));
    }

    #[test]
    fn a_confirmation_is_owed_only_to_another_reign_of_its_own_bucket() {
        let (mut ledger, own) = (Ledger::default(), Buckets::from(Bucket::of(&key(0))));
        ledger.confirm(Target::key(key(0)), Some([1; 8]));
        ledger.change_hands(Buckets::ALL, Some([1; 8]));
        ledger.change_hands(Buckets::ALL - own, Some([2; 8]));
        assert!(ledger.is_settled());
        ledger.change_hands(own, Some([2; 8]));
        assert!(is_owed(&ledger, 0));
    }
}
