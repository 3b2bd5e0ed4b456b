//! One interface to every cache under test, and the loop that makes the requests.

use std::hint::black_box;
use std::ops::Range;

use super::Key;

/// What a timed loop does with its keys.
#[derive(Clone, Copy, PartialEq)]
pub enum Access {
    /// Get, and insert on a miss.
    Read,
    /// Every second request is an insert instead.
    HalfWrites,
    /// The cache's own loading call.
    Load,
}

/// A cache that threads share.
pub trait Cache<K: Key>: Send + Sync {
    fn get(&self, key: &K) -> Option<K::Value>;

    fn insert(&self, key: K, value: K::Value);

    /// The entries held, if the cache can tell.
    fn entries(&self) -> Option<usize>;

    /// Like [`Worker::request`], through a loader where the cache has one.
    #[inline(always)]
    fn load(&self, key: &K) -> bool {
        Direct(self).request(key)
    }

    /// What one thread makes its requests through.
    fn worker(&self) -> Box<dyn Worker<K> + Send + '_> {
        Box::new(Direct(self))
    }

    /// [`Worker::run`] for a task, which has no thread of its own.
    #[allow(dead_code, reason = "the `throughput` benchmark has no tasks")]
    fn run(&self, keys: &[K], access: Access) -> usize {
        Direct(self).run(keys, access)
    }

    /// Inserts the key of each id.
    fn preload(&self, ids: Range<u64>) {
        for key in ids.map(K::from_id) {
            let value = key.value();
            self.insert(key, value);
        }
    }

    /// Finishes the work that the cache has put off.
    fn settle(&self) {}

    /// False if the cache has no such call.
    fn clear(&self) -> bool {
        false
    }

    /// False if the cache has no such call.
    fn shrink(&self, _capacity: usize) -> bool {
        false
    }
}

/// One thread's handle on a [`Cache`].
///
/// Provided methods are compiled for each cache, so [`Worker::run`] costs one dynamic call a batch.
pub trait Worker<K: Key> {
    fn get(&mut self, key: &K) -> Option<K::Value>;

    fn insert(&mut self, key: K, value: K::Value);

    /// See [`Cache::load`].
    #[inline]
    fn load(&mut self, key: &K) -> bool {
        self.request(key)
    }

    /// Gets `key`, and inserts it on a miss. True on a hit.
    #[inline(always)]
    fn request(&mut self, key: &K) -> bool {
        // `black_box` makes every cache produce the value, not just find the key.
        let hit = self.get(key).map(black_box).is_some();
        if !hit {
            self.insert(key.clone(), key.value());
        }
        hit
    }

    /// Makes one request for each key, and returns the hits.
    fn run(&mut self, keys: &[K], access: Access) -> usize {
        match access {
            Access::Read => keys.iter().filter(|key| self.request(key)).count(),
            Access::Load => keys.iter().filter(|key| self.load(key)).count(),
            Access::HalfWrites => {
                let mut hits = 0;
                for pair in keys.chunks(2) {
                    hits += usize::from(self.request(&pair[0]));
                    if let Some(key) = pair.get(1) {
                        self.insert(key.clone(), key.value());
                    }
                }
                hits
            }
        }
    }
}

/// The worker of a cache that keeps nothing for each thread.
pub struct Direct<'a, C: ?Sized>(pub &'a C);

impl<K: Key, C: Cache<K> + ?Sized> Worker<K> for Direct<'_, C> {
    #[inline(always)]
    fn get(&mut self, key: &K) -> Option<K::Value> {
        self.0.get(key)
    }

    #[inline(always)]
    fn insert(&mut self, key: K, value: K::Value) {
        self.0.insert(key, value);
    }

    #[inline(always)]
    fn load(&mut self, key: &K) -> bool {
        self.0.load(key)
    }
}
