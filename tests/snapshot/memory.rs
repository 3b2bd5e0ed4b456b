//! `load` holds little more than it keeps, and still keeps the right entries.

use std::collections::BTreeSet;
use std::time::Duration;

use sharded_lfu::{ManualClock, ShardedLfu, SnapshotError};

use crate::{EXACT, framed, graded, saved};

fn keys<V: Clone>(cache: &ShardedLfu<u64, V>) -> BTreeSet<u64> {
    cache.iter().map(|(key, _)| key).collect()
}

/// Saves `len` values of `bytes` each, of which the first ten are hot.
fn strings(len: u64, bytes: usize) -> Vec<u8> {
    let mut cache = ShardedLfu::builder(len as usize).shards(1).policy(EXACT).build();
    cache.extend((0..len).map(|key| (key, "x".repeat(bytes))));
    (0..10).for_each(|key| assert!(cache.get(&key).is_some()));
    saved(&cache)
}

fn peak_bytes_of_load(cache: &ShardedLfu<u64, String>, snapshot: &[u8], kept: usize) -> u64 {
    let heap = allocation_counter::measure(|| assert_eq!(cache.load(snapshot).unwrap(), kept));
    assert!((0..10).all(|key| cache.contains_key(&key)));
    heap.bytes_max
}

#[test]
fn memory_follows_the_capacity() {
    let peak = peak_bytes_of_load(&ShardedLfu::new(100), &strings(20_000, 1000), 100);
    assert!(peak < 500_000, "{peak} bytes to keep 100 kB of 20 MB");
}

#[test]
fn memory_follows_the_weight_even_if_values_are_large() {
    let cache = ShardedLfu::builder(1_000_000).weigher(|_, value: &String| value.len()).build();
    let peak = peak_bytes_of_load(&cache, &strings(200, 100_000), 10);
    assert!(peak < 2_000_000, "{peak} bytes to keep 1 MB of 20 MB");
}

#[test]
fn entries_that_expired_on_disk_leave_their_room_to_colder_ones() {
    let clock = ManualClock::new();
    let build = |capacity| ShardedLfu::builder(capacity).policy(EXACT).clock(clock.clone()).build();
    let before = build(100);
    for key in 0..100_u64 {
        before.insert_with_ttl(key, (), Duration::from_secs(if key < 5 { 60 } else { 1 }));
        (0..key).for_each(|_| assert!(before.get(&key).is_some()));
    }
    let (snapshot, after) = (saved(&before), build(3));
    // Nor do the cache's own expired entries count as taking room.
    (200..203).for_each(|key| _ = after.insert_with_ttl(key, (), Duration::from_secs(1)));
    clock.advance(Duration::from_secs(2));
    assert_eq!(after.load(&snapshot[..]).unwrap(), 3);
    assert_eq!(keys(&after), BTreeSet::from([2, 3, 4]));
}

#[test]
fn keys_already_present_leave_their_room_to_colder_ones() {
    let mut cache = ShardedLfu::<u64, u64>::new(23);
    cache.extend((81..=100).map(|key| (key, 0)));
    assert_eq!(cache.load(&saved(&graded(100, EXACT))[..]).unwrap(), 3);
    assert_eq!(keys(&cache), (78..=100).collect());
}

/// Rows of a key, a weight as its value, and a count, in this order.
fn weighed(rows: impl IntoIterator<Item = (u64, usize, u64)>) -> Vec<u8> {
    let row = |(key, weight, count)| rmp_serde::to_vec(&(key, weight, count, ())).unwrap();
    framed(2, &Vec::from_iter(rows.into_iter().flat_map(row)))
}

fn by_weight(capacity: usize) -> ShardedLfu<u64, usize> {
    ShardedLfu::builder(capacity).weigher(|_, &weight| weight).build()
}

#[test]
fn light_entries_fill_the_gap_that_a_displaced_heavy_one_leaves() {
    let light = (0..500).map(|key| (key, 1, 1));
    let rows = [(1000, 100, 5)].into_iter().chain(light).chain([(1001, 10, 9)]);
    let cache = by_weight(100);
    assert_eq!(cache.load(&weighed(rows)[..]).unwrap(), 91);
    assert!(cache.contains_key(&1001) && cache.weight() == 100);
}

#[test]
fn the_hottest_that_fit_together_are_kept_in_any_order() {
    let mut random = fastrand::Rng::with_seed(1);
    for _ in 0..200 {
        let mut rows = Vec::from_iter((0..200).map(|key| (key, random.usize(1..40), 200 - key)));
        let (capacity, mut total) = (random.usize(40..1000), 0);
        let fitting = rows.iter().take_while(|&&(_, weight, _)| {
            total += weight;
            total <= capacity
        });
        let fitting = fitting.count() as u64;
        random.shuffle(&mut rows);
        let cache = by_weight(capacity);
        cache.load(&weighed(rows)[..]).unwrap();
        assert!((0..fitting).all(|key| cache.contains_key(&key)));
    }
}

#[test]
fn an_entry_that_would_not_be_kept_is_still_checked() {
    let before = ShardedLfu::from_iter((-1..1000_i64).map(|number| (number + 10, number)));
    (10..1010).for_each(|key| assert!(before.get(&key).is_some()));
    let after = ShardedLfu::<u64, u64>::new(5);
    assert!(matches!(after.load(&saved(&before)[..]), Err(SnapshotError::Decode(_))));
    assert!(after.is_empty());
}
