//! Reclaiming expired entries: a few on every write, before any live entry is evicted, and on reads
//! where there are too few writes.

use std::time::Duration;

use super::hint_table::Visit;
use super::pool::Permit;
use super::{BATCH, Edit, ShardSet, Work};
use crate::expiry::{Due, Estimate, Now, Stamp};
use crate::policy::Exit;
use crate::removal::{FirstPanic, RemovalCause};
use crate::storage::Slot;

/// Looking for expired entries leaves an operation this many steps, with which to find a victim.
const STEPS_KEPT_FOR_EVICTION: usize = 256;

/// One in this many writes with nothing to reclaim helps a shard that may get no writes.
const HELP_PERIOD: u64 = 4;

/// Reads leave an expired entry to the writes for this long. In a cache that is being written, they
/// so never search for one.
const GRACE_NANOS: u64 = 100_000_000;

#[cfg_attr(not(debug_assertions), inline(always))]
fn overdue_at(now: Estimate) -> Stamp {
    Stamp(now.earliest.0.saturating_sub(GRACE_NANOS))
}

/// How much one visit to a shard may do.
#[derive(Clone, Copy)]
struct Effort {
    /// Expired entries that it may remove.
    entries: usize,
    /// Timers that the wheel may refile on the way, if the operation has the steps.
    steps: usize,
    /// Whether an entry whose key is being loaded is reported only when that load ends. The thread
    /// may be running that load, and a listener that loads the key again would wait for it.
    defers_to_loads: bool,
}

impl Effort {
    /// A write adds one entry, whose expiry refiles a timer about five times, so this keeps ahead of both.
    const ROUTINE: Self = Self { entries: 2, steps: 16, defers_to_loads: false };
    /// The alternative is to evict a live entry, which is worth some microseconds to avoid.
    const BEFORE_EVICTING: Self = Self { entries: 1, steps: usize::MAX, defers_to_loads: false };
    /// As many as are reported without an allocation.
    const ON_READ: Self = Self { entries: 4, steps: 64, defers_to_loads: true };
    const PURGE: Self = Self { entries: 4 * BATCH, steps: usize::MAX, defers_to_loads: false };
}

impl<K, V> Work<'_, K, V> {
    fn steps_for_expiry(&self) -> usize {
        self.steps.saturating_sub(STEPS_KEPT_FOR_EVICTION)
    }
}

impl<K, V> Edit<'_, '_, K, V> {
    /// Notes the time of a write, and does its share of reclaiming, which moves entries between slots.
    #[inline]
    pub(crate) fn begin_at(&mut self, now: Now) {
        self.work.now = Some(now);
        // No shard's hint is after its own next deadline, so this covers ours too.
        if self.may_have_expired() {
            self.reclaim_routinely(now.moment);
        }
    }

    #[inline(never)]
    fn reclaim_routinely(&mut self, now: Duration) {
        let freed = &mut self.set.pool.permit();
        if self.reclaim(now, Effort::ROUTINE, freed) != Visit::Freed
            && self.counters.inserts.is_multiple_of(HELP_PERIOD)
        {
            self.reclaim_elsewhere(now, Effort::ROUTINE, freed);
        }
    }

    /// Whether any shard may have an entry that has expired by the time of this write.
    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(super) fn may_have_expired(&self) -> bool {
        self.now().is_some_and(|now| self.set.hints.may_have_expired(now.estimate.earliest))
    }

    /// Removes one expired entry, from this shard or another, if it finds one.
    pub(super) fn reclaim_one(&mut self, permit: &mut Permit<'_>) -> bool {
        self.may_have_expired()
            && self.work.now.is_some_and(|Now { moment, .. }| {
                self.reclaim(moment, Effort::BEFORE_EVICTING, permit) == Visit::Freed
                    || self.reclaim_elsewhere(moment, Effort::BEFORE_EVICTING, permit)
            })
    }

