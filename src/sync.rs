//! The synchronisation primitives, swapped for loom's when `loom-tests` compiles this source.

#[cfg(sharded_lfu_loom)]
pub(crate) use modelled::*;
#[cfg(not(sharded_lfu_loom))]
pub(crate) use real::*;

#[cfg(not(sharded_lfu_loom))]
mod real {
    use std::sync::atomic::AtomicUsize;
    use std::sync::atomic::Ordering::Relaxed;
    use std::time::Duration;

    pub(crate) use parking_lot::{Condvar, Mutex, MutexGuard};
    pub(crate) use std::sync::atomic;
    pub(crate) use std::{thread::yield_now, thread_local};

    use crate::time::Instant;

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

    /// How long a waiter lets others overtake it. Holds are far shorter, unless user code is slow.
    const PATIENCE: Duration = Duration::from_micros(100);

    /// Bounds the wait for each of some numbered mutexes. `parking_lot` gives a free lock to whoever
    /// comes first, so a thread that locks again at once would beat a sleeping waiter every time. A
    /// waiter whose patience has run out holds the mutex's turnstile, at which all who come later stop.
    pub(crate) struct Turnstiles {
        /// The number of such waiters. While there is none, nobody looks at a turnstile.
        impatient: AtomicUsize,
        turnstiles: Box<[Mutex<()>]>,
    }

    impl Turnstiles {
        pub(crate) fn new(mutexes: usize) -> Self {
            let turnstiles = (0..mutexes).map(|_| Mutex::new(())).collect();
            Self { impatient: AtomicUsize::new(0), turnstiles }
        }

        #[cfg_attr(not(debug_assertions), inline(always))]
        pub(crate) fn lock<'a, T>(&self, number: usize, mutex: &'a Mutex<T>) -> MutexGuard<'a, T> {
            if self.impatient.load(Relaxed) != 0 {
                self.pass(number);
            }
            let guard =
                if HAS_TIMED_WAITS { mutex.try_lock_for(PATIENCE) } else { mutex.try_lock() };
            guard.unwrap_or_else(|| self.lock_ahead_of_others(number, mutex))
        }

        #[cold]
        fn pass(&self, number: usize) {
            if self.turnstiles[number].is_locked() {
                drop(self.turnstiles[number].lock());
            }
        }

        #[cold]
        fn lock_ahead_of_others<'a, T>(
            &self,
            number: usize,
            mutex: &'a Mutex<T>,
        ) -> MutexGuard<'a, T> {
            self.impatient.fetch_add(1, Relaxed);
            let turn = self.turnstiles[number].lock();
            let guard = mutex.lock();
            MutexGuard::unlock_fair(turn);
            self.impatient.fetch_sub(1, Relaxed);
            guard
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

    #[test]
    fn a_waiter_whose_patience_has_run_out_is_not_overtaken() {
        for _ in 0..20 {
            let (turnstiles, order) = (Turnstiles::new(2), Mutex::new(Vec::new()));
            std::thread::scope(|scope| {
                let held = turnstiles.lock(1, &order);
                scope.spawn(|| turnstiles.lock(1, &order).push("waiter"));
                while !turnstiles.turnstiles[1].is_locked() {
                    yield_now();
                }
                drop(held);
                turnstiles.lock(1, &order).push("holder");
            });
            assert_eq!(order.into_inner(), ["waiter", "holder"]);
        }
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

    /// No waiter starves in a model.
    pub(crate) struct Turnstiles;

    impl Turnstiles {
        pub(crate) fn new(_: usize) -> Self {
            Self
        }

        pub(crate) fn lock<'a, T>(&self, _: usize, mutex: &'a Mutex<T>) -> MutexGuard<'a, T> {
            mutex.lock()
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
