//! Holding lookups back while the replies to earlier ones are waiting for their tasks to run.
//!
//! A connection can get replies much faster than the runtime can act on them. In a burst they would
//! pile up in the runtime's queue, and every task would wait behind them, including those that renew
//! the leases and send the heartbeats.

use std::sync::Arc;
use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::SeqCst;
use std::time::Duration;

use futures_util::task::AtomicWaker;
use tokio::time::Instant;

/// With this many replies unread, no more lookups are sent.
const MAX_UNREAD: usize = 128;

pub(super) struct Pacer {
    unread: Arc<Unread>,
    /// When lookups began to be held back.
    held_since: Option<Instant>,
    longest_hold: Duration,
}

struct Unread {
    count: AtomicUsize,
    driver: Arc<AtomicWaker>,
}

/// Travels with a reply, which counts as unread until this is dropped.
pub(in crate::redis) struct Receipt(Arc<Unread>);

impl Pacer {
    pub(super) fn new(driver: Arc<AtomicWaker>, longest_hold: Duration) -> Self {
        let unread = Arc::new(Unread { count: 0.into(), driver });
        Self { unread, held_since: None, longest_hold }
    }

    pub(super) fn receipt(&self) -> Receipt {
        self.unread.count.fetch_add(1, SeqCst);
        Receipt(Arc::clone(&self.unread))
    }

    pub(super) fn allows_lookups(&mut self, now: Instant) -> bool {
        if self.unread.count.load(SeqCst) < MAX_UNREAD {
            self.held_since = None;
            return true;
        }
        if now < *self.held_since.get_or_insert(now) + self.longest_hold {
            return false;
        }
        // Those replies may be for a runtime that has stopped, which must not block the others.
        *self = Self::new(Arc::clone(&self.unread.driver), self.longest_hold);
        true
    }
}

impl Drop for Receipt {
    fn drop(&mut self) {
        if self.0.count.fetch_sub(1, SeqCst) == MAX_UNREAD {
            self.0.driver.wake();
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn lookups_wait_until_a_reply_is_read_or_the_longest_hold_is_over() {
        let (start, longest) = (Instant::now(), Duration::from_secs(1));
        let mut pacer = Pacer::new(Arc::default(), longest);
        let mut receipts = Vec::from_iter((0..MAX_UNREAD).map(|_| pacer.receipt()));
        assert!(!pacer.allows_lookups(start));
        receipts.pop();
        assert!(pacer.allows_lookups(start));

        receipts.push(pacer.receipt());
        assert!(!pacer.allows_lookups(start + longest));
        assert!(pacer.allows_lookups(start + longest * 2));
        assert!(pacer.allows_lookups(start + longest * 2));
    }
}
