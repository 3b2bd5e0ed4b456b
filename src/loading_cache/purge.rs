//! The task behind `purge_every`.

use std::sync::Arc;
use std::time::Duration;

use parking_lot::Mutex;
use tokio::runtime::Handle;
use tokio::task::{self, JoinHandle};
use tokio::time;

use crate::cache::ShardedLfu;
use crate::removal::FirstPanic;

type Spawn = dyn Fn(&Handle) -> JoinHandle<()> + Send + Sync;

/// Dropping it stops the task.
pub(super) struct Purger {
    /// Spawns the task. It is made where the cache's types are known to allow that.
    spawn: Box<Spawn>,
    task: Mutex<Option<JoinHandle<()>>>,
}

impl Purger {
    /// Starts the task, unless it is running. It ends with the runtime that it was started on.
    pub(super) fn keep_running(&self, runtime: &Handle) {
        let mut task = self.task.lock();
        if task.as_ref().is_none_or(JoinHandle::is_finished) {
            *task = Some((self.spawn)(runtime));
        }
    }

    pub(super) fn new<K, V, S>(cache: &Arc<ShardedLfu<K, V, S>>, period: Duration) -> Self
    where
        ShardedLfu<K, V, S>: Send + Sync + 'static,
    {
        let cache = Arc::downgrade(cache);
        let spawn = move |runtime: &Handle| {
            let cache = cache.clone();
            runtime.spawn(async move {
                loop {
                    time::sleep(period).await;
                    let Some(cache) = cache.upgrade() else { return };
                    purge(&cache).await;
                }
            })
        };
        Self { spawn: Box::new(spawn), task: Mutex::new(None) }
    }
}

impl Drop for Purger {
    fn drop(&mut self) {
        self.task.get_mut().iter().for_each(JoinHandle::abort);
    }
}

/// Other tasks get the thread after each shard that had work to do.
async fn purge<K, V, S>(cache: &ShardedLfu<K, V, S>) {
    for number in 0..cache.shard_count() {
        let mut purged = 0;
        // The panic hook has reported a listener's panic, and there is no caller to pass it to.
        FirstPanic::default().catch(|| purged = cache.purge_shard(number));
        if purged > 0 {
            task::yield_now().await;
        }
    }
}
