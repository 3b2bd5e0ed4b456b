//! The concurrent peers, each with its default hasher and settings unless stated.

use std::hint::black_box;

use anyhow::{Result, ensure};
use fibre_cache::builder::maintenance_frequency;
use foyer_memory::EvictionConfig;
use scc::HashCache;
use sharded_lfu::DefaultHashBuilder;
use tinyufo::TinyUfo;

use super::{Settings, Weights};
use crate::harness::{Cache, Key, Weigher, quick};

pub fn quick_cache<K: Key>(settings: &Settings, shards: Option<usize>) -> Box<dyn Cache<K>> {
    let weights = settings.weights.map(|weights| (weights.expected_entries, weights.weigher));
    quick::build(settings.capacity, weights, shards)
}

pub fn moka<K: Key>(settings: &Settings) -> Box<dyn Cache<K>> {
    let mut builder =
        moka::sync::Cache::<K, K::Value>::builder().max_capacity(settings.capacity as u64);
    if let Some(Weights { weigher, .. }) = settings.weights {
        builder = builder.weigher(move |key, value| weigher.weigh(key, value));
    }
    if let Some(time_to_live) = settings.time_to_live {
        builder = builder.time_to_live(time_to_live);
    }
    if let Some(time_to_idle) = settings.time_to_idle {
        builder = builder.time_to_idle(time_to_idle);
    }
    Box::new(builder.build())
}

impl<K: Key> Cache<K> for moka::sync::Cache<K, K::Value> {
    #[inline(always)]
    fn get(&self, key: &K) -> Option<K::Value> {
        self.get(key)
    }

    #[inline(always)]
    fn insert(&self, key: K, value: K::Value) {
        self.insert(key, value);
    }

    /// `get_with` for a borrowed key, which spares moka a clone on each hit.
    #[inline(always)]
    fn load(&self, key: &K) -> bool {
        let mut hit = true;
        black_box(self.get_with_by_ref(key, || {
            hit = false;
            key.value()
        }));
        hit
    }

    fn entries(&self) -> Option<usize> {
        usize::try_from(self.entry_count()).ok()
    }

    fn settle(&self) {
        self.run_pending_tasks();
    }

    fn clear(&self) -> bool {
        self.invalidate_all();
        self.run_pending_tasks();
        true
    }
}

pub fn tinyufo<K: Key>(settings: &Settings) -> Result<Box<dyn Cache<K>>> {
    // Its weights are 16 bits. Counting in the sizes' common divisor loses nothing; rounding would.
    if let Some(weights) = settings.weights {
        ensure!(
            weights.largest / weights.common_divisor <= u16::MAX.into(),
            "tinyufo's 16-bit weights cannot hold a size of {}",
            weights.largest
        );
    }
    let unit = settings.weights.map(|weights| weights.common_divisor);
    let limit = settings.capacity / unit.unwrap_or(1) as usize;
    let cache = TinyUfo::new(limit, settings.expected_entries());
    Ok(Box::new(Ufo::<K> { cache, weights: settings.weights }))
}

struct Ufo<K: Key> {
    cache: TinyUfo<K, K::Value>,
    weights: Option<Weights>,
}

impl<K: Key> Cache<K> for Ufo<K> {
    #[inline(always)]
    fn get(&self, key: &K) -> Option<K::Value> {
        self.cache.get(key)
    }

    #[inline(always)]
    fn insert(&self, key: K, value: K::Value) {
        let weight =
            self.weights.map_or(1, |it| it.weigher.weigh(&key, &value) / it.common_divisor);
        self.cache.put(key, value, weight as u16);
    }

    fn entries(&self) -> Option<usize> {
        None
    }
}

pub fn foyer<K: Key>(settings: &Settings, policy: EvictionConfig) -> Box<dyn Cache<K>> {
    let mut builder =
        foyer_memory::Cache::<K, K::Value>::builder(settings.capacity).with_eviction_config(policy);
    if settings.single_foyer_shard {
        builder = builder.with_shards(1);
    }
    if let Some(Weights { weigher, .. }) = settings.weights {
        builder = builder
            .with_weighter(move |key: &K, value: &K::Value| weigher.weigh(key, value) as usize);
    }
    let cache: foyer_memory::Cache<K, K::Value> = builder.build();
    Box::new(cache)
}

// No `shrink`: foyer resizes on threads of its own, where the heap counter cannot follow.
impl<K: Key> Cache<K> for foyer_memory::Cache<K, K::Value> {
    #[inline(always)]
    fn get(&self, key: &K) -> Option<K::Value> {
        self.get(key).map(|entry| entry.value().clone())
    }

    #[inline(always)]
    fn insert(&self, key: K, value: K::Value) {
        self.insert(key, value);
    }

    fn entries(&self) -> Option<usize> {
        Some(self.entries())
    }

    fn clear(&self) -> bool {
        self.clear();
        true
    }
}

/// Its default hasher is `SipHash`, so it gets ours. It rounds its capacity up to a power of two.
pub fn scc<K: Key>(settings: &Settings) -> Result<Box<dyn Cache<K>>> {
    ensure!(settings.weights.is_none(), "scc has no weights");
    let (capacity, hasher) = (settings.capacity, DefaultHashBuilder::new());
    Ok(Box::new(HashCache::<K, K::Value, _>::with_capacity_and_hasher(capacity, capacity, hasher)))
}

impl<K: Key> Cache<K> for HashCache<K, K::Value, DefaultHashBuilder> {
    /// `read_sync` would share the lock, but it does not count as a use of the entry.
    #[inline(always)]
    fn get(&self, key: &K) -> Option<K::Value> {
        self.get_sync(key).map(|entry| entry.get().clone())
    }

    /// `put_sync` would leave an older value in place.
    #[inline(always)]
    fn insert(&self, key: K, value: K::Value) {
        self.entry_sync(key).put_entry(value);
    }

    fn entries(&self) -> Option<usize> {
        Some(self.len())
    }

    fn clear(&self) -> bool {
        self.clear_sync();
        true
    }
}

pub fn fibre_cache<K: Key>(settings: &Settings) -> Result<Box<dyn Cache<K>>> {
    let mut builder = fibre_cache::CacheBuilder::default()
        .capacity(settings.capacity as u64)
        .maintenance_chance(maintenance_frequency::THROUGHPUT);
    if let Some(time_to_live) = settings.time_to_live {
        builder = builder.time_to_live(time_to_live);
    }
    if let Some(time_to_idle) = settings.time_to_idle {
        builder = builder.time_to_idle(time_to_idle);
    }
    let weigher = settings.weights.map(|weights| weights.weigher);
    Ok(Box::new(Fibre::<K> { cache: builder.build()?, weigher }))
}

struct Fibre<K: Key> {
    cache: fibre_cache::Cache<K, K::Value>,
    weigher: Option<Weigher>,
}

impl<K: Key> Cache<K> for Fibre<K> {
    /// `fetch` would also clone an `Arc`.
    #[inline(always)]
    fn get(&self, key: &K) -> Option<K::Value> {
        self.cache.get(key, Clone::clone)
    }

    #[inline(always)]
    fn insert(&self, key: K, value: K::Value) {
        let cost = self.weigher.map_or(1, |weigher| weigher.weigh(&key, &value));
        self.cache.insert(key, value, cost.into());
    }

    fn entries(&self) -> Option<usize> {
        self.weigher.is_none().then(|| self.cache.metrics().current_cost as usize)
    }

    fn clear(&self) -> bool {
        self.cache.clear();
        true
    }
}
