//! The single-threaded peers, behind a mutex.

use std::num::NonZeroUsize;

use anyhow::{Context, Result, ensure};
use lfu_cache::LfuCache;
use lru::LruCache;
use parking_lot::Mutex;

use super::Settings;
use crate::harness::{Cache, Key};

pub fn lru<K: Key>(settings: &Settings) -> Result<Box<dyn Cache<K>>> {
    if settings.weights.is_some() {
        return Ok(Box::new(Mutex::new(WeightedLru::<K> {
            entries: LruCache::unbounded(),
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
    weight: usize,
    capacity: usize,
}

impl<K: Key> Cache<K> for Mutex<WeightedLru<K>> {
    fn get(&self, key: &K) -> Option<K::Value> {
        self.lock().entries.get(key).cloned()
    }

    fn insert(&self, key: K, value: K::Value) {
        let weight_of = |value: &K::Value| K::weight(value) as usize;
        let cache = &mut *self.lock();
        if weight_of(&value) > cache.capacity {
            return;
        }
        cache.weight += weight_of(&value);
        cache.weight -= cache.entries.put(key, value).as_ref().map_or(0, weight_of);
        while cache.weight > cache.capacity
            && let Some((_, evicted)) = cache.entries.pop_lru()
        {
            cache.weight -= weight_of(&evicted);
        }
    }

    fn entries(&self) -> Option<usize> {
        Some(self.lock().entries.len())
    }
}
