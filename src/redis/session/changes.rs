//! Noting which records change while a name is being cleared, since the scan can miss those.

use std::collections::HashSet;
use std::sync::{Arc, Weak};

use parking_lot::Mutex;

use crate::redis::keys::EncodedKey;

/// The keys whose records have changed since some moment.
pub(super) type ChangeLog = Mutex<HashSet<EncodedKey>>;

/// The logs that are being kept. Each is kept until its owner drops it.
#[derive(Default)]
pub(super) struct ChangeLogs(Mutex<Vec<Weak<ChangeLog>>>);

impl ChangeLogs {
    pub(super) fn begin(&self) -> Arc<ChangeLog> {
        let log = Arc::default();
        self.0.lock().push(Arc::downgrade(&log));
        log
    }

    /// Adds the key to every log, and then runs `change`. No log can begin between the two, so a
    /// request that `change` sends is either in a log or ahead of the scan that the log is for.
    pub(super) fn note<T>(&self, key: &[u8], change: impl FnOnce() -> T) -> T {
        let mut logs = self.0.lock();
        logs.retain(|log| log.upgrade().map(|log| log.lock().insert(key.to_vec())).is_some());
        change()
    }
}