    /// Removes expired entries of this shard, and adds their capacity to `permit`.
    fn reclaim(&mut self, now: Duration, effort: Effort, permit: &mut Permit<'_>) -> Visit {
        let granted = effort.steps.min(self.work.steps_for_expiry());
        let (mut visit, mut steps) = (Visit::Empty, granted);
        for _ in 0..effort.entries {
            match self.shard.find_expired(now, &mut steps) {
                Due::Expired(slot) => {
                    if !(effort.defers_to_loads && self.leave_with_load(slot, permit)) {
                        self.remove_into(slot, RemovalCause::Expired, Exit::Removed, permit);
                    }
                    visit = Visit::Freed;
                }
                Due::Unknown if visit == Visit::Empty => {
                    visit = Visit::Busy;
                    break;
                }
                Due::Unknown | Due::Nothing => break,
            }
        }
        self.work.steps -= granted - steps;
        self.refresh_expiry_hint();
        visit
    }

    /// Moves an expired entry into its key's load. False if the key has none.
    fn leave_with_load(&mut self, slot: Slot, permit: &mut Permit<'_>) -> bool {
        let hash = self.shard.facts.hash(slot);
        self.loads.place_for_expired(hash).is_some() && {
            let (entry, _) = self.take(slot, Exit::Removed, permit);
            self.counters.count_removal(RemovalCause::Expired);
            *self.loads.place_for_expired(hash).expect("it was just found") = Some(Box::new(entry));
            true
        }
    }

    fn reclaim_elsewhere(
        &mut self,
        now: Duration,
        effort: Effort,
        permit: &mut Permit<'_>,
    ) -> bool {
        self.work.steps_for_expiry() > 0
            && self.visit_expired_shards(Stamp::of(now), |other| {
                match other.work.steps_for_expiry() {
                    0 => Visit::Busy,
                    _ => other.reclaim(now, effort, permit),
                }
            })
    }
}

impl<K, V> ShardSet<K, V> {
    /// Whether the writes may have left an expired entry for so long that reads should reclaim it.
    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(crate) fn has_overdue(&self, now: Estimate) -> bool {
        self.hints.may_have_expired(overdue_at(now))
    }

    /// The share of reclaiming that a read does. Hold no lock. `after` is any shard's number.
    #[cold]
    pub(crate) fn reclaim_overdue(&self, after: usize, now: Estimate) {
        let (overdue, now) = (overdue_at(now), Duration::from_nanos(now.earliest.0));
        let mut work = self.work();
        let number = self.hints.next_expired(after, overdue);
        if let Some(locked) = number.and_then(|number| self.try_lock_to_evict(number)) {
            locked.edit(&mut work).reclaim(now, Effort::ON_READ, &mut self.pool.permit());
        }
    }

    /// Removes everything in a shard that has expired by `now`, and returns how many entries that was.
    pub(crate) fn purge_expired(&self, number: usize, now: Duration) -> usize {
        let (mut purged, mut first_panic) = (0, FirstPanic::default());
        let mut visit = Visit::Busy;
        while visit != Visit::Empty {
            let mut work = self.work();
            let mut edit = self.lock(number).edit(&mut work);
            let len = edit.shard.len();
            visit = edit.reclaim(now, Effort::PURGE, &mut self.pool.permit());
            purged += len - edit.shard.len();
            edit.unlock_fair();
            first_panic.catch(|| drop(work));
        }
        first_panic.resume();
        purged
    }
}

#[cfg(all(test, not(sharded_lfu_loom)))]
mod tests {
    use super::*;
    use crate::{ManualClock, ShardedLfu};

    #[test]
    fn one_write_refiles_the_timers_of_a_few_shards_only() {
        for weight in [1, 500] {
            let clock = ManualClock::new();
            let builder = ShardedLfu::builder(200_000).shards(256).weigher(|_, weight| *weight);
            let cache = builder.time_to_live(Duration::from_secs(300)).clock(clock.clone()).build();
            for key in 0..200_000 {
                cache.insert(key, 1);
                clock.advance(Duration::from_micros(5));
            }
            // The ring that holds every deadline has just come up, and nothing has expired.
            clock.advance(Duration::from_secs(274));
            let now = Stamp::of(Duration::from_secs(275));
            let behind = || cache.shards.each().filter(|it| it.shard.next_due() <= now).count();
            assert_eq!(behind(), 256);
            cache.insert(200_000, weight);
            assert!(behind() >= 256 - 22 - weight / 5, "{} shards were left", behind());
        }
    }
}
