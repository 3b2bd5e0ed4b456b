//! Reclaiming expired entries: a few on every write, and before any live entry is evicted.

use std::time::Duration;

use super::board::{NOTHING, Visit, as_hint};
use super::{BATCH, Locked, ShardSet};
use crate::expiry::Due;
use crate::policy::Exit;
use crate::removal::{Departures, FirstPanic, Listener, RemovalCause};
use crate::storage::Slot;

/// How much one visit to a shard may do.
#[derive(Clone, Copy)]
pub(super) struct Effort {
    entries: usize,
    /// Live entries that the wheel may refile on the way.
    steps: usize,
}

impl Effort {
    /// A write adds one entry, which is refiled about five times, so this keeps ahead of both.
    const ROUTINE: Self = Self { entries: 2, steps: 16 };
    /// The alternative is to evict a live entry, which is worth a few microseconds to avoid.
    pub(super) const BEFORE_EVICTING: Self = Self { entries: 1, steps: 256 };
    const PURGE: Self = Self { entries: 4 * BATCH, steps: 16 * BATCH };
}

/// One in this many writes with nothing to reclaim helps a shard that may get no writes.
const HELP_PERIOD: u64 = 4;

impl<K, V> Locked<'_, K, V> {
    /// Removes an expired entry and returns its weight to the pool.
    pub(crate) fn remove_expired(&mut self, slot: Slot, departures: &mut Departures<'_, K, V>) {
        let weight = self.expire(slot, departures);
        self.set.budget.release(weight);
    }

    /// Removes an expired entry and returns its weight, which the caller must use or release.
    #[must_use]
    fn expire(&mut self, slot: Slot, departures: &mut Departures<'_, K, V>) -> usize {
        self.counters.expirations += 1;
        let (entry, weight) = self.shard.remove(slot, Exit::Other);
        departures.push(entry, RemovalCause::Expired);
        weight
    }

    /// The share of reclaiming that every write does. It moves entries between slots.
    pub(crate) fn reclaim_a_few(&mut self, now: Duration, departures: &mut Departures<'_, K, V>) {
        let mut freed = self.reclaim(now, Effort::ROUTINE, departures).freed();
        if freed.is_none() && self.counters.inserts.is_multiple_of(HELP_PERIOD) {
            freed = self.reclaim_elsewhere(now, Effort::ROUTINE, departures);
        }
        self.set.budget.release(freed.unwrap_or(0));
    }

    /// Removes expired entries, and corrects the hint. The caller must use or release the weight.
    pub(super) fn reclaim(
        &mut self,
        now: Duration,
        effort: Effort,
        departures: &mut Departures<'_, K, V>,
    ) -> Visit {
        let (mut visit, mut steps) = (Visit::Empty, effort.steps);
        for _ in 0..effort.entries {
            let timers = self.shard.timers.as_mut();
            match timers.map_or(Due::Nothing, |timers| timers.find_expired(now, &mut steps)) {
                Due::Expired(slot) => {
                    let weight = self.expire(slot, departures);
                    visit = Visit::Freed(visit.freed().unwrap_or(0) + weight);
                }
                Due::Unknown if visit == Visit::Empty => return Visit::Busy,
                Due::Unknown | Due::Nothing => break,
            }
        }
        self.set.due.set(self.number(), self.due_hint());
        visit
    }

    pub(super) fn reclaim_elsewhere(
        &self,
        now: Duration,
        effort: Effort,
        departures: &mut Departures<'_, K, V>,
    ) -> Option<usize> {
        if !self.set.may_have_expired(now) {
            return None;
        }
        let (own, limit) = (self.number(), as_hint(now.as_nanos()));
        self.set.due.visit_lowest(own, limit..=limit, own, |other, _| {
            let other = self.set.try_lock_to_evict(other);
            other.map_or(Visit::Busy, |mut other| other.reclaim(now, effort, departures))
        })
    }

    pub(super) fn due_hint(&self) -> u64 {
        self.shard.timers.as_ref().and_then(|timers| timers.next_due()).map_or(NOTHING, as_hint)
    }
}

impl<K, V> ShardSet<K, V> {
    pub(super) fn may_have_expired(&self, now: Duration) -> bool {
        self.due.floor() <= as_hint(now.as_nanos())
    }

    /// Reclaims an entry for a thread that holds no shard's lock, and returns its weight.
    pub(super) fn reclaim_anywhere(
        &self,
        now: Duration,
        after: usize,
        departures: &mut Departures<'_, K, V>,
    ) -> Option<usize> {
        let limit = as_hint(now.as_nanos());
        let (number, _) =
            self.due.lowest(after, limit, |_| true).filter(|&(_, hint)| hint <= limit)?;
        self.lock_to_evict(number).reclaim(now, Effort::BEFORE_EVICTING, departures).freed()
    }

    /// Removes everything that has expired by `now`, and returns how many entries that was.
    pub(crate) fn purge_expired(&self, now: Duration, listener: Option<&Listener<K, V>>) -> usize {
        let (mut purged, mut first_panic) = (0, FirstPanic::default());
        for number in 0..self.count() {
            let mut visit = Visit::Busy;
            while visit != Visit::Empty {
                let mut departures = Departures::new(listener);
                let mut locked = self.lock(number);
                let len = locked.shard.len();
                visit = locked.reclaim(now, Effort::PURGE, &mut departures);
                self.budget.release(visit.freed().unwrap_or(0));
                purged += len - locked.shard.len();
                locked.unlock_fair();
                first_panic.catch(|| drop(departures));
            }
        }
        first_panic.resume();
        purged
    }
}
