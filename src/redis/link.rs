//! Keeping a session open: heartbeats, reconnecting, and repeating the invalidations that failed.

use std::collections::HashSet;
use std::convert::Infallible;
use std::hash::{BuildHasher, RandomState};
use std::mem;
use std::panic::{self, AssertUnwindSafe};
use std::sync::Arc;
use std::time::Duration;

use parking_lot::Mutex;
use tokio::runtime::Handle;
use tokio::sync::Notify;
use tokio::task::AbortHandle;
use tokio::time;

use super::endpoint::{Endpoint, Notice};
use super::error::within;
use super::fetch::Settings;
use super::keys::{EncodedKey, PROBE_KEY};
use super::session::Session;
use super::{Error, ErrorKind};
use crate::backoff::Backoff;
use crate::expiry::{Clock, SystemClock};

/// So many fit in `max_staleness` that a late one or two cost nothing.
const HEARTBEATS: u32 = 5;

/// The pause before an attempt to reconnect.
const RECONNECTS: Backoff =
    Backoff { first: Duration::from_millis(20), longest: Duration::from_secs(1) };

/// Beyond this many failed invalidations, the whole name is cleared instead. It bounds the memory
/// that an outage takes.
const MAX_OWED_KEYS: usize = 100_000;

/// The keys in one repeated invalidation, which blocks the server for about a millisecond.
const BATCH: usize = 250;

/// The local level, without its types.
pub(super) trait Subscriber: Send + Sync {
    /// Drops the key's value, and stops its load from storing one.
    fn forget_encoded(&self, key: &[u8]);
    fn forget_all(&self);
    /// Notes that every invalidation from before `moment` has been passed on.
    fn confirm(&self, moment: Duration);
}

#[derive(Clone)]
pub(super) enum Target {
    Key(EncodedKey),
    All,
}

#[derive(Clone, Default)]
pub(super) struct Health {
    /// False from a failure until the server has answered again and nothing is owed.
    pub(super) is_connected: bool,
    pub(super) reconnects: u64,
    pub(super) errors: u64,
    pub(super) last_error: Option<Error>,
}

/// Dropping it closes the connection.
pub(super) struct Link {
    shared: Arc<Shared>,
    timeout: Duration,
    runtime: Handle,
    supervisor: AbortHandle,
}

struct Shared {
    endpoint: Endpoint,
    subscriber: Arc<dyn Subscriber>,
    max_staleness: Duration,
    state: Mutex<State>,
    /// Brings the next heartbeat forward.
    trouble: Notify,
}

#[derive(Default)]
struct State {
    /// It outlasts a timeout: its notices are only late, so the local level need not be emptied.
    session: Option<Session>,
    owed: Owed,
    health: Health,
}

/// Invalidations that Redis has not confirmed.
#[derive(Default)]
struct Owed {
    keys: HashSet<EncodedKey>,
    is_all: bool,
}

impl Owed {
    fn add(&mut self, target: Target) {
        match target {
            _ if self.is_all => {}
            Target::Key(key) if self.keys.len() < MAX_OWED_KEYS => _ = self.keys.insert(key),
            _ => *self = Self { keys: HashSet::new(), is_all: true },
        }
    }
}

impl Link {
    pub(super) async fn connect(
        endpoint: Endpoint,
        subscriber: Arc<dyn Subscriber>,
        settings: &Settings,
    ) -> Result<Arc<Self>, Error> {
        let runtime = Handle::try_current().map_err(|_| {
            Error::new(ErrorKind::InvalidConfig, "connecting to Redis needs a tokio runtime")
        })?;
        let Settings { timeout, max_staleness, .. } = *settings;
        let (state, trouble) = (Mutex::default(), Notify::new());
        let shared = Arc::new(Shared { endpoint, subscriber, max_staleness, state, trouble });
        let session = shared.open().await?;
        shared.state.lock().health.is_connected = true;
        let supervisor = runtime.spawn(Arc::clone(&shared).supervise(session)).abort_handle();
        Ok(Arc::new(Self { shared, timeout, runtime, supervisor }))
    }

    pub(super) fn health(&self) -> Health {
        self.shared.state.lock().health.clone()
    }

    /// The session, if it is fit for a read to wait on and to believe.
    pub(super) fn healthy_session(&self) -> Option<Session> {
        let state = self.shared.state.lock();
        state.session.clone().filter(|_| state.health.is_connected)
    }

    /// The session, even if it has been failing.
    pub(super) fn session(&self) -> Option<Session> {
        self.shared.state.lock().session.clone()
    }

    pub(super) fn report(&self, error: &Error) {
        self.shared.report(error);
    }

    pub(super) fn spawn(&self, task: impl Future<Output = ()> + Send + 'static) -> AbortHandle {
        self.runtime.spawn(task).abort_handle()
    }

    /// Starts an invalidation, which no longer depends on the caller.
    pub(super) fn invalidate(
        self: &Arc<Self>,
        target: Target,
    ) -> impl Future<Output = Result<(), Error>> + use<> {
        let link = Arc::clone(self);
        let task = self.runtime.spawn(async move {
            let result = link.send_invalidation(&target).await;
            if let Err(error) = &result {
                link.shared.owe(&target, error);
            }
            // Only now: until here, a read could still bring the old value from Redis.
            link.shared.pass_on(match &target {
                Target::Key(key) => Notice::Key(key),
                Target::All => Notice::All,
            });
            result
        });
        async {
            let message = "the runtime that connected to Redis has shut down";
            task.await.unwrap_or_else(|_| Err(Error::new(ErrorKind::Unavailable, message)))
        }
    }

