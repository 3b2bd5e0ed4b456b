//! A replica's tie to Redis, whatever the topology.
//!
//! The [`supervisor`] asks where the buckets are, and starts a [`keeper`] for each primary. A keeper
//! opens a session, and its heartbeats decide which of the [`routes`] may be used. Each
//! [`invalidation`] is entered in the [`ledger`] if it may have to be repeated.

mod invalidation;
mod keeper;
mod leases;
mod ledger;
mod routes;
mod supervisor;
mod touches;

use std::panic::{self, AssertUnwindSafe};
use std::sync::Arc;
use std::time::{Duration, Instant};

use futures_lite::FutureExt;
use futures_timer::Delay;
use parking_lot::Mutex;
use tokio::sync::Notify;
use tokio::task::AbortHandle;

use self::leases::Leases;
use self::ledger::Ledger;
pub(super) use self::ledger::Target;
use self::routes::Routes;
use super::buckets::{Bucket, Buckets};
use super::keys::EncodedKey;
use super::net::{CONNECT_TIMEOUT, Connector, Home, Servers};
use super::record::Epoch;
use super::session::Session;
use super::settings::Settings;
use super::{Error, ErrorKind};
use crate::backoff::Backoff;

/// The pause before a server that has failed is tried again.
const RETRIES: Backoff =
    Backoff { first: Duration::from_millis(20), longest: Duration::from_secs(1) };

/// What the link needs of the local level. It is a trait so that the link is not generic.
pub(super) trait LocalLevel: Send + Sync {
    /// Drops the key's value, and stops its load from storing one.
    fn forget_encoded(&self, key: &[u8]);
    fn forget_buckets(&self, buckets: Buckets);
    /// Notes that every invalidation in these buckets from before `moment` has been passed on.
    fn confirm(&self, buckets: Buckets, moment: Duration);
    /// Returns the keys that have been read since the last call, and says whether to go on noting them.
    fn take_hot_keys(&self, keep_noting: bool) -> Vec<EncodedKey>;
}

#[derive(Clone, Default)]
pub(super) struct Health {
    pub(super) is_connected: bool,
    pub(super) reconnects: u64,
    pub(super) errors: u64,
    pub(super) last_error: Option<Error>,
}

/// The handle that the cache and its leases hold. Dropping it stops the tasks and closes the connections.
pub(super) struct Link {
    shared: Arc<Shared>,
    _tasks: [OwnedTask; 3],
}

/// What the link's tasks share. They hold this rather than the link, so that they do not keep it alive.
struct Shared {
    name: String,
    settings: Settings,
    connector: Connector,
    home: Arc<Home>,
    local: Arc<dyn LocalLevel>,
    state: Mutex<State>,
    leases: Leases,
    /// Wakes the supervisor, which then asks again where the buckets are.
    relocate: Arc<Notify>,
    /// Wakes the task that repeats failed invalidations.
    repay: Notify,
    /// Tells `connect` that `State::tried` has grown.
    progress: Notify,
}

#[derive(Default)]
struct State {
    routes: Routes,
    ledger: Ledger,
    health: Health,
    /// The buckets whose first attempt to connect is over, however it went.
    tried: Buckets,
    is_cluster: bool,
    /// Every bucket has been healthy at once since the supervisor last looked.
    has_recovered: bool,
    /// The sessions that have ended and have no successor yet.
    lost_sessions: u64,
    /// The latest reign of a single primary, and its session's `trusted_since`. The next session takes
    /// that over if the reign is the same.
    last_reign: Option<(Option<Epoch>, Duration)>,
    /// When this replica last left a primary that had been replaced and was still answering.
    left_live_primary: Option<Instant>,
}

/// A task that stops when this is dropped.
struct OwnedTask(AbortHandle);

impl Drop for OwnedTask {
    fn drop(&mut self) {
        self.0.abort();
    }
}

impl Link {
    pub(super) async fn connect(
        (servers, connector): (Servers, Connector),
        name: &str,
        settings: Settings,
        home: Arc<Home>,
        local: Arc<dyn LocalLevel>,
    ) -> Result<Arc<Self>, Error> {
        let shared = Arc::new(Shared {
            name: name.to_owned(),
            settings,
            connector,
            home,
            local,
            state: Mutex::default(),
            leases: Leases::default(),
            relocate: Arc::default(),
            repay: Notify::new(),
            progress: Notify::new(),
        });
        let tasks = [
            shared.spawn(supervisor::supervise(Arc::clone(&shared), servers)),
            shared.spawn(Arc::clone(&shared).repay_debts()),
            shared.spawn(Arc::clone(&shared).touch_hot_keys()),
        ];
        let link = Arc::new(Self { shared, _tasks: tasks });
        match link.shared.first_attempt().await {
            Err(error) if !(settings.may_start_disconnected && may_pass(&error)) => Err(error),
            _ => Ok(link),
        }
    }

