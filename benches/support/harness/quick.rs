//! `quick_cache`, the peer that speeds are quoted against, with its default hasher.

use std::convert::Infallible;
use std::hint::black_box;

use quick_cache::{Options, OptionsBuilder, UnitWeighter, Weighter};

use super::{Cache, Key, Weigher};

/// With `weights`, `capacity` is a weight that about so many entries fill, by that weigher.
pub fn build<K: Key>(
    capacity: usize,
    weights: Option<(usize, Weigher)>,
    shards: Option<usize>,
) -> Box<dyn Cache<K>> {
    let mut options = OptionsBuilder::new();
    options
        .estimated_items_capacity(weights.map_or(capacity, |(entries, _)| entries))
        .weight_capacity(capacity as u64);
    if let Some(shards) = shards {
        options.shards(shards);
    }
    let options = options.build().expect("both capacities are set");
    match weights {
        Some((_, weigher)) => with_weighter(options, weigher),
        None => with_weighter(options, UnitWeighter),
    }
}

fn with_weighter<K: Key, W>(options: Options, weighter: W) -> Box<dyn Cache<K>>
where
    W: Weighter<K, K::Value> + Clone + Send + Sync + 'static,
{
    let (hasher, lifecycle) = Default::default();
    Box::new(quick_cache::sync::Cache::<K, K::Value, W>::with_options(
        options, weighter, hasher, lifecycle,
    ))
}

impl<K: Key> Weighter<K, K::Value> for Weigher {
    fn weight(&self, key: &K, value: &K::Value) -> u64 {
        self.weigh(key, value).into()
    }
}

impl<K: Key, W> Cache<K> for quick_cache::sync::Cache<K, K::Value, W>
where
    W: Weighter<K, K::Value> + Clone + Send + Sync,
{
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
        let Ok(value) = self.get_or_insert_with(key, || {
            hit = false;
            Ok::<_, Infallible>(key.value())
        });
        black_box(value);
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
        self.set_capacity(capacity as u64);
        true
    }
}
