//! The concurrent peers, each with its default hasher and settings.

use std::hint::black_box;

use anyhow::{Result, ensure};
use dashmap::DashMap;
use foyer_memory::EvictionConfig;
use quick_cache::{OptionsBuilder, UnitWeighter, Weighter};
use tinyufo::TinyUfo;

use super::{Cache, Key, Settings};

pub fn quick_cache<K: Key>(
    settings: &Settings,
    shards: Option<usize>,
) -> Result<Box<dyn Cache<K>>> {
    fn with<K: Key, W>(options: quick_cache::Options, weighter: W) -> Box<dyn Cache<K>>
    where
        W: Weighter<K, K::Value> + Clone + Send + Sync + 'static,
    {
        let (hasher, lifecycle) = Default::default();
        Box::new(quick_cache::sync::Cache::<K, K::Value, W>::with_options(
            options, weighter, hasher, lifecycle,
        ))
    }

    let mut options = OptionsBuilder::new();
    options
        .estimated_items_capacity(settings.expected_entries())
        .weight_capacity(settings.capacity as u64);
    if let Some(shards) = shards {
        options.shards(shards);
    }
    Ok(match settings.weights {
        Some(_) => with(options.build()?, ValueWeighter),
        None => with(options.build()?, UnitWeighter),
    })
}

#[derive(Clone)]
struct ValueWeighter;

impl<K: Key> Weighter<K, K::Value> for ValueWeighter {
    fn weight(&self, _: &K, value: &K::Value) -> u64 {
        K::weight(value).into()
    }
}

impl<K: Key, W> Cache<K> for quick_cache::sync::Cache<K, K::Value, W>
where
    W: Weighter<K, K::Value> + Clone + Send + Sync,
{
    #[inline]
    fn get(&self, key: &K) -> Option<K::Value> {
        self.get(key)
    }

    #[inline]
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

    fn shrink(&self, capacity: usize) -> bool {
        self.set_capacity(capacity as u64);
        true
    }
}

pub fn moka<K: Key>(settings: &Settings) -> Box<dyn Cache<K>> {
    let mut builder =
        moka::sync::Cache::<K, K::Value>::builder().max_capacity(settings.capacity as u64);
    if settings.weights.is_some() {
        builder = builder.weigher(|_, value| K::weight(value));
    }
    if let Some(time_to_live) = settings.time_to_live {
        builder = builder.time_to_live(time_to_live);
    }
    Box::new(builder.build())
}

impl<K: Key> Cache<K> for moka::sync::Cache<K, K::Value> {
    #[inline]
    fn get(&self, key: &K) -> Option<K::Value> {
        self.get(key)
    }

    #[inline]
    fn insert(&self, key: K, value: K::Value) {
        self.insert(key, value);
    }

    /// `get_with` for a borrowed key, which spares moka a clone on each hit.
    #[inline]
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
    Ok(Box::new(Ufo::<K> { cache, unit }))
}

struct Ufo<K: Key> {
    cache: TinyUfo<K, K::Value>,
    /// The bytes in one unit of weight, if weighted.
    unit: Option<u32>,
}

impl<K: Key> Cache<K> for Ufo<K> {
    #[inline]
    fn get(&self, key: &K) -> Option<K::Value> {
        self.cache.get(key)
    }

    #[inline]
    fn insert(&self, key: K, value: K::Value) {
        let weight = self.unit.map_or(1, |unit| K::weight(&value) / unit);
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
    if settings.weights.is_some() {
        builder = builder.with_weighter(|_: &K, value: &K::Value| K::weight(value) as usize);
    }
    let cache: foyer_memory::Cache<K, K::Value> = builder.build();
    Box::new(cache)
}

// No `shrink`: foyer resizes on threads of its own, where the heap counter cannot follow.
impl<K: Key> Cache<K> for foyer_memory::Cache<K, K::Value> {
    #[inline]
    fn get(&self, key: &K) -> Option<K::Value> {
        self.get(key).map(|entry| entry.value().clone())
    }

    #[inline]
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

impl<K: Key> Cache<K> for DashMap<K, K::Value> {
    #[inline]
    fn get(&self, key: &K) -> Option<K::Value> {
        self.get(key).map(|entry| entry.value().clone())
    }

    #[inline]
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
