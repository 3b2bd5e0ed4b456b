//! Removing entries from a locked shard, such that their listener and destructors run unlocked.

use std::ops::{Deref, DerefMut};

use super::hint_table::Visit;
use super::pool::Permit;
use super::{Locked, ShardSet};
use crate::entry::Entry;
use crate::expiry::Now;
use crate::hint::cold_path;
use crate::policy::Exit;
use crate::removal::{RemovalCause, Removals};
use crate::shard::Shard;
use crate::storage::Slot;

/// The steps that one operation may spend on searching, over all shards. A step refiles one timer
/// or visits one other shard, so this is some tens of microseconds.
const STEPS: usize = 768;

/// Each entry that is removed adds this many, so that a heavy write can search for each victim.
const STEPS_PER_REMOVAL: usize = 8;

/// What one operation carries from lock to lock. Dropping it reports and drops what was removed.
pub(crate) struct Work<'cache, K, V> {
    removals: Removals<'cache, K, V>,
    /// The time of the write that is under way, in a cache that uses time.
    pub(super) now: Option<Now>,
    pub(super) steps: usize,
    /// It has frozen its shard, so others may be waiting for that.
    pub(super) has_gathered: bool,
}

impl<K, V> ShardSet<K, V> {
    #[inline]
    pub(crate) fn work(&self) -> Work<'_, K, V> {
        Work {
            removals: Removals::new(&self.listener),
            now: None,
            steps: STEPS,
            has_gathered: false,
        }
    }
}

impl<K, V> Work<'_, K, V> {
    /// Keeps an entry to be reported and dropped when the operation ends.
    #[inline]
    pub(crate) fn discard(&mut self, entry: Entry<K, V>, cause: RemovalCause) {
        self.removals.push(entry, cause);
    }

    /// Does now what dropping does, without the cost of moving `self` to drop it.
    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(crate) fn finish(&mut self) {
        self.removals.dispose();
    }
}

/// A locked shard that entries may enter and leave.
///
/// It borrows the [`Work`] that collects those that leave, for as long as it holds the lock. So
/// code that would drop them under the lock does not compile.
pub(crate) struct Edit<'lock, 'cache, K, V> {
    pub(super) locked: Locked<'lock, K, V>,
    pub(super) work: &'lock mut Work<'cache, K, V>,
}

impl<'lock, K, V> Locked<'lock, K, V> {
    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(crate) fn edit<'cache>(
        self,
        work: &'lock mut Work<'cache, K, V>,
    ) -> Edit<'lock, 'cache, K, V> {
        Edit { locked: self, work }
    }

    /// Removes an entry, unlocks, and hands the entry to the caller.
    pub(crate) fn into_removed(mut self, slot: Slot) -> Entry<K, V> {
        self.take(slot, Exit::Removed, &mut self.set.pool.permit()).0
    }

    /// Removes an entry, and returns it with its weight, which is now in `permit`.
    pub(super) fn take(
        &mut self,
        slot: Slot,
        exit: Exit,
        permit: &mut Permit<'_>,
    ) -> (Entry<K, V>, usize) {
        if self.shard.is_pinned(slot) {
            self.set.pool.remove_pinned(self.shard.facts.weight(slot));
        }
        if self.set.has_doorkeeper && exit == Exit::Removed {
            self.vouch_for(slot);
        }
        self.set.pool.set_left_over(exit != Exit::Removed && self.set.count() > 1);
        let (entry, weight) = self.shard.remove(slot, exit);
        permit.absorb(1, weight);
        (entry, weight)
    }

    /// Empties the shard, unlocks, and hands what it held to the caller.
    pub(crate) fn into_contents(mut self) -> Shard<K, V> {
        let shard = self.shard.take();
        self.set.pool.set_left_over(false);
        self.set.pool.remove_pinned(shard.facts.total_weight() - shard.facts.ranked_weight());
        self.set.pool.permit().absorb(shard.len(), shard.facts.total_weight());
        shard
    }
}

impl<K, V> Edit<'_, '_, K, V> {
    /// The time that [`Self::begin_at`] was given.
    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(crate) fn now(&self) -> Option<&Now> {
        self.work.now.as_ref()
    }

    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(crate) fn now_mut(&mut self) -> Option<&mut Now> {
        self.work.now.as_mut()
    }

    /// See [`Locked::unlock_fair`].
    pub(crate) fn unlock_fair(self) {
        self.locked.unlock_fair();
    }

    /// Unlocks after a store.
    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(crate) fn unlock(self) {
        if self.work.has_gathered {
            cold_path();
            self.unlock_fair();
        }
    }

    /// See [`Locked::into_removed`].
    pub(crate) fn into_removed(self, slot: Slot) -> Entry<K, V> {
        self.locked.into_removed(slot)
    }

    /// Removes an entry, and frees its capacity.
    pub(crate) fn remove(&mut self, slot: Slot, cause: RemovalCause) {
        self.remove_into(slot, cause, Exit::Removed, &mut self.set.pool.permit());
    }

    /// Evicts the policy's victim, and adds its capacity to `permit`.
    pub(super) fn evict(&mut self, slot: Slot, permit: &mut Permit<'_>) {
        let exit = Exit::Displaced(self.shard.facts.hash(slot));
        self.remove_into(slot, RemovalCause::Evicted, exit, permit);
    }

    pub(super) fn remove_into(
        &mut self,
        slot: Slot,
        cause: RemovalCause,
        exit: Exit,
        permit: &mut Permit<'_>,
    ) {
        let (entry, weight) = self.take(slot, exit, permit);
        if cause == RemovalCause::Evicted {
            self.shard.facts.count_evicted(weight);
        }
        self.discard(entry, cause);
        self.work.steps += STEPS_PER_REMOVAL;
    }

    /// Counts an entry that is out of the shard, and keeps it until the operation ends.
    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(super) fn discard(&mut self, entry: Entry<K, V>, cause: RemovalCause) {
        self.counters.count_removal(cause);
        self.work.discard(entry, cause);
    }

    /// Runs `work` on a shard, which may be this one. Another costs a step, and is not waited for,
    /// unless this write has frozen its own shard.
    pub(super) fn visit(
        &mut self,
        number: usize,
        work: &mut dyn FnMut(&mut Edit<'_, '_, K, V>) -> Visit,
    ) -> Visit {
        let set = self.set;
        if number == self.number() {
            return work(self);
        }
        if self.is_frozen {
            self.work.steps = self.work.steps.saturating_sub(1);
            return self.locked.unlocked(|| work(&mut set.lock_to_evict(number).edit(self.work)));
        }
        let Some(steps) = self.work.steps.checked_sub(1) else { return Visit::Busy };
        self.work.steps = steps;
        set.try_lock_to_evict(number).map_or(Visit::Busy, |other| work(&mut other.edit(self.work)))
    }
}

impl<'lock, K, V> Deref for Edit<'lock, '_, K, V> {
    type Target = Locked<'lock, K, V>;

    #[cfg_attr(not(debug_assertions), inline(always))]
    fn deref(&self) -> &Self::Target {
        &self.locked
    }
}

impl<K, V> DerefMut for Edit<'_, '_, K, V> {
    #[cfg_attr(not(debug_assertions), inline(always))]
    fn deref_mut(&mut self) -> &mut Self::Target {
        &mut self.locked
    }
}
