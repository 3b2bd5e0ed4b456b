//! The adaptive policy's hit ratio on seeded traffic of several shapes, each of which needs another
//! of its parts.

use sharded_lfu::{DefaultHashBuilder, ShardedLfu};

use crate::support::*;

const CAPACITY: usize = 1_024;

fn cache(shards: usize) -> Weighted {
    ShardedLfu::builder(CAPACITY).shards(shards).hasher(DefaultHashBuilder::with_seed(1)).build()
}

fn hit_percent(cache: &Weighted, keys: impl Iterator<Item = usize>, requests: usize) -> f64 {
    100.0 * request(cache, keys.take(requests)) as f64 / requests as f64
}

/// Zipf over 10,000 keys. The best possible hit ratio is 75%, and LRU gets 65%.
fn popular(first_key: usize) -> impl Iterator<Item = usize> {
    let mut random = fastrand::Rng::with_seed(7);
    std::iter::repeat_with(move || first_key + 10_000_f64.powf(random.f64()) as usize)
}

/// Each key comes twice, 300 new keys apart, and never again. LRU gets 50%.
fn recent(first_key: usize) -> impl Iterator<Item = usize> {
    (first_key..).flat_map(|key| [key + 300, key])
}

/// LRU gets nothing, and the best is 50%.
fn looping(first_key: usize) -> impl Iterator<Item = usize> {
    (first_key..first_key + 2 * CAPACITY).cycle()
}

#[test]
fn a_long_steady_run_starves_no_shard() {
    let (cache, mut keys) = (cache(8), popular(0));
    hit_percent(&cache, &mut keys, 600_000);
    let percent = hit_percent(&cache, &mut keys, 100_000);
    assert!(percent > 72.5, "{percent}");
    let lens = cache.stats().entries_per_shard;
    assert!(lens.iter().all(|len| (85..190).contains(len)), "{lens:?}");
}

#[test]
fn it_follows_traffic_from_one_shape_to_the_next() {
    type Shape = (&'static str, Box<dyn Iterator<Item = usize>>, f64);
    for shards in [1, 8] {
        let cache = cache(shards);
        let shapes: [Shape; 5] = [
            ("a loop", Box::new(looping(0)), 47.0),
            ("recent keys", Box::new(recent(1_000_000)), 48.0),
            ("popular keys", Box::new(popular(2_000_000)), 71.0),
            ("other popular keys", Box::new(popular(3_000_000)), 71.0),
            ("another loop", Box::new(looping(4_000_000)), 42.0),
        ];
        for (name, mut keys, floor) in shapes {
            hit_percent(&cache, &mut keys, 80 * CAPACITY);
            let percent = hit_percent(&cache, &mut keys, 20 * CAPACITY);
            assert!(percent > floor, "{name}, {shards} shards: {percent}");
        }
    }
}

#[test]
fn a_key_that_returns_has_its_count_back() {
    let cache = cache(1);
    request(&cache, rounds(CAPACITY, 9));
    for visit in 1..=3 {
        fill(&cache, [5_000]);
        assert_eq!(cache.frequency(&5_000), Some(visit));
        fill(&cache, (0..50).map(|key| 100_000 * visit as usize + key));
        assert!(!cache.contains_key(&5_000));
    }
}

#[test]
fn a_burst_of_hits_on_a_new_key_does_not_displace_a_steady_one() {
    let cache = cache(1);
    request(&cache, rounds(CAPACITY, 5));
    request(&cache, (5_000..5_500).flat_map(|key| [key; 8]));
    assert!(count_present(&cache, 0..CAPACITY) > CAPACITY - 20);
}
