//! Spacing out the revalidations of a stale response that clients are served meanwhile.

use std::sync::Arc;
use std::time::Duration;

use super::{Store, Stored};
use crate::backoff::Backoff;

/// The longest pause is short enough for a recovery to be noticed soon, however long the outage was.
const RETRIES: Backoff =
    Backoff { first: Duration::from_secs(1), longest: Duration::from_secs(30) };

/// A revalidation that succeeds replaces the stored response, and this with it.
#[derive(Default)]
pub(super) struct Retries {
    failures: u32,
    next_attempt: Duration,
}

impl Retries {
    pub(super) fn is_failing(&self) -> bool {
        self.failures > 0
    }

    /// Failures that come during a pause were sent before it, and do not lengthen it.
    pub(super) fn note_failure(&mut self, now: Duration) {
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
    stale: Arc<Stored>,
    deadline: Duration,
}

impl Attempt {
    /// After this long, a revalidation that hangs no longer holds up the next.
    pub(crate) const TIME_LIMIT: Duration = Duration::from_secs(60);

    /// `None` during another attempt, or the pause after one.
    pub(crate) fn start(store: &Arc<Store>, stale: &Arc<Stored>) -> Option<Self> {
        let now = store.now();
        let mut backoff = stale.backoff.lock();
        (now >= backoff.next_attempt).then(|| {
            let deadline = now.saturating_add(Self::TIME_LIMIT);
            backoff.next_attempt = deadline;
            Self { store: Arc::clone(store), stale: Arc::clone(stale), deadline }
        })
    }
}

impl Drop for Attempt {
    fn drop(&mut self) {
        let now = self.store.now();
        let mut backoff = self.stale.backoff.lock();
        if backoff.next_attempt == self.deadline {
            backoff.lengthen(now);
        }
    }
}
