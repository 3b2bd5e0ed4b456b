//! Times a batch of requests that several threads make of one cache.

use std::ops::Range;
use std::sync::Barrier;
use std::time::{Duration, Instant};

use parking_lot::Mutex;
use rayon::ThreadPool;

use super::{Access, Cache, Key, Worker};

/// A worker of one cache for each thread of a pool. They live from batch to batch, as a service's do.
pub struct Workers<'a, K> {
    pool: &'a ThreadPool,
    by_thread: Vec<Mutex<Box<dyn Worker<K> + Send + 'a>>>,
}

/// What a batch of requests came to.
pub struct Batch {
    /// From the first thread's start to the last one's end.
    pub elapsed: Duration,
    pub hits: usize,
    /// The requests that could have hit.
    pub reads: usize,
}

impl Batch {
    /// Adds up the shares of one or more workers: when each ran, its hits and its requests.
    pub fn of(shares: Vec<(Range<Instant>, usize, usize)>, access: Access) -> Self {
        let (mut span, mut hits, mut reads) = (shares[0].0.clone(), 0, 0);
        for (time, share_hits, requests) in shares {
            span = span.start.min(time.start)..span.end.max(time.end);
            hits += share_hits;
            reads += if access == Access::HalfWrites { requests.div_ceil(2) } else { requests };
        }
        Self { elapsed: span.end - span.start, hits, reads }
    }
}

impl<'a, K: Key> Workers<'a, K> {
    pub fn new(cache: &'a dyn Cache<K>, pool: &'a ThreadPool) -> Self {
        // Allocated by one thread, the workers would lie side by side and share cache lines.
        Self { pool, by_thread: pool.broadcast(|_| Mutex::new(cache.worker())) }
    }

    /// Each thread takes an equal run of `keys`.
    pub fn run(&self, keys: &[K], access: Access) -> Batch {
        let threads = self.by_thread.len();
        let all_ready = Barrier::new(threads);
        let shares = self.pool.broadcast(|thread| {
            let bound = |index: usize| keys.len() * index / threads;
            let share = &keys[bound(thread.index())..bound(thread.index() + 1)];
            let mut worker = self.by_thread[thread.index()].lock();
            all_ready.wait();
            let start = Instant::now();
            let hits = worker.run(share, access);
            (start..Instant::now(), hits, share.len())
        });
        Batch::of(shares, access)
    }
}
