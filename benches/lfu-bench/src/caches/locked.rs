//! The single-threaded peers, behind a mutex.

use std::num::NonZeroUsize;

use anyhow::{Context, Result, ensure};
use lfu_cache::LfuCache;
use lru::LruCache;
use parking_lot::Mutex;

use super::{Settings, Weights};
use crate::harness::{Cache, Key, Weigher};

pub fn lru<K: Key>(settings: &Settings) -> Result<Box<dyn Cache<K>>> {
    if let Some(Weights { weigher, .. }) = settings.weights {
        return Ok(Box::new(Mutex::new(WeightedLru::<K> {
            entries: LruCache::unbounded(),
            weigher,
            weight: 0,
            capacity: settings.capacity,
        })));
    }
    let capacity = NonZeroUsize::new(settings.capacity).context("lru needs a capacity above 0")?;
    Ok(Box::new(Mutex::new(LruCache::<K, K::Value>::new(capacity))))
}

pub fn lfu_cache<K: Key>(settings: &Settings) -> Result<Box<dyn Cache<K>>> {
    ensure!(settings.weights.is_none(), "lfu_cache has no weights");
    let cache = LfuCache::<K, K::Value>::with_capacity(settings.capacity);
    Ok(Box::new(Mutex::new(cache)))
}

impl<K: Key> Cache<K> for Mutex<LruCache<K, K::Value>> {
    #[inline(always)]
    fn get(&self, key: &K) -> Option<K::Value> {
        self.lock().get(key).cloned()
    }

    #[inline(always)]
    fn insert(&self, key: K, value: K::Value) {
        self.lock().put(key, value);
    }

    fn entries(&self) -> Option<usize> {
        Some(self.lock().len())
    }

    fn clear(&self) -> bool {
        self.lock().clear();
        true
    }

    fn shrink(&self, capacity: usize) -> bool {
        let capacity = NonZeroUsize::new(capacity).unwrap_or(NonZeroUsize::MIN);
        self.lock().resize(capacity);
        true
    }
}

impl<K: Key> Cache<K> for Mutex<LfuCache<K, K::Value>> {
    #[inline(always)]
    fn get(&self, key: &K) -> Option<K::Value> {
        self.lock().get(key).cloned()
    }

    #[inline(always)]
    fn insert(&self, key: K, value: K::Value) {
        self.lock().insert(key, value);
    }

    fn entries(&self) -> Option<usize> {
        Some(self.lock().len())
    }

    fn clear(&self) -> bool {
        self.lock().clear().for_each(drop);
        true
    }

    fn shrink(&self, capacity: usize) -> bool {
        let mut cache = self.lock();
        cache.set_capacity(capacity);
        cache.shrink_to_fit();
        true
    }
}

/// The `lru` crate counts entries, so the bytes are counted here.
struct WeightedLru<K: Key> {
    entries: LruCache<K, K::Value>,
    weigher: Weigher,
    weight: usize,
    capacity: usize,
}

impl<K: Key> Cache<K> for Mutex<WeightedLru<K>> {
    fn get(&self, key: &K) -> Option<K::Value> {
        self.lock().entries.get(key).cloned()
    }

    fn insert(&self, key: K, value: K::Value) {
        let cache = &mut *self.lock();
        let weight_of = |key: &K, value: &K::Value| cache.weigher.weigh(key, value) as usize;
        if weight_of(&key, &value) > cache.capacity {
            return;
        }
        cache.weight += weight_of(&key, &value);
        cache.weight -=
            cache.entries.push(key, value).map_or(0, |(key, old)| weight_of(&key, &old));
        while cache.weight > cache.capacity
            && let Some((key, evicted)) = cache.entries.pop_lru()
        {
            cache.weight -= weight_of(&key, &evicted);
        }
    }

    fn entries(&self) -> Option<usize> {
        Some(self.lock().entries.len())
    }
}
