//! A small number for each thread, which the next new thread takes over when its owner ends.
//!
//! The `thread_local` crate numbers threads in the same way, but cannot be called from every
//! thread-local destructor. Ours can, because two threads may safely have the same number.

use std::cell::Cell;
use std::cmp::Reverse;
use std::collections::BinaryHeap;
use std::sync::{Mutex, MutexGuard, PoisonError};

struct Numbers {
    next: usize,
    /// The lowest goes first, so that the numbers in use stay small.
    free: BinaryHeap<Reverse<usize>>,
}

fn numbers() -> MutexGuard<'static, Numbers> {
    static NUMBERS: Mutex<Numbers> = Mutex::new(Numbers { next: 0, free: BinaryHeap::new() });
    NUMBERS.lock().unwrap_or_else(PoisonError::into_inner)
}

/// Gives its number back when its thread ends.
struct Held(usize);

impl Held {
    fn take() -> Self {
        let mut numbers = numbers();
        let Some(Reverse(free)) = numbers.free.pop() else {
            numbers.next += 1;
            return Self(numbers.next - 1);
        };
        Self(free)
    }
}

impl Drop for Held {
    fn drop(&mut self) {
        numbers().free.push(Reverse(self.0));
    }
}

const UNKNOWN: usize = usize::MAX;

thread_local! {
    static HELD: Held = Held::take();
    /// It has no destructor, so reading it is one instruction, and works until the thread is gone.
    static NUMBER: Cell<usize> = const { Cell::new(UNKNOWN) };
}

/// This thread's number, or one that is higher than any if [`thread_number`] has not been called.
#[cfg_attr(not(debug_assertions), inline(always))]
pub(super) fn known_thread_number() -> usize {
    NUMBER.get()
}

pub(super) fn thread_number() -> usize {
    if NUMBER.get() == UNKNOWN {
        NUMBER.set(HELD.try_with(|held| held.0).unwrap_or(0));
    }
    NUMBER.get()
}

#[cfg(all(test, not(sharded_lfu_loom)))]
mod tests {
    use std::thread;

    use super::*;

    #[test]
    fn a_number_is_used_again_only_once_its_thread_has_ended() {
        let own = thread_number();
        let others = Vec::from_iter((0..200).map(|_| thread::spawn(thread_number).join().unwrap()));
        // Other tests may hold a few numbers meanwhile.
        assert!(others.iter().all(|&other| other != own && other < 20), "{others:?}");
    }
}
