//! The synchronisation primitives, swapped for loom's when `loom-tests` compiles this source.

#[cfg(sharded_lfu_loom)]
pub(crate) use modelled::*;
#[cfg(not(sharded_lfu_loom))]
pub(crate) use real::*;

#[cfg(not(sharded_lfu_loom))]
mod real {
    pub(crate) use parking_lot::{Condvar, Mutex, MutexGuard};
    pub(crate) use std::sync::atomic;
    pub(crate) use std::{thread::yield_now, thread_local};

    pub(crate) fn wait<'a, T>(on: &Condvar, mut guard: MutexGuard<'a, T>) -> MutexGuard<'a, T> {
        on.wait(&mut guard);
        guard
    }

    /// Hands the lock to a waiter, so that a thread that locks again at once cannot starve it.
    pub(crate) fn unlock_fair<T>(guard: MutexGuard<'_, T>) {
        MutexGuard::unlock_fair(guard);
    }
}

#[cfg(sharded_lfu_loom)]
mod modelled {
    pub(crate) use loom::sync::{Condvar, MutexGuard, atomic};
    pub(crate) use loom::{thread::yield_now, thread_local};

    /// loom's mutex with the interface of the real one.
    pub(crate) struct Mutex<T>(loom::sync::Mutex<T>);

    impl<T> Mutex<T> {
        pub(crate) fn new(value: T) -> Self {
            Self(loom::sync::Mutex::new(value))
        }

        pub(crate) fn lock(&self) -> MutexGuard<'_, T> {
            self.0.lock().expect("no model panics under a lock")
        }

        pub(crate) fn try_lock(&self) -> Option<MutexGuard<'_, T>> {
            self.0.try_lock().ok()
        }
    }

    pub(crate) fn wait<'a, T>(on: &Condvar, guard: MutexGuard<'a, T>) -> MutexGuard<'a, T> {
        on.wait(guard).expect("no model panics under a lock")
    }

    pub(crate) fn unlock_fair<T>(guard: MutexGuard<'_, T>) {
        drop(guard);
    }
}
