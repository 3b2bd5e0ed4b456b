//! Running work on several threads at once.

use std::sync::Barrier;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;
use std::{panic, thread};

/// Starts `count` threads together, passes each its number, and returns their results in order.
pub fn on_threads<R: Send>(count: usize, work: impl Fn(usize) -> R + Sync) -> Vec<R> {
    let (start, work) = (&Barrier::new(count), &work);
    thread::scope(|scope| {
        let threads = Vec::from_iter((0..count).map(|number| {
            scope.spawn(move || {
                start.wait();
                work(number)
            })
        }));
        threads
            .into_iter()
            .map(|it| it.join().unwrap_or_else(|p| panic::resume_unwind(p)))
            .collect()
    })
}

/// Repeats `background` on another thread, from before `work` starts until it ends.
pub fn while_repeating<R>(mut background: impl FnMut() + Send, work: impl FnOnce() -> R) -> R {
    struct StopOnDrop<'a>(&'a AtomicBool);

    impl Drop for StopOnDrop<'_> {
        fn drop(&mut self) {
            self.0.store(true, Relaxed);
        }
    }

    let (start, stop) = (Barrier::new(2), AtomicBool::new(false));
    thread::scope(|scope| {
        scope.spawn(|| {
            start.wait();
            background();
            while !stop.load(Relaxed) {
                background();
            }
        });
        let _stop = StopOnDrop(&stop);
        start.wait();
        work()
    })
}

pub fn wait_until(is_done: impl Fn() -> bool) {
    while !is_done() {
        thread::yield_now();
    }
}
