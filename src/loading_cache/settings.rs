//! The settings of a loading cache, and putting one together from them.

use std::sync::{Arc, Weak};
use std::time::Duration;

use tokio::runtime::Handle;
use tokio::sync::watch;

use super::loader::{BoxFuture, BulkLoader, Loader};
#[cfg(feature = "redis")]
use super::second_level::SecondLevel;
use super::{Counters, LoadError, LoadingCache, Purger, Scheduler, Shared, WantedAlone};
use crate::cache::ShardedLfu;

/// A timeout of zero lets a loader answer only if it is ready at once. Its task still has to be
/// scheduled, and a caller waits this long for that.
const WAIT_WITH_ZERO_TIMEOUT: Duration = Duration::from_millis(100);

type RefreshHook<K, E> = dyn Fn(&K, &LoadError<E>) + Send + Sync;
type TaskWrapper = dyn Fn(BoxFuture<()>) -> BoxFuture<()> + Send + Sync;

pub(super) struct Settings<K, V, E> {
    pub(super) loader: Box<Loader<K, V, E>>,
    pub(super) bulk_loader: Option<Box<BulkLoader<K, V, E>>>,
    pub(super) max_batch_size: usize,
    pub(super) timeout: Option<Duration>,
    pub(super) limit: Option<usize>,
    pub(super) remember_absence: Duration,
    pub(super) remember_errors: Duration,
    pub(super) runtime: Option<Handle>,
    pub(super) wrap_task: Option<Box<TaskWrapper>>,
    pub(super) on_refresh_error: Option<Box<RefreshHook<K, E>>>,
    #[cfg(feature = "redis")]
    pub(super) second_level: Option<Arc<dyn SecondLevel<K, V>>>,
}

impl<K, V, E> Settings<K, V, E> {
    pub(super) fn new(loader: Box<Loader<K, V, E>>) -> Self {
        Self {
            loader,
            bulk_loader: None,
            max_batch_size: usize::MAX,
            timeout: None,
            limit: None,
            remember_absence: Duration::ZERO,
            remember_errors: Duration::ZERO,
            runtime: None,
            wrap_task: None,
            on_refresh_error: None,
            #[cfg(feature = "redis")]
            second_level: None,
        }
    }

    pub(super) fn has_second_level(&self) -> bool {
        #[cfg(feature = "redis")]
        return self.second_level.is_some();
        #[cfg(not(feature = "redis"))]
        false
    }

    /// The timeout by which callers and the queue judge a job.
    pub(super) fn time_to_wait(&self) -> Option<Duration> {
        self.timeout.map(|timeout| if timeout.is_zero() { WAIT_WITH_ZERO_TIMEOUT } else { timeout })
    }

    /// Where a task that is spawned now would run.
    pub(super) fn runtime(&self) -> Option<Handle> {
        self.runtime.clone().or_else(|| Handle::try_current().ok())
    }
}

/// A loading cache whose settings are final. A layer that is built on one, as `NearCache` is, can
/// now share its cache and put a second level in front of the loader.
pub(crate) struct Parts<K, V, E, S> {
    pub(crate) cache: Arc<ShardedLfu<K, V, S>>,
    pub(super) settings: Settings<K, V, E>,
    pub(super) purger: Option<Purger>,
}

impl<K, V, E, S> Parts<K, V, E, S> {
    #[cfg(feature = "redis")]
    pub(crate) fn runtime(&self) -> Option<Handle> {
        self.settings.runtime()
    }

    #[cfg(feature = "redis")]
    pub(crate) fn assemble_with(
        mut self,
        second_level: Arc<dyn SecondLevel<K, V>>,
    ) -> LoadingCache<K, V, E, S> {
        self.settings.second_level = Some(second_level);
        self.assemble()
    }

    pub(super) fn assemble(self) -> LoadingCache<K, V, E, S> {
        let Self { cache, settings, purger } = self;
        if let (Some(purger), Some(runtime)) = (&purger, settings.runtime()) {
            purger.keep_running(&runtime);
        }
        let shared = Shared {
            scheduler: Scheduler::new(
                settings.limit,
                settings.time_to_wait(),
                settings.has_second_level(),
            ),
            settings,
            wanted_alone: WantedAlone::default(),
            counters: Counters::default(),
            pulse: Arc::default(),
        };
        let (shared, purger) = (Arc::new(shared), purger.map(Arc::new));
        LoadingCache {
            cache,
            shared,
            alive: watch::Sender::new(()),
            purger,
            cloned_by: Weak::new(),
        }
    }
}
