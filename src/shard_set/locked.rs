//! Locking a shard.

use std::ops::{Deref, DerefMut};
use std::panic::{self, AssertUnwindSafe};

use super::ShardSet;
use crate::facts::Sizing;
use crate::loads::Loads;
use crate::policy::Ranker;
use crate::shard::Shard;
use crate::stats::Counters;
use crate::storage::Slot;
use crate::sync::{self, Condvar, Mutex, MutexGuard};

#[repr(C)]
pub(super) struct ShardLock<K, V> {
    state: Mutex<State<K, V>>,
    thawed: Condvar,
}

impl<K, V> ShardLock<K, V> {
    pub(super) fn new(number: usize, ranker: Ranker, sizing: Sizing) -> Self {
        let state = State {
            is_frozen: false,
            number: number as u16,
            counters: Counters::default(),
            shard: Shard::new(ranker, sizing),
            loads: Loads::default(),
            maintenance_due: 0,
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
    pub(super) is_frozen: bool,
    number: u16,
    /// The low bits of the count of evictions at which the next round of maintenance is due.
    pub(super) maintenance_due: u32,
    pub(crate) counters: Counters,
    pub(crate) shard: Shard<K, V>,
    pub(crate) loads: Loads<K, V>,
}

/// A locked shard, for reading. To add or remove entries, make it an [`Edit`](super::Edit).
///
/// It is two words, so that it stays in registers.
pub(crate) struct Locked<'a, K, V> {
    state: MutexGuard<'a, State<K, V>>,
    pub(super) set: &'a ShardSet<K, V>,
}

impl<K, V> ShardSet<K, V> {
    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(crate) fn lock(&self, number: usize) -> Locked<'_, K, V> {
        let locked = self.lock_to_evict(number);
        if locked.is_frozen { locked.wait_for_thaw() } else { locked }
    }

    /// Locks a shard even if it is frozen.
    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(super) fn lock_to_evict(&self, number: usize) -> Locked<'_, K, V> {
        Locked { state: self.locks[number].state.lock(), set: self }
    }

    pub(crate) fn try_lock(&self, number: usize) -> Option<Locked<'_, K, V>> {
        self.try_lock_to_evict(number).filter(|locked| !locked.is_frozen)
    }

    pub(super) fn try_lock_to_evict(&self, number: usize) -> Option<Locked<'_, K, V>> {
        Some(Locked { state: self.locks[number].state.try_lock()?, set: self })
    }
}

impl<K, V> Locked<'_, K, V> {
    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(crate) fn number(&self) -> usize {
        self.state.number.into()
    }

    /// Unlocks, and lets a waiter go before this thread can lock again.
    pub(crate) fn unlock_fair(self) {
        sync::unlock_fair(self.state);
    }

    #[cold]
    fn wait_for_thaw(mut self) -> Self {
        while self.is_frozen {
            sync::wait_until(&self.set.locks[self.number()].thawed, &mut self.state, None);
        }
        self
    }

    /// Runs `work` unlocked. The shard must be frozen, so that no other operation can see it. `work`
    /// must run no user code, and take shard locks only to evict.
    pub(super) fn unlocked<R>(&mut self, work: impl FnOnce() -> R) -> R {
        debug_assert!(self.is_frozen);
        sync::unlocked(&mut self.state, work)
    }

    pub(super) fn thaw(&mut self) {
        self.is_frozen = false;
        self.set.locks[self.number()].thawed.notify_all();
    }

    /// Runs user code while a key or value that is in no shard is in hand. If the code panics,
    /// the lock is let go for that one's destructor, which may call the cache.
    pub(crate) fn holding<T, R>(
        &mut self,
        in_hand: T,
        user_code: impl FnOnce(&mut Self, &T) -> R,
    ) -> (T, R) {
        match panic::catch_unwind(AssertUnwindSafe(|| user_code(self, &in_hand))) {
            Ok(result) => (in_hand, result),
            Err(payload) => {
                sync::unlocked(&mut self.state, || drop(in_hand));
                panic::resume_unwind(payload)
            }
        }
    }

    pub(crate) fn clone_entry(&mut self, slot: Slot) -> (K, V)
    where
        K: Clone,
        V: Clone,
    {
        let key = self.shard[slot].key.clone();
        self.holding(key, |locked, _| locked.shard[slot].value.clone())
    }
}

impl<K, V> Deref for Locked<'_, K, V> {
    type Target = State<K, V>;

    #[cfg_attr(not(debug_assertions), inline(always))]
    fn deref(&self) -> &State<K, V> {
        &self.state
    }
}

impl<K, V> DerefMut for Locked<'_, K, V> {
    #[cfg_attr(not(debug_assertions), inline(always))]
    fn deref_mut(&mut self) -> &mut State<K, V> {
        &mut self.state
    }
}

#[cfg(all(test, not(sharded_lfu_loom), target_pointer_width = "64"))]
mod tests {
    use std::mem::offset_of;

    use crossbeam_utils::CachePadded;

    use super::*;

    #[test]
    fn the_layout_is_as_measured() {
        assert_eq!(size_of::<CachePadded<ShardLock<u64, u64>>>(), 512, "an empty shard");
        let lock = size_of::<Mutex<State<u64, u64>>>() - size_of::<State<u64, u64>>();
        assert_eq!(lock + offset_of!(State<u64, u64>, shard), 64, "the lock's line");
    }
}