    pub(super) fn health(&self) -> Health {
        let state = self.shared.state.lock();
        let is_connected = state.routes.healthy() == Buckets::ALL
            && state.ledger.is_settled()
            && !self.shared.home.is_idle();
        Health { is_connected, ..state.health.clone() }
    }

    /// The key's session, if a read may use it. It may not if the server is failing, or if Redis may
    /// still hold a value that this replica has invalidated.
    pub(super) fn healthy_session(&self, (bucket, key): (Bucket, &[u8])) -> Option<Arc<Session>> {
        let state = self.shared.state.lock();
        let is_usable = !state.ledger.is_owed(bucket, key) && !self.shared.home.is_idle();
        state.routes.get(bucket).healthy_session().filter(|_| is_usable).cloned()
    }

    /// The bucket's session, even if it has been failing.
    pub(super) fn session(&self, bucket: Bucket) -> Option<Arc<Session>> {
        self.shared.state.lock().routes.get(bucket).session.clone()
    }

    /// Waits for a request about a bucket, from any runtime, and reports its failure.
    pub(super) async fn attend<T>(
        &self,
        bucket: Bucket,
        request: impl Future<Output = Result<T, Error>>,
    ) -> Option<T> {
        let result = self.shared.home.attend(request).await.and_then(|result| result);
        result.inspect_err(|error| self.shared.report(bucket.into(), error)).ok()
    }

    /// For how much longer other replicas may be invalidating on a primary that this one has left.
    pub(super) fn time_in_doubt(&self) -> Option<Duration> {
        let left = self.shared.state.lock().left_live_primary?;
        self.shared.settings.max_staleness.checked_sub(left.elapsed())
    }

    pub(super) fn leases(&self) -> &Leases {
        &self.shared.leases
    }

    pub(super) fn spawn(&self, task: impl Future<Output = ()> + Send + 'static) {
        self.shared.home.spawn(task);
    }
}

/// Whether an error may go away without a change to the program or its permissions.
fn may_pass(error: &Error) -> bool {
    !error.is_refusal() && error.kind() != ErrorKind::InvalidConfig
}

impl Shared {
    fn spawn(&self, task: impl Future<Output = ()> + Send + 'static) -> OwnedTask {
        OwnedTask(self.home.spawn(task).abort_handle())
    }

    /// Succeeds if any primary can be used, so one master that is down does not stop a deployment.
    async fn first_attempt(&self) -> Result<(), Error> {
        let Settings { timeout, may_start_disconnected, .. } = self.settings;
        let limit =
            if may_start_disconnected { timeout.min(CONNECT_TIMEOUT) } else { CONNECT_TIMEOUT };
        let all_tried = async {
            while self.state.lock().tried != Buckets::ALL {
                self.progress.notified().await;
            }
        };
        all_tried.or(Delay::new(limit)).await;
        let state = self.state.lock();
        match state.health.last_error.clone() {
            Some(error) if !may_pass(&error) => Err(error),
            _ if state.routes.adrift() != Buckets::ALL => Ok(()),
            error => Err(error.unwrap_or_else(|| Error::timed_out(limit))),
        }
    }

    fn note_tried(&self, buckets: Buckets) {
        self.state.lock().tried |= buckets;
        self.progress.notify_one();
    }

    fn count(&self, error: &Error) {
        let health = &mut self.state.lock().health;
        health.errors += 1;
        health.last_error = Some(error.clone());
    }

    /// Counts a request's error, and has the keepers of its buckets look into it. A server that is
    /// only full still serves its records.
    fn report(&self, buckets: Buckets, error: &Error) {
        self.count(error);
        if error.kind() != ErrorKind::OutOfMemory {
            self.suspect(buckets);
        }
    }

    /// Has the keepers of these buckets check them closely, in a heartbeat that comes early.
    fn suspect(&self, buckets: Buckets) {
        let state = self.state.lock();
        for bucket in buckets.iter() {
            state.routes.get(bucket).keeper.iter().for_each(|keeper| keeper.suspect(bucket));
        }
    }

    /// Calls into the local level, which runs the user's listener and destructors. So the caller must
    /// hold no lock, and a panic is caught so that it does not end the caller's task.
    fn tell<T: Default>(&self, message: impl FnOnce(&dyn LocalLevel) -> T) -> T {
        panic::catch_unwind(AssertUnwindSafe(|| message(&*self.local))).unwrap_or_default()
    }

    fn forget(&self, buckets: Buckets) {
        if !buckets.is_empty() {
            self.tell(|local| local.forget_buckets(buckets));
        }
    }
}
