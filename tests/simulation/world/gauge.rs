//! How many of a cache's loaders are using the source at once.

use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

use crate::simulation::check;

pub struct Gauge {
    limit: Option<usize>,
    users: AtomicUsize,
}

struct Leave<'gauge>(&'gauge Gauge);

impl Gauge {
    pub fn new(limit: Option<usize>) -> Self {
        Self { limit, users: AtomicUsize::new(0) }
    }

    /// Counts one user until `work` ends or is dropped.
    pub async fn count<T>(&self, work: impl Future<Output = T>) -> T {
        let (users, _leave) = (self.users.fetch_add(1, Relaxed) + 1, Leave(self));
        let limit = self.limit.unwrap_or(usize::MAX);
        check!(users <= limit, "rule 2: the source sees {users} loads, over the limit of {limit}");
        work.await
    }
}

impl Drop for Leave<'_> {
    fn drop(&mut self) {
        self.0.users.fetch_sub(1, Relaxed);
    }
}
