//! Concurrent maps that never evict: what a lookup costs with no policy behind it.

use dashmap::DashMap;
use papaya::{HashMapRef, LocalGuard};
use sharded_lfu::DefaultHashBuilder;

use super::Settings;
use crate::harness::{Access, Cache, Key, Worker};

/// papaya advises reusing a guard "within reason", since it frees nothing while one is held.
/// Even, so that reads and writes still alternate.
const REQUESTS_PER_GUARD: usize = 64;

pub fn dashmap<K: Key>() -> Box<dyn Cache<K>> {
    Box::new(DashMap::<K, K::Value>::new())
}

impl<K: Key> Cache<K> for DashMap<K, K::Value> {
    #[inline(always)]
    fn get(&self, key: &K) -> Option<K::Value> {
        self.get(key).map(|entry| entry.value().clone())
    }

    #[inline(always)]
    fn insert(&self, key: K, value: K::Value) {
        self.insert(key, value);
    }

    fn entries(&self) -> Option<usize> {
        Some(self.len())
    }

    fn clear(&self) -> bool {
        self.clear();
        true
    }
}

type Papaya<K> = papaya::HashMap<K, <K as Key>::Value, DefaultHashBuilder>;

/// Its default hasher is `SipHash`, so it gets ours.
pub fn papaya<K: Key>(settings: &Settings) -> Box<dyn Cache<K>> {
    let hasher = DefaultHashBuilder::new();
    Box::new(Papaya::<K>::with_capacity_and_hasher(settings.expected_entries(), hasher))
}

impl<K: Key> Cache<K> for Papaya<K> {
    fn get(&self, key: &K) -> Option<K::Value> {
        self.pin().get(key).cloned()
    }

    fn insert(&self, key: K, value: K::Value) {
        self.pin().insert(key, value);
    }

    fn entries(&self) -> Option<usize> {
        Some(self.len())
    }

    fn worker(&self) -> Box<dyn Worker<K> + Send + '_> {
        Box::new(Unpinned(self))
    }
}

/// Pins the map for each call, or once for a stretch of a batch.
struct Unpinned<'a, K: Key>(&'a Papaya<K>);

impl<K: Key> Worker<K> for Unpinned<'_, K> {
    fn get(&mut self, key: &K) -> Option<K::Value> {
        Cache::get(self.0, key)
    }

    fn insert(&mut self, key: K, value: K::Value) {
        Cache::insert(self.0, key, value);
    }

    fn run(&mut self, keys: &[K], access: Access) -> usize {
        keys.chunks(REQUESTS_PER_GUARD).map(|keys| Pinned(self.0.pin()).run(keys, access)).sum()
    }
}

struct Pinned<'a, K: Key>(HashMapRef<'a, K, K::Value, DefaultHashBuilder, LocalGuard<'a>>);

impl<K: Key> Worker<K> for Pinned<'_, K> {
    #[inline]
    fn get(&mut self, key: &K) -> Option<K::Value> {
        self.0.get(key).cloned()
    }

    #[inline]
    fn insert(&mut self, key: K, value: K::Value) {
        self.0.insert(key, value);
    }
}
