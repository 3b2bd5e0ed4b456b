//! How many of a cache's loaders are using the source at once.

use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

use parking_lot::Mutex;
use tokio::time::Instant;

use super::GRACE;
use crate::simulation::check;

pub struct Gauge {
    limit: Option<usize>,
    users: AtomicUsize,
    /// When each running loader began that may go on without a turn.
    lenders: Mutex<Vec<Instant>>,
}

struct Leave<'gauge>(&'gauge Gauge);

pub struct Lender<'gauge>(&'gauge Gauge, Instant);

impl Gauge {
    pub fn new(limit: Option<usize>) -> Self {
        Self { limit, users: AtomicUsize::new(0), lenders: Mutex::default() }
    }

    /// Without a timeout, a loader that has lent its turn goes on without one after the grace period.
    /// So each such loader that has run for that long raises the limit by one, until this is dropped.
    pub fn add_lender(&self) -> Lender<'_> {
        self.lenders.lock().push(Instant::now());
        Lender(self, Instant::now())
    }

    /// Counts one user until `work` ends or is dropped.
    pub async fn count<T>(&self, work: impl Future<Output = T>) -> T {
        let (users, _leave) = (self.users.fetch_add(1, Relaxed) + 1, Leave(self));
        let excused = self.lenders.lock().iter().filter(|began| began.elapsed() >= GRACE).count();
        let limit = self.limit.map_or(usize::MAX, |limit| limit.saturating_add(excused));
        check!(users <= limit, "rule 2: the source sees {users} loads, over the limit of {limit}");
        work.await
    }
}

impl Drop for Lender<'_> {
    fn drop(&mut self) {
        let mut lenders = self.0.lenders.lock();
        let at = lenders.iter().position(|&began| began == self.1).expect("it was added");
        lenders.swap_remove(at);
    }
}

impl Drop for Leave<'_> {
    fn drop(&mut self) {
        self.0.users.fetch_sub(1, Relaxed);
    }
}
