//! The caches of the throughput benchmark, each with its own default hasher.

use parking_lot::Mutex;
use quick_cache::sync::Cache as QuickCache;
use quick_cache::{OptionsBuilder, UnitWeighter};
use sharded_lfu::{LfuCache, ShardedLfu};

use super::workload::{CAPACITY, Key};

pub trait SharedCache<K>: Sync {
    fn get(&self, key: &K) -> Option<u64>;
    fn insert(&self, key: K, value: u64);
}

pub fn quick_cache_with_shards<K: Key>(shards: usize) -> QuickCache<K, u64> {
    let options = OptionsBuilder::new()
        .estimated_items_capacity(CAPACITY)
        .weight_capacity(CAPACITY as u64)
        .shards(shards)
        .build()
        .expect("the options are valid");
    QuickCache::with_options(options, UnitWeighter, Default::default(), Default::default())
}

impl<K: Key> SharedCache<K> for ShardedLfu<K, u64> {
    #[inline]
    fn get(&self, key: &K) -> Option<u64> {
        Self::get(self, key)
    }

    #[inline]
    fn insert(&self, key: K, value: u64) {
        Self::insert(self, key, value);
    }
}

impl<K: Key> SharedCache<K> for QuickCache<K, u64> {
    #[inline]
    fn get(&self, key: &K) -> Option<u64> {
        Self::get(self, key)
    }

    #[inline]
    fn insert(&self, key: K, value: u64) {
        Self::insert(self, key, value);
    }
}

impl<K: Key> SharedCache<K> for Mutex<LfuCache<K, u64>> {
    #[inline]
    fn get(&self, key: &K) -> Option<u64> {
        self.lock().get(key).copied()
    }

    #[inline]
    fn insert(&self, key: K, value: u64) {
        self.lock().insert(key, value);
    }
}
