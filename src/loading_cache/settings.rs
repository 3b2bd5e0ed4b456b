//! The settings of a loading cache, and putting one together from them.

use std::sync::Arc;
use std::time::Duration;

use tokio::runtime::Handle;
use tokio::sync::watch;

use super::loader::{BoxFuture, BulkLoader, Loader};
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
        }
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
/// now share its cache and put its own loader in front of the user's.
pub(crate) struct Parts<K, V, E, S> {
    pub(crate) cache: Arc<ShardedLfu<K, V, S>>,
    pub(super) settings: Settings<K, V, E>,
    pub(super) purger: Option<Purger>,
}

impl<K, V, E, S> Parts<K, V, E, S> {
    /// `wrap` gets the user's loader, and returns the one that the tasks will call.
    pub(crate) fn assemble(
        self,
        wrap: impl FnOnce(Box<Loader<K, V, E>>) -> Box<Loader<K, V, E>>,
    ) -> LoadingCache<K, V, E, S> {
        let Self { cache, settings, purger } = self;
        if let (Some(purger), Some(runtime)) = (&purger, settings.runtime()) {
            purger.keep_running(&runtime);
        }
        let shared = Shared {
            scheduler: Scheduler::new(settings.limit, settings.time_to_wait()),
            settings: Settings { loader: wrap(settings.loader), ..settings },
            wanted_alone: WantedAlone::default(),
            counters: Counters::default(),
        };
        let (shared, purger) = (Arc::new(shared), purger.map(Arc::new));
        LoadingCache { cache, shared, alive: watch::Sender::new(()), purger }
    }
}
