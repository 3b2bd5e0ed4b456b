//! Times a batch of requests that async tasks make of one cache.

use std::sync::Arc;
use std::time::Instant;

use anyhow::Result;
use tokio::runtime::{Builder, Runtime};
use tokio::task::{JoinSet, yield_now};

use crate::harness::{Access, Batch, Cache, Key};

/// tokio makes a task yield after this many operations on its own resources.
const REQUESTS_PER_POLL: usize = 128;

/// A runtime whose workers live from batch to batch, as a service's do. The tasks do not.
pub struct Tasks {
    runtime: Runtime,
    count: usize,
}

impl Tasks {
    pub fn new(count: usize, workers: usize) -> Result<Self> {
        Ok(Self { runtime: Builder::new_multi_thread().worker_threads(workers).build()?, count })
    }

    /// Each task takes an equal run of `keys`, and runs on whichever worker tokio gives it.
    pub fn run<K: Key>(&self, cache: &Arc<dyn Cache<K>>, keys: &Arc<[K]>, access: Access) -> Batch {
        let task = |index| {
            let (cache, keys) = (Arc::clone(cache), Arc::clone(keys));
            let bound = |index: usize| keys.len() * index / self.count;
            let share = bound(index)..bound(index + 1);
            async move {
                let (start, mut hits) = (Instant::now(), 0);
                for keys in keys[share.clone()].chunks(REQUESTS_PER_POLL) {
                    hits += cache.run(keys, access);
                    yield_now().await;
                }
                (start..Instant::now(), hits, share.len())
            }
        };
        let all = async { JoinSet::from_iter((0..self.count).map(task)).join_all().await };
        Batch::of(self.runtime.block_on(all), access)
    }
}
