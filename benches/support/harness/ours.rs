//! `ShardedLfu` as a cache under test.

use std::hint::black_box;

use sharded_lfu::ShardedLfu;

use super::{Cache, Key};

impl<K: Key> Cache<K> for ShardedLfu<K, K::Value> {
    #[inline(always)]
    fn get(&self, key: &K) -> Option<K::Value> {
        self.get(key)
    }

    #[inline(always)]
    fn insert(&self, key: K, value: K::Value) {
        self.insert(key, value);
    }

    #[inline(always)]
    fn load(&self, key: &K) -> bool {
        let mut hit = true;
        black_box(self.get_or_insert_with(key, || {
            hit = false;
            key.value()
        }));
        hit
    }

    fn entries(&self) -> Option<usize> {
        Some(self.len())
    }

    fn clear(&self) -> bool {
        self.clear();
        true
    }

    fn shrink(&self, capacity: usize) -> bool {
        self.set_capacity(capacity);
        true
    }
}
