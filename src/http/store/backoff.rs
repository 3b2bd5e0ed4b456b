//! Spacing out the revalidations of a stale response that clients are served meanwhile.

use std::sync::{Arc, Weak};
use std::time::Duration;

use super::{Store, Stored};
use crate::backoff::Backoff;
use crate::http::rules::Lookup;
use crate::http::runtime::TIME_LIMIT;

/// The longest pause is short enough for a recovery to be noticed soon, however long the outage was.
const RETRIES: Backoff =
    Backoff { first: Duration::from_secs(1), longest: Duration::from_secs(30) };

/// A revalidation that succeeds replaces the stored response, and this with it.
#[derive(Default)]
pub(super) struct Retries {
    failures: u32,
    next_attempt: Duration,
    /// The digest of the only request that has failed so far, if its own headers may be to blame.
    suspect: Option<u64>,
}

impl Retries {
    fn is_failing(&self) -> bool {
        self.failures > 0
    }

    pub(super) fn is_failing_for(&self, lookup: &Lookup) -> bool {
        self.is_failing() && self.suspect.is_none_or(|suspect| suspect == lookup.digest())
    }

    /// Failures that come during a pause were sent before it, and do not lengthen it.
    pub(super) fn note_failure(&mut self, now: Duration, suspect: Option<u64>) {
        self.suspect = suspect.filter(|_| !self.is_failing() || self.suspect == suspect);
        if !self.is_failing() || now >= self.next_attempt {
            self.lengthen(now);
        }
    }

    fn lengthen(&mut self, now: Duration) {
        self.next_attempt = now.saturating_add(RETRIES.pause(self.failures));
        self.failures = self.failures.saturating_add(1);
    }
}

/// The turn to revalidate one response. Dropped with no result noted, it counts as a failure,
/// whether by a panic, a cancellation or an answer that replaced nothing.
pub(crate) struct Attempt {
    store: Arc<Store>,
    stale: Weak<Stored>,
    deadline: Duration,
}

impl Attempt {
    /// `None` during another attempt, or the pause after one.
    pub(crate) fn start(store: &Arc<Store>, stale: &Arc<Stored>) -> Option<Self> {
        let now = store.now();
        let mut backoff = stale.backoff.lock();
        (now >= backoff.next_attempt).then(|| {
            // A revalidation that hangs must not hold up the next for ever.
            let deadline = now.saturating_add(TIME_LIMIT);
            backoff.next_attempt = deadline;
            Self { store: Arc::clone(store), stale: Arc::downgrade(stale), deadline }
        })
    }
}

impl Drop for Attempt {
    fn drop(&mut self) {
        let now = self.store.now();
        let Some(stale) = self.stale.upgrade() else { return };
        let mut backoff = stale.backoff.lock();
        if backoff.next_attempt == self.deadline {
            backoff.lengthen(now);
        }
    }
}
