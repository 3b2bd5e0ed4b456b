//! The local level, as the notices from Redis and the fetches see it.

use std::collections::HashMap;
use std::hash::{BuildHasher, Hash};
use std::panic::{self, AssertUnwindSafe};
use std::sync::Arc;
use std::time::Duration;

use parking_lot::{Mutex, ReentrantMutex};
use serde::Serialize;
use serde::de::DeserializeOwned;
use tokio::sync::watch;

use super::buckets::Buckets;
use super::hot_keys::HotKeys;
use super::keys::{self, EncodedKey};
use super::link::LocalLevel;
use super::trust::Trust;
use crate::ShardedLfu;
use crate::expiry::{Clock, SystemClock};

pub(super) struct Local<K, V, S> {
    pub(super) cache: Arc<ShardedLfu<K, V, S>>,
    pub(super) hot_keys: HotKeys<K>,
    trust: Trust,
    /// Held while values are dropped because their trust has lapsed. Without it, a second reader would
    /// drop them again, and so stop the load that the first has begun since. It is reentrant because
    /// a removal listener may read the cache.
    lapsing: ReentrantMutex<()>,
    watched: Arc<Watched>,
}

/// The keys for which a fetch may be waiting, on another replica or for a turn.
type Watched = Mutex<HashMap<EncodedKey, watch::Sender<()>>>;

/// Tells such a fetch of the notices for its key.
pub(super) struct Watch {
    watched: Arc<Watched>,
    key: EncodedKey,
    /// `None` only while it is being dropped.
    notices: Option<watch::Receiver<()>>,
}

impl<K: Hash + Eq + Serialize, V, S: BuildHasher> Local<K, V, S> {
    pub(super) fn new(cache: Arc<ShardedLfu<K, V, S>>, max_staleness: Duration) -> Self {
        Self {
            cache,
            hot_keys: HotKeys::new(),
            trust: Trust::new(max_staleness),
            lapsing: ReentrantMutex::new(()),
            watched: Arc::default(),
        }
    }

    /// Drops the values of each bucket whose primary has been silent for too long. Call it before
    /// each lookup.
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
        let lapsed = self.trust.lapsed();
        if !lapsed.is_empty() {
            self.empty(lapsed);
        }
    }

    /// Drops the values of these buckets, and stops their loads from storing any. With nothing old
    /// left in them, they are trusted anew.
    pub(super) fn empty(&self, buckets: Buckets) {
        let (began, mut buffer) = (SystemClock.now(), Vec::new());
        let is_kept =
            |key: &K| keys::bucket_of(key, &mut buffer).is_some_and(|it| !buckets.contains(it));
        let sift = AssertUnwindSafe(|| self.cache.retain_keys(is_kept));
        // If a removal listener panics, some of the values have not been looked at, so all have to go.
        if buckets == Buckets::ALL || panic::catch_unwind(sift).is_err() {
            self.cache.clear();
        }
        self.trust.extend_from(buckets, began);
        self.watched.lock().values().for_each(|notices| notices.send_replace(()));
    }

    pub(super) fn watch(&self, key: &[u8]) -> Watch {
        let notices = Some(self.watched.lock().entry(key.to_vec()).or_default().subscribe());
        Watch { watched: Arc::clone(&self.watched), key: key.to_vec(), notices }
    }
}

impl<K, V, S> LocalLevel for Local<K, V, S>
where
    K: Hash + Eq + Serialize + DeserializeOwned + Send + Sync,
    V: Send + Sync,
    S: BuildHasher + Send + Sync,
{
    fn forget_encoded(&self, encoded: &[u8]) {
        // What does not decode is not the encoding of any key that is shared from here.
        let Some(key) = keys::decode::<K>(encoded) else { return };
        self.cache.remove(&key);
        if let Some(notices) = self.watched.lock().get(encoded) {
            notices.send_replace(());
        }
    }

    fn forget_buckets(&self, buckets: Buckets) {
        self.empty(buckets);
    }

    fn confirm(&self, buckets: Buckets, moment: Duration) {
        self.trust.extend_from(buckets, moment);
    }

    fn take_hot_keys(&self, keep_noting: bool) -> Vec<EncodedKey> {
        self.hot_keys.take(keep_noting).iter().filter_map(|key| keys::encode(key).ok()).collect()
    }
}

impl Watch {
    /// Ready once a notice has come that this has not yet reported.
    pub(super) async fn notice(&mut self) {
        if let Some(notices) = &mut self.notices {
            _ = notices.changed().await;
        }
    }
}

impl Drop for Watch {
    fn drop(&mut self) {
        let mut watched = self.watched.lock();
        self.notices = None;
        if watched.get(&self.key).is_some_and(watch::Sender::is_closed) {
            watched.remove(&self.key);
        }
    }
}
