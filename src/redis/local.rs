//! The local level, as the notices from Redis and the fetches see it.

use std::collections::HashMap;
use std::hash::{BuildHasher, Hash};
use std::sync::Arc;
use std::time::Duration;

use parking_lot::{Mutex, ReentrantMutex};
use serde::de::DeserializeOwned;
use tokio::sync::watch;

use super::keys;
use super::link::Subscriber;
use super::trust::Trust;
use crate::ShardedLfu;
use crate::expiry::{Clock, SystemClock};

pub(super) struct Local<K, V, S> {
    pub(super) cache: Arc<ShardedLfu<K, V, S>>,
    trust: Trust,
    /// Held while a lapse empties the cache, so that a second reader does not empty it again, and
    /// with it the first one's new load. A removal listener may read, and so come back here.
    lapsing: ReentrantMutex<()>,
    /// The keys that are being fetched.
    watched: Mutex<HashMap<K, watch::Sender<()>>>,
}

/// Tells a fetch that waits for another replica of the notices for its key.
pub(super) struct Watch<'local, K: Hash + Eq> {
    watched: &'local Mutex<HashMap<K, watch::Sender<()>>>,
    key: &'local K,
    /// `None` only while it is being dropped.
    notices: Option<watch::Receiver<()>>,
}

impl<K: Hash + Eq, V, S: BuildHasher> Local<K, V, S> {
    pub(super) fn new(cache: Arc<ShardedLfu<K, V, S>>, max_staleness: Duration) -> Self {
        let trust = Trust::new(max_staleness);
        Self { cache, trust, lapsing: ReentrantMutex::new(()), watched: Mutex::default() }
    }

    /// Empties the cache if Redis has been silent for too long. Call it before each lookup.
    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(super) fn check_trust(&self) {
        if self.trust.has_lapsed() {
            self.lapse();
        }
    }

    #[cold]
    #[inline(never)]
    fn lapse(&self) {
        let _lapsing = self.lapsing.lock();
        if self.trust.has_lapsed() {
            self.empty();
        }
    }

    fn empty(&self) {
        let began = SystemClock.now();
        self.cache.clear();
        self.trust.extend_from(began);
        self.watched.lock().values().for_each(|notices| notices.send_replace(()));
    }

    pub(super) fn forget(&self, key: &K) {
        self.cache.remove(key);
        if let Some(notices) = self.watched.lock().get(key) {
            notices.send_replace(());
        }
    }

    pub(super) fn watch<'local>(&'local self, key: &'local K) -> Watch<'local, K>
    where
        K: Clone,
    {
        let notices = Some(self.watched.lock().entry(key.clone()).or_default().subscribe());
        Watch { watched: &self.watched, key, notices }
    }
}

impl<K, V, S> Subscriber for Local<K, V, S>
where
    K: Hash + Eq + DeserializeOwned + Send + Sync,
    V: Send + Sync,
    S: BuildHasher + Send + Sync,
{
    fn forget_encoded(&self, key: &[u8]) {
        // What does not decode is not the encoding of any key that is shared from here.
        if let Some(key) = keys::decode(key) {
            self.forget(&key);
        }
    }

    fn forget_all(&self) {
        self.empty();
    }

    fn confirm(&self, moment: Duration) {
        self.trust.extend_from(moment);
    }
}

impl<K: Hash + Eq> Watch<'_, K> {
    /// Ready once a notice has come that this has not yet reported.
    pub(super) async fn notice(&mut self) {
        if let Some(notices) = &mut self.notices {
            _ = notices.changed().await;
        }
    }
}

impl<K: Hash + Eq> Drop for Watch<'_, K> {
    fn drop(&mut self) {
        let mut watched = self.watched.lock();
        self.notices = None;
        let is_last = watched.get(self.key).is_some_and(watch::Sender::is_closed);
        let entry = is_last.then(|| watched.remove_entry(self.key));
        drop((watched, entry));
    }
}
