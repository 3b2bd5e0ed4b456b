//! Waiting for another replica's load of a key, or for a notice about it.

use std::future;
use std::hash::{BuildHasher, Hash};
use std::time::{Duration, Instant};

use serde::Serialize;
use tokio::time;

use super::KeyFetch;
use crate::backoff::Backoff;
use crate::redis::settings::Settings;

/// A store sends a notice, but a lease that is given back or expires does not. So a waiter also
/// asks again after a pause, which doubles.
const POLLING: Backoff =
    Backoff { first: Duration::from_millis(10), longest: Duration::from_millis(200) };

/// A fetch waits for this many other loads at most. Without a limit it could wait for ever for a
/// key that keeps being written, or queue behind every replica for a source that keeps failing.
const MAX_HOLDERS: usize = 3;

/// A fetch waits for other loads for this many spans of a lease at most, or for the load timeout if
/// that is longer. A loader that hangs on one replica therefore cannot stop the others for ever.
const MAX_LEASES_WAITED: u32 = 20;

/// A wait for other replicas' loads.
pub(super) struct Waiting {
    began: Instant,
    /// The tokens of their leases.
    holders: Vec<Vec<u8>>,
    pauses: u32,
}

/// How long a fetch waits for other loads, unless its callers have a deadline.
pub(super) fn longest(settings: &Settings) -> Duration {
    (settings.lease * MAX_LEASES_WAITED).max(settings.load_timeout.unwrap_or_default())
}

impl<K: Hash + Eq + Serialize, V, S: BuildHasher> KeyFetch<K, V, S> {
    /// Notes that another load has the key's lease, and says whether it is still worth waiting.
    pub(super) fn may_wait_for(&mut self, holder: Vec<u8>) -> bool {
        self.renew_patience();
        let begin = || Waiting { began: Instant::now(), holders: Vec::new(), pauses: 0 };
        let waiting = self.waiting.get_or_insert_with(begin);
        if waiting.holders.last() != Some(&holder) {
            waiting.holders.push(holder);
        }
        waiting.holders.len() <= MAX_HOLDERS && waiting.began.elapsed() < self.longest_wait
    }

    /// Ready when it is time to ask again for a lease that was held.
    pub(super) async fn pause(&mut self) {
        let Some(waiting) = &mut self.waiting else { return };
        let time_left = self.longest_wait.saturating_sub(waiting.began.elapsed());
        let pause = POLLING.pause(waiting.pauses).min(time_left);
        waiting.pauses = waiting.pauses.saturating_add(1);
        _ = time::timeout(pause, self.next_notice()).await;
    }

    pub(super) async fn next_notice(&mut self) {
        match &mut self.watch {
            Some(watch) => watch.notice().await,
            None => future::pending().await,
        }
        self.renew_patience();
    }

    /// Gives the next look a whole timeout. It is not for Redis that the fetch is waiting, so the
    /// looks that it makes meanwhile must not add up to an outage.
    fn renew_patience(&mut self) {
        if let Some(lease) = &mut self.lease {
            lease.patience = self.fetcher.settings.timeout;
        }
    }
}
