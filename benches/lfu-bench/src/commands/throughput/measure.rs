//! Times caches against each other in alternating rounds.

use std::ops::Range;
use std::sync::Arc;

use anyhow::Result;
use rayon::{ThreadPool, ThreadPoolBuilder};

use super::Options;
use super::tasks::Tasks;
use crate::caches::Variant;
use crate::commands::rounds::{Rates, turns};
use crate::harness::{Access, Batch, Cache, Ids, Key, Workers};
use crate::report::progress;

/// A stream of requests at one capacity.
pub struct Scenario<'a> {
    pub name: &'a str,
    pub capacity: usize,
    /// For the caches without a loader.
    pub access: Access,
    pub preloaded_ids: Range<u64>,
    pub ids: Ids<'a>,
}

/// One cache's rounds on one number of threads.
#[derive(Clone, Default)]
pub struct Rounds {
    /// In million requests a second.
    pub rates: Rates,
    hits: usize,
    reads: usize,
}

impl Rounds {
    pub fn hit_percent(&self) -> f64 {
        100.0 * self.hits as f64 / self.reads as f64
    }

    fn add(&mut self, batch: &Batch, requests: usize) {
        self.rates.push(requests as f64 / batch.elapsed.as_secs_f64() / 1e6);
        self.hits += batch.hits;
        self.reads += batch.reads;
    }
}

/// The threads that make the requests, themselves or through tasks.
enum Pool {
    Threads(ThreadPool),
    Tasks(Tasks),
}

/// Makes a batch of requests of one cache.
type Runner<'a, K> = Box<dyn Fn(&Arc<[K]>, Access) -> Batch + 'a>;

impl Pool {
    fn new(threads: usize, tasks: Option<usize>) -> Result<Self> {
        Ok(match tasks {
            None => Self::Threads(ThreadPoolBuilder::new().num_threads(threads).build()?),
            Some(tasks) => Self::Tasks(Tasks::new(tasks, threads)?),
        })
    }

    fn runner<'a, K: Key>(&'a self, cache: &'a Arc<dyn Cache<K>>) -> Runner<'a, K> {
        match self {
            Self::Threads(pool) => {
                let workers = Workers::new(&**cache, pool);
                Box::new(move |keys, access| workers.run(keys, access))
            }
            Self::Tasks(tasks) => Box::new(|keys, access| tasks.run(cache, keys, access)),
        }
    }
}

/// The rounds of each cache, for each number of threads. A round runs every such pair once, so any
/// two can be compared within it.
pub fn measure<K: Key>(
    scenario: &mut Scenario<'_>,
    variants: &[Variant],
    options: &Options,
) -> Result<Vec<Vec<Rounds>>> {
    let build = |variant: &Variant| {
        variant.kind.build::<K>(&variant.settings(scenario.capacity, options.ours)).map(Arc::from)
    };
    let caches: Vec<Arc<dyn Cache<K>>> = variants.iter().map(build).collect::<Result<_>>()?;
    for cache in &caches {
        cache.preload(scenario.preloaded_ids.clone());
    }
    let pools = options.threads.iter().map(|&threads| Pool::new(threads, options.tasks));
    let pools = pools.collect::<Result<Vec<_>>>()?;
    let runners_by_threads: Vec<Vec<Runner<'_, K>>> = (pools.iter())
        .map(|pool| caches.iter().map(|cache| pool.runner(cache)).collect())
        .collect();

    let warm_up_rounds =
        (scenario.capacity * options.warm_up).div_ceil(options.requests * pools.len());
    let all_rounds = warm_up_rounds + options.rounds;
    let bar = progress(scenario.name, all_rounds * pools.len() * caches.len());
    let mut by_threads = vec![vec![Rounds::default(); caches.len()]; pools.len()];
    for round in 0..all_rounds {
        for (runners, results) in runners_by_threads.iter().zip(&mut by_threads) {
            // Keys are made between the timings, and every cache gets the same ones.
            let keys = Arc::from_iter(scenario.ids.by_ref().take(options.requests).map(K::from_id));
            for at in turns(round, caches.len()) {
                let access = if variants[at].has_loader { Access::Load } else { scenario.access };
                let batch = runners[at](&keys, access);
                if round < warm_up_rounds {
                    caches[at].settle();
                } else {
                    results[at].add(&batch, keys.len());
                }
                bar.inc(1);
            }
        }
    }
    Ok(by_threads)
}
