//! Locking a shard, and removing entries from a locked one.

use std::ops::{Deref, DerefMut};

use super::ShardSet;
use crate::loads::LoadTable;
use crate::policy::Policy;
use crate::removal::{Departures, RemovalCause};
use crate::shard::{Entry, Shard};
use crate::stats::Counters;
use crate::storage::Slot;
use crate::sync::{self, Condvar, Mutex, MutexGuard};

#[repr(C)]
pub(super) struct ShardLock<K, V> {
    state: Mutex<State<K, V>>,
    thawed: Condvar,
}

impl<K, V> ShardLock<K, V> {
    pub(super) fn new(policy: Policy) -> Self {
        let state = State {
            is_frozen: false,
            counters: Counters::default(),
            shard: Shard::new(policy),
            loads: LoadTable::new(),
            evictions_elsewhere: 0,
        };
        Self { state: Mutex::new(state), thawed: Condvar::new() }
    }
}

/// What a shard's lock guards.
///
/// The lock and the counters fill one cache line, the only one that a hit on a hot entry writes.
/// The shard starts on the next, which stays shared between cores, so a lookup can run ahead
/// while the lock's line is still on its way.
#[repr(C)]
pub(crate) struct State<K, V> {
    /// A write has let go of the lock halfway, to gather capacity. Only evictions may enter.
    is_frozen: bool,
    pub(crate) counters: Counters,
    pub(crate) shard: Shard<K, V>,
    pub(crate) loads: LoadTable<K, V>,
    /// Evictions in other shards that count as time passing here, so that an idle shard ages too.
    pub(super) evictions_elsewhere: u64,
}

pub(crate) struct Locked<'a, K, V> {
    state: MutexGuard<'a, State<K, V>>,
    pub(super) set: &'a ShardSet<K, V>,
    number: usize,
}

impl<K, V> ShardSet<K, V> {
    #[inline]
    pub(crate) fn lock(&self, number: usize) -> Locked<'_, K, V> {
        let locked = self.lock_to_evict(number);
        if locked.is_frozen { locked.wait_for_thaw() } else { locked }
    }

    /// Locks a shard even if it is frozen.
    #[inline]
    pub(super) fn lock_to_evict(&self, number: usize) -> Locked<'_, K, V> {
        Locked { state: self.locks[number].state.lock(), set: self, number }
    }

    pub(super) fn try_lock_to_evict(&self, number: usize) -> Option<Locked<'_, K, V>> {
        Some(Locked { state: self.locks[number].state.try_lock()?, set: self, number })
    }
}

impl<K, V> Locked<'_, K, V> {
    #[inline]
    pub(crate) fn number(&self) -> usize {
        self.number
    }

    /// Unlocks between two batches of a sweep, and lets a waiter go first.
    pub(crate) fn unlock_fair(self) {
        sync::unlock_fair(self.state);
    }

    #[cold]
    fn wait_for_thaw(mut self) -> Self {
        while self.is_frozen {
            self.state = sync::wait(&self.set.locks[self.number].thawed, self.state);
        }
        self
    }

    /// Runs `work` unlocked, while no other operation can see the shard. `work` must run no user
    /// code, and take shard locks only to evict.
    pub(super) fn frozen_during<R>(mut self, work: impl FnOnce() -> R) -> (Self, R) {
        let (set, number) = (self.set, self.number);
        self.is_frozen = true;
        drop(self);
        let result = work();
        let mut locked = set.lock_to_evict(number);
        locked.is_frozen = false;
        set.locks[number].thawed.notify_all();
        (locked, result)
    }

    /// Removes an entry and returns its weight to the pool.
    pub(crate) fn remove(&mut self, slot: Slot) -> Entry<K, V> {
        let (entry, weight) = self.shard.remove(slot);
        self.set.budget.release(weight);
        entry
    }

    /// Empties the shard and returns its weight to the pool.
    pub(crate) fn remove_all(&mut self) -> Shard<K, V> {
        let shard = self.shard.take();
        self.set.budget.release(shard.weight());
        shard
    }

    /// Evicts an entry and returns its weight, which the caller must use or release.
    #[must_use]
    pub(super) fn evict(&mut self, slot: Slot, departures: &mut Departures<'_, K, V>) -> usize {
        self.counters.evictions += 1;
        let (entry, weight) = self.shard.remove(slot);
        departures.push(entry, RemovalCause::Evicted);
        weight
    }

    #[inline]
    pub(super) fn age(&mut self) {
        let set = self.set;
        let uses = self.counters.hits + self.counters.inserts + self.evictions_elsewhere;
        self.shard.age(uses, || set.capacity() / set.count());
    }
}

impl<K, V> Deref for Locked<'_, K, V> {
    type Target = State<K, V>;

    #[inline]
    fn deref(&self) -> &State<K, V> {
        &self.state
    }
}

impl<K, V> DerefMut for Locked<'_, K, V> {
    #[inline]
    fn deref_mut(&mut self) -> &mut State<K, V> {
        &mut self.state
    }
}
