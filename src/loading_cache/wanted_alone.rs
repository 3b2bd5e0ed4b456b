//! The keys that bulk loads must leave out, because a caller is about to need them by themselves.
//!
//! A `get` that has joined a bulk load asks again if that fails. Another bulk call might be quicker,
//! and put the key into a batch that fails for the same reason, and so on until the `get` times out.

use std::collections::HashMap;
use std::collections::hash_map::Entry;

use parking_lot::Mutex;

use crate::hash::KeyHash;

/// How many callers want each hash. Another key with the same hash only loses its place in a batch.
#[derive(Default)]
pub(super) struct WantedAlone(Mutex<HashMap<u32, usize>>);

/// Keeps a key out of new batches until it is dropped.
pub(super) struct Want<'cache> {
    keys: &'cache WantedAlone,
    hash: u32,
}

impl WantedAlone {
    pub(super) fn add(&self, KeyHash(hash): KeyHash) -> Want<'_> {
        *self.0.lock().entry(hash).or_default() += 1;
        Want { keys: self, hash }
    }

    pub(super) fn contains(&self, KeyHash(hash): KeyHash) -> bool {
        self.0.lock().contains_key(&hash)
    }
}

impl Drop for Want<'_> {
    fn drop(&mut self) {
        let mut keys = self.keys.0.lock();
        if let Entry::Occupied(mut callers) = keys.entry(self.hash) {
            *callers.get_mut() -= 1;
            if *callers.get() == 0 {
                callers.remove();
            }
        }
        // A burst of callers must not leave a large table behind.
        if keys.is_empty() {
            *keys = HashMap::new();
        }
    }
}
