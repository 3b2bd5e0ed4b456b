//! `ShardedLfu`, read through a `Reader` on each thread.

use std::hint::black_box;

use sharded_lfu::{Reader, ShardedLfu};

use crate::harness::{Cache, Key, Worker};

pub struct WithReaders<K: Key>(pub ShardedLfu<K, K::Value>);

impl<K: Key> Cache<K> for WithReaders<K> {
    fn get(&self, key: &K) -> Option<K::Value> {
        self.0.get(key)
    }

    fn insert(&self, key: K, value: K::Value) {
        self.0.insert(key, value);
    }

    fn entries(&self) -> Option<usize> {
        Some(self.0.len())
    }

    fn worker(&self) -> Box<dyn Worker<K> + Send + '_> {
        Box::new(ReadingWorker { reader: self.0.reader(), cache: &self.0 })
    }
}

/// Reads through its reader, and writes through the cache.
struct ReadingWorker<'a, K: Key> {
    reader: Reader<'a, K, K::Value>,
    cache: &'a ShardedLfu<K, K::Value>,
}

impl<K: Key> Worker<K> for ReadingWorker<'_, K> {
    #[inline(always)]
    fn get(&mut self, key: &K) -> Option<K::Value> {
        self.reader.get(key)
    }

    #[inline(always)]
    fn insert(&mut self, key: K, value: K::Value) {
        Cache::insert(self.cache, key, value);
    }

    #[inline(always)]
    fn load(&mut self, key: &K) -> bool {
        self.get(key).map(black_box).is_some() || Cache::load(self.cache, key)
    }
}