    async fn send_invalidation(&self, target: &Target) -> Result<(), Error> {
        let session = self.session().ok_or_else(disconnected)?;
        match target {
            Target::Key(key) => within(self.timeout, session.invalidate(&[key])).await,
            Target::All => session.clear(self.timeout).await,
        }
    }
}

impl Drop for Link {
    fn drop(&mut self) {
        self.supervisor.abort();
    }
}

impl Shared {
    async fn open(self: &Arc<Self>) -> Result<Session, Error> {
        // Weak, because the state owns the connection, which owns this closure.
        let shared = Arc::downgrade(self);
        let on_notice = move |notice: Notice<'_>| {
            if let Some(shared) = shared.upgrade() {
                shared.pass_on(notice);
            }
        };
        let session = self.endpoint.open(on_notice).await?;
        // The notices from before this connection are lost.
        self.pass_on(Notice::All);
        self.state.lock().session = Some(session.clone());
        Ok(session)
    }

    fn pass_on(&self, notice: Notice<'_>) {
        if matches!(notice, Notice::Closed) {
            self.report(&disconnected());
        }
        // A listener or a destructor that panics must not end the task that carries the notices.
        _ = panic::catch_unwind(AssertUnwindSafe(|| match notice {
            Notice::Key(key) => self.subscriber.forget_encoded(key),
            Notice::All | Notice::Closed => self.subscriber.forget_all(),
        }));
    }

    /// Keeps reads away from Redis until the next heartbeat succeeds. A server that is only full
    /// still serves its records.
    fn report(&self, error: &Error) {
        let health = &mut self.state.lock().health;
        health.errors += 1;
        health.last_error = Some(error.clone());
        if error.kind() != ErrorKind::OutOfMemory {
            health.is_connected = false;
            self.trouble.notify_one();
        }
    }

    fn owe(&self, target: &Target, error: &Error) {
        let mut state = self.state.lock();
        state.owed.add(target.clone());
        state.health.is_connected = false;
        drop(state);
        self.report(error);
    }

    async fn supervise(self: Arc<Self>, mut session: Session) {
        let mut attempts = 0_u32;
        loop {
            let Err(mut error) = self.keep(session, &mut attempts).await;
            self.state.lock().session = None;
            session = loop {
                self.report(&error);
                self.state.lock().health.is_connected = false;
                time::sleep(spread(RECONNECTS.pause(attempts))).await;
                attempts = attempts.saturating_add(1);
                match self.open().await {
                    Ok(session) => break session,
                    Err(next) => error = next,
                }
            };
            self.state.lock().health.reconnects += 1;
        }
    }

    /// Sends heartbeats until the session fails.
    async fn keep(&self, session: Session, attempts: &mut u32) -> Result<Infallible, Error> {
        loop {
            let sent = SystemClock.now();
            within(self.max_staleness, session.heartbeat()).await?;
            self.subscriber.confirm(sent);
            self.recover(&session).await?;
            *attempts = 0;
            _ = time::timeout(self.max_staleness / HEARTBEATS, self.trouble.notified()).await;
        }
    }

    /// After a failure, sends what is owed and then lets reads use the session again.
    async fn recover(&self, session: &Session) -> Result<(), Error> {
        if self.state.lock().health.is_connected {
            return Ok(());
        }
        // A server that answers heartbeats may still refuse scripts.
        within(self.max_staleness, session.invalidate(&[PROBE_KEY])).await?;
        loop {
            let owed = {
                let mut state = self.state.lock();
                if !state.owed.is_all && state.owed.keys.is_empty() {
                    state.health.is_connected = true;
                    return Ok(());
                }
                mem::take(&mut state.owed)
            };
            if let Err(error) = self.repeat(&owed, session).await {
                let targets = owed.keys.into_iter().map(Target::Key);
                let targets = targets.chain(owed.is_all.then_some(Target::All));
                let mut state = self.state.lock();
                targets.for_each(|target| state.owed.add(target));
                return Err(error);
            }
        }
    }

    async fn repeat(&self, owed: &Owed, session: &Session) -> Result<(), Error> {
        if owed.is_all {
            return session.clear(self.max_staleness).await;
        }
        for keys in Vec::from_iter(&owed.keys).chunks(BATCH) {
            within(self.max_staleness, session.invalidate(keys)).await?;
        }
        Ok(())
    }
}

fn disconnected() -> Error {
    Error::new(ErrorKind::Unavailable, "Redis is unavailable: the connection is lost")
}

/// From half of `pause` to all of it, so that replicas do not come back at one moment.
fn spread(pause: Duration) -> Duration {
    let random = RandomState::new().hash_one(()) as u8;
    pause - pause / 512 * random.into()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn too_many_failed_invalidations_become_one_of_every_key() {
        let mut owed = Owed::default();
        let mut targets = (0_u32..).map(|key| Target::Key(key.to_be_bytes().into()));
        targets.by_ref().take(MAX_OWED_KEYS).for_each(|target| owed.add(target));
        assert_eq!((owed.keys.len(), owed.is_all), (MAX_OWED_KEYS, false));
        targets.take(2).for_each(|target| owed.add(target));
        assert_eq!((owed.keys.capacity(), owed.is_all), (0, true));
    }
}
