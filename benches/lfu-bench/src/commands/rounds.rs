//! Times caches against each other in alternating rounds.

use std::sync::Barrier;
use std::time::Instant;

use rayon::ThreadPool;

use super::median;
use crate::caches::{Access, Cache, Key};

/// One cache's rounds.
#[derive(Clone, Default)]
pub struct Rounds {
    /// Million requests a second, in each round.
    pub rates: Vec<f64>,
    hits: usize,
    reads: usize,
}

impl Rounds {
    pub fn median_rate(&self) -> f64 {
        median(self.rates.iter().copied())
    }

    /// The median of the ratios within each round, which cancels the machine's slow spells.
    pub fn ratio_to(&self, other: &Self) -> f64 {
        median(self.rates.iter().zip(&other.rates).map(|(a, b)| a / b))
    }

    pub fn hit_percent(&self) -> f64 {
        100.0 * self.hits as f64 / self.reads as f64
    }

    /// Adds a round in which each thread of `pool` takes an equal run of `keys`.
    pub fn time<K: Key>(
        &mut self,
        cache: &dyn Cache<K>,
        keys: &[K],
        access: Access,
        pool: &ThreadPool,
    ) {
        let threads = pool.current_num_threads();
        let all_ready = Barrier::new(threads);
        let shares = pool.broadcast(|thread| {
            let bound = |index: usize| keys.len() * index / threads;
            let share = &keys[bound(thread.index())..bound(thread.index() + 1)];
            all_ready.wait();
            let start = Instant::now();
            let hits = cache.run(share, access);
            (start..Instant::now(), hits, share.len())
        });

        let mut span = shares[0].0.clone();
        for (time, hits, requests) in shares {
            span = span.start.min(time.start)..span.end.max(time.end);
            self.hits += hits;
            self.reads += match access {
                Access::HalfWrites => requests.div_ceil(2),
                Access::Read | Access::Load => requests,
            };
        }
        let seconds = (span.end - span.start).as_secs_f64();
        self.rates.push(keys.len() as f64 / seconds / 1e6);
    }
}
