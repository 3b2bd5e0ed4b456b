//! With `thread_local_reads`, plain calls serve hot keys from their thread's copies, and nothing but
//! their speed shows it.

mod answers;
mod hits;
mod memory;

use std::sync::Barrier;
use std::thread;

use sharded_lfu::ShardedLfu;

/// A key is sure to have a copy after this many reads in a row.
const READS_TO_COPY: usize = 100;

fn heat<V: Clone>(cache: &ShardedLfu<usize, V>, key: usize) {
    read(cache, key, READS_TO_COPY);
}

#[track_caller]
fn read<V: Clone>(cache: &ShardedLfu<usize, V>, key: usize, times: usize) {
    assert!((0..times).all(|_| cache.get(&key).is_some()));
}

/// Runs `first` on another thread, and then `meanwhile` on this one while that is alive and idle.
fn beside_idle_thread(first: impl FnOnce() + Send, meanwhile: impl FnOnce()) {
    struct WaitOnDrop<'a>(&'a Barrier);

    impl Drop for WaitOnDrop<'_> {
        fn drop(&mut self) {
            self.0.wait();
        }
    }

    let step = Barrier::new(2);
    thread::scope(|scope| {
        scope.spawn(|| {
            let _steps = (WaitOnDrop(&step), WaitOnDrop(&step));
            first();
        });
        step.wait();
        let _last_step = WaitOnDrop(&step);
        meanwhile();
    });
}

/// Runs `work` on a thread that has ended, its destructors included, when this returns.
fn on_ended_thread(work: impl FnOnce() + Send) {
    thread::scope(|scope| scope.spawn(work).join().unwrap());
}
