//! The synchronisation primitives, swapped for loom's when `loom-tests` compiles this source.

#[cfg(sharded_lfu_loom)]
pub(crate) use modelled::*;
#[cfg(not(sharded_lfu_loom))]
pub(crate) use real::*;

#[cfg(not(sharded_lfu_loom))]
mod real {
    use std::time::Duration;

    pub(crate) use parking_lot::{Condvar, Mutex, MutexGuard};
    pub(crate) use std::sync::atomic;
    pub(crate) use std::{thread::yield_now, thread_local};

    /// Unlocking this is a plain store, where a lock with waiters needs a second atomic instruction.
    pub(crate) use try_lock::{Locked as TryLockGuard, TryLock};

    use crate::time::Instant;

    /// A holder that outlasts this many yields is not running, or is itself waiting.
    const YIELDS_BEFORE_SLEEP: usize = 100;
    const SLEEP: Duration = Duration::from_micros(100);

    /// The timed waits of `parking_lot` read the clock of `std`, which panics in a browser.
    const HAS_TIMED_WAITS: bool = !cfg!(all(target_family = "wasm", target_os = "unknown"));

    /// This may return early, so call it in a loop.
    pub(crate) fn wait_until<T>(
        on: &Condvar,
        guard: &mut MutexGuard<'_, T>,
        deadline: Option<Instant>,
    ) {
        match deadline {
            Some(deadline) if HAS_TIMED_WAITS => {
                on.wait_for(guard, deadline.saturating_duration_since(Instant::now()));
            }
            Some(_) => unlocked(guard, yield_now),
            None => on.wait(guard),
        }
    }

    /// Waits for a lock that keeps no list of waiters.
    pub(crate) fn lock_by_trying<T>(lock: &TryLock<T>) -> TryLockGuard<'_, T> {
        let mut tries = 0_usize;
        loop {
            match lock.try_lock() {
                Some(guard) => return guard,
                None if tries < YIELDS_BEFORE_SLEEP => yield_now(),
                None => std::thread::sleep(SLEEP),
            }
            tries = tries.saturating_add(1);
        }
    }

    /// Runs `work` with the lock let go.
    pub(crate) fn unlocked<T, R>(guard: &mut MutexGuard<'_, T>, work: impl FnOnce() -> R) -> R {
        MutexGuard::unlocked(guard, work)
    }

    /// Hands the lock to a waiter, so that a thread that locks again at once cannot starve it.
    pub(crate) fn unlock_fair<T>(guard: MutexGuard<'_, T>) {
        MutexGuard::unlock_fair(guard);
    }
}

#[cfg(sharded_lfu_loom)]
mod modelled {
    use std::ops::{Deref, DerefMut};

    pub(crate) use loom::sync::{Condvar, atomic};
    pub(crate) use loom::{thread::yield_now, thread_local};

    use crate::time::Instant;

    const UNPOISONED: &str = "no model panics under a lock";
    const HELD: &str = "only `wait_until` and `unlocked` let go of the lock";

    /// loom's mutex with the interface of the real one.
    pub(crate) struct Mutex<T>(loom::sync::Mutex<T>);

    pub(crate) struct MutexGuard<'a, T> {
        mutex: &'a loom::sync::Mutex<T>,
        held: Option<loom::sync::MutexGuard<'a, T>>,
    }

    impl<T> Mutex<T> {
        pub(crate) fn new(value: T) -> Self {
            Self(loom::sync::Mutex::new(value))
        }

        pub(crate) fn lock(&self) -> MutexGuard<'_, T> {
            MutexGuard { mutex: &self.0, held: Some(self.0.lock().expect(UNPOISONED)) }
        }

        pub(crate) fn try_lock(&self) -> Option<MutexGuard<'_, T>> {
            Some(MutexGuard { mutex: &self.0, held: Some(self.0.try_lock().ok()?) })
        }
    }

    impl<T> Deref for MutexGuard<'_, T> {
        type Target = T;

        fn deref(&self) -> &T {
            self.held.as_ref().expect(HELD)
        }
    }

    impl<T> DerefMut for MutexGuard<'_, T> {
        fn deref_mut(&mut self) -> &mut T {
            self.held.as_mut().expect(HELD)
        }
    }

    pub(crate) use self::{Mutex as TryLock, MutexGuard as TryLockGuard};

    pub(crate) fn lock_by_trying<T>(lock: &TryLock<T>) -> TryLockGuard<'_, T> {
        lock.lock()
    }

    /// No time passes in a model, so no deadline is reached while waiting.
    pub(crate) fn wait_until<T>(on: &Condvar, guard: &mut MutexGuard<'_, T>, _: Option<Instant>) {
        guard.held = Some(on.wait(guard.held.take().expect(HELD)).expect(UNPOISONED));
    }

    pub(crate) fn unlocked<T, R>(guard: &mut MutexGuard<'_, T>, work: impl FnOnce() -> R) -> R {
        guard.held = None;
        let result = work();
        guard.held = Some(guard.mutex.lock().expect(UNPOISONED));
        result
    }

    pub(crate) fn unlock_fair<T>(guard: MutexGuard<'_, T>) {
        drop(guard);
    }
}
