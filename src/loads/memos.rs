//! What a shard remembers of loads that gave no value: absences and errors.

use std::any::Any;
use std::sync::Arc;
use std::time::Duration;

use equivalent::Equivalent;

use crate::entry::{Entry, Record};
use crate::expiry::{Due, Lifetime};
use crate::facts::{Size, Sizing};
use crate::hash::KeyHash;
use crate::policy::{Arrival, Exit, Ranker, TieBreak};
use crate::shard::Shard;
use crate::storage::Slot;

/// A shard keeps as many memos as it has entries, or this many if that is more.
const MIN_MEMOS: usize = 256;

/// Each memo that is removed may refile this many timers on the way, which keeps ahead of the few
/// that its own expiry takes.
const STEPS_PER_MEMO: usize = 16;

#[derive(Clone)]
pub(crate) enum Memo {
    /// The source has no value for the key.
    Absent,
    /// The loading cache knows the error's type.
    Failed(Arc<dyn Any + Send + Sync>),
}

/// Memos that have been taken out. They hold keys and errors, so drop them with no lock held.
pub(crate) type Forgotten<K> = Vec<Entry<K, Memo>>;

/// No use of a memo is counted, so the oldest is the first to make room.
pub(crate) struct Memos<K>(Shard<K, Memo>);

impl<K> Memos<K> {
    pub(super) fn new() -> Self {
        Self(Shard::new(Ranker::exact(TieBreak::Oldest), Sizing::Alike))
    }

    pub(super) fn is_empty(&self) -> bool {
        self.0.len() == 0
    }

    pub(super) fn find<Q: Equivalent<K> + ?Sized>(&self, hash: KeyHash, key: &Q) -> Option<Slot> {
        self.0.find(hash, key)
    }

    /// The memo in a slot, unless its time is over.
    pub(super) fn get(&self, slot: Slot, now: Duration) -> Option<&Memo> {
        (!self.0.lifetime(slot).is_over(now)).then(|| &self.0[slot].value)
    }

    /// Ends a memo's time. It stays for now, because its key's destructor must not run under a lock.
    pub(super) fn cancel(&mut self, slot: Slot) {
        self.keep_until(slot, Duration::ZERO);
    }

    /// Adds a memo in place of the key's `present` one, which it returns.
    pub(crate) fn add(
        &mut self,
        present: Option<Slot>,
        hash: KeyHash,
        entry: Entry<K, Memo>,
        until: Duration,
    ) -> Option<Entry<K, Memo>> {
        let replaced = present.map(|slot| self.0.remove(slot, Exit::Removed).0);
        let arrival = Arrival::new(hash);
        let slot = self.0.push(Record { entry, hash, size: Size::UNIT }, arrival).slot;
        self.keep_until(slot, until);
        replaced
    }

    /// Takes out up to `most` memos that have expired, or are too many for a shard of `entries`.
    /// Also returns whether there may be more of them.
    pub(super) fn prune(
        &mut self,
        now: Duration,
        entries: usize,
        most: usize,
    ) -> (Forgotten<K>, bool) {
        let (mut forgotten, mut steps) = (Vec::new(), most * STEPS_PER_MEMO);
        while forgotten.len() < most {
            let oldest = self.0.least_used().filter(|_| self.0.len() > entries.max(MIN_MEMOS));
            let slot = match (self.0.find_expired(now, &mut steps), oldest) {
                (Due::Expired(slot), _) | (_, Some((slot, _))) => slot,
                (Due::Unknown, None) => break,
                (Due::Nothing, None) => return (forgotten, false),
            };
            forgotten.push(self.0.remove(slot, Exit::Removed).0);
        }
        (forgotten, true)
    }

    fn keep_until(&mut self, slot: Slot, until: Duration) {
        self.0.set_lifetime(slot, &Lifetime { ends: Some(until), ..Lifetime::default() });
    }
}
