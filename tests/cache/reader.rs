//! A reader serves hot keys from its own copies, and is as strict as `get`.

use std::sync::{Arc, Barrier};
use std::thread;
use std::time::Duration;

use fastrand::Rng;
use sharded_lfu::{Compute, DefaultHashBuilder, Policy, Reader, ShardedLfu, TieBreak};

use crate::support::*;

/// Reads a key until the reader has a copy, as shown by a hit that the cache does not hear of.
#[track_caller]
fn copy<V: Clone>(cache: &ShardedLfu<usize, V>, reader: &mut Reader<'_, usize, V>, key: usize) {
    let is_served_from_copy = |_| {
        let hits = cache.stats().hits;
        reader.get(&key).is_some() && cache.stats().hits == hits
    };
    assert!((0..100).any(is_served_from_copy), "key {key} was not copied");
}

/// Each takes the value 1 from the key 1, in a weighted cache of capacity 100.
pub const WRITES: [fn(&Weighted); 16] = [
    |cache| _ = cache.insert(1, 2),
    |cache| _ = cache.insert(1, 0),
    |cache| _ = cache.insert(1, usize::MAX),
    |cache| _ = cache.insert_with_ttl(1, 2, Duration::ZERO),
    |cache| _ = cache.compute(1, |_| Compute::Put(2)),
    |cache| _ = cache.compute(1, |_| Compute::Update(2)),
    |cache| _ = cache.compute(1, |_| Compute::Remove),
    |cache| _ = cache.remove(&1),
    |cache| _ = cache.set_ttl(&1, Duration::ZERO),
    |cache| _ = cache.lookup(&1).reload_if(|_| true).get_or_guard().unwrap_err().insert(2),
    |cache| cache.retain(|_, _| false),
    |cache| cache.retain_keys(|&key| key != 1),
    |cache| cache.clear(),
    |cache| cache.set_capacity(0),
    |cache| while cache.pop_lfu().is_some() {},
    |cache| _ = cache.insert(500, 100),
];

#[test]
fn no_reader_gives_the_older_value_once_a_write_has_returned() {
    for_each_setup(|setup| {
        for write in WRITES {
            let cache = setup.weighted(100);
            fill(&cache, (1..50).rev());
            let mut readers = [cache.reader(), cache.reader()];
            readers.iter_mut().for_each(|reader| copy(&cache, reader, 1));
            // Removals move the last entry, which is the copied one, to another slot.
            (2..25).for_each(|key| _ = cache.remove(&key));
            write(&cache);
            assert_ne!(cache.peek(&1), Some(1));
            assert_eq!(readers.map(|mut reader| reader.get(&1)), [cache.peek(&1); 2]);
        }
    });
}

#[test]
fn a_reader_agrees_with_the_cache_through_evictions_and_writes() {
    for_each_setup(|setup| {
        let (cache, mut rng) = (setup.cache(200), Rng::with_seed(1));
        let (mut reader, mut hits) = (cache.reader(), 0);
        for step in 0..20_000 {
            let key = (rng.usize(..600) >> rng.u8(..6)) + step / 50;
            let found = reader.get(&key);
            assert_eq!(found, cache.peek(&key));
            hits += u64::from(found.is_some());
            if found.is_none() || rng.u8(..50) == 0 {
                cache.insert(key, step);
            }
        }
        drop(reader);
        assert_eq!((cache.stats().hits, cache.stats().misses), (hits, 20_000 - hits));
        cache.assert_invariants();
    });
}

#[test]
fn a_copy_expires_with_its_entry_to_the_nanosecond() {
    for ttl in [secs(10), secs(1 << 40)] {
        let (cache, clock, _) = observed(ShardedLfu::builder(10).time_to_live(ttl));
        fill(&cache, [1]);
        let mut reader = cache.reader();
        copy(&cache, &mut reader, 1);
        clock.advance(ttl - NANOSECOND);
        assert_eq!(reader.get(&1), Some(1));
        clock.advance(NANOSECOND);
        assert_eq!(reader.get(&1), None);
    }
}

#[test]
fn hits_on_a_copy_keep_an_entry_from_idling_out_and_no_longer_than_get_would() {
    let (cache, clock, _) = observed(ShardedLfu::builder(10).time_to_idle(secs(160)));
    fill(&cache, [1]);
    let mut reader = cache.reader();
    copy(&cache, &mut reader, 1);
    for _ in 0..1_000 {
        clock.advance(secs(1));
        assert_eq!(reader.get(&1), Some(1));
        assert!((secs(150)..=secs(160)).contains(&cache.time_left(&1).unwrap()));
    }
    clock.advance(secs(100));
    reader.flush();
    clock.advance(secs(60));
    assert_eq!(cache.get(&1), None);
}

#[test]
#[cfg_attr(target_family = "wasm", ignore = "needs threads")]
fn hits_on_a_copy_need_no_lock() {
    let cache: Weighted = ShardedLfu::builder(10).shards(1).build();
    fill(&cache, [1]);
    let (mut reader, step) = (cache.reader(), Barrier::new(2));
    copy(&cache, &mut reader, 1);
    thread::scope(|scope| {
        scope.spawn(|| cache.read(&1, |_| (step.wait(), step.wait())));
        step.wait();
        assert!((0..10_000).all(|_| reader.get(&1) == Some(1)));
        step.wait();
    });
}

#[test]
fn every_hit_reaches_the_stats_and_an_exact_count() {
    let cache = Setup::new(Policy::Exact(TieBreak::Oldest), 3).cache(10);
    fill(&cache, [1, 2]);
    let mut reader = cache.reader();
    (0..200_000).for_each(|_| _ = reader.get(&1));
    assert!(cache.stats().hits >= 200_000 - 1_024 && cache.frequency(&1) > Some(190_000));
    drop(reader);
    assert_eq!((cache.stats().hits, cache.frequency(&1)), (200_000, Some(200_001)));
    cache.assert_invariants();
}

#[test]
fn the_hit_ratio_through_a_reader_is_that_of_get() {
    let hits = |through_reader: bool| {
        let cache = ShardedLfu::builder(500).hasher(DefaultHashBuilder::with_seed(1)).build();
        let (mut reader, mut rng) = (cache.reader(), Rng::with_seed(1));
        let keys =
            (0..300_000).map(|step| step / 100_000 * 50_000 + 10_000_f64.powf(rng.f64()) as usize);
        let is_hit = |key: &usize| {
            let found = if through_reader { reader.get(key) } else { cache.get(key) };
            found.or_else(|| cache.insert(*key, ())).is_some()
        };
        keys.filter(is_hit).count()
    };
    assert!(hits(true).abs_diff(hits(false)) < 900, "{} against {}", hits(true), hits(false));
}

#[test]
fn a_copy_is_let_go_after_more_calls_or_a_flush() {
    type LetGo = fn(&mut Reader<'_, usize, Arc<()>>);
    let lets_go: [LetGo; 3] = [
        |reader| reader.flush(),
        |reader| _ = reader.get(&1),
        |reader| (0..=1_024).for_each(|_| _ = reader.get(&2)),
    ];
    for let_go in lets_go {
        let (cache, value) = (ShardedLfu::new(10), Arc::new(()));
        cache.insert(1, Arc::clone(&value));
        let mut reader = cache.reader();
        copy(&cache, &mut reader, 1);
        cache.remove(&1);
        assert_eq!(Arc::strong_count(&value), 2);
        let_go(&mut reader);
        assert_eq!(Arc::strong_count(&value), 1);
    }
}

#[test]
fn copies_are_limited_in_number_and_in_weight() {
    for (keys, weight, most) in [(30_000, 1, 16_384), (1_600, 1_000, 100)] {
        let (cache, value) =
            (ShardedLfu::builder(keys * weight).weigher(move |_, _| weight).build(), Arc::new(()));
        (0..keys).for_each(|key| _ = cache.insert(key, Arc::clone(&value)));
        let mut reader = cache.reader();
        rounds(keys, 22).for_each(|key| assert!(reader.get(&key).is_some()));
        let copies = Arc::strong_count(&value) - 1 - keys;
        assert!((most / 2..=most).contains(&copies), "{copies}");
    }
}

#[test]
fn a_busy_reader_sheds_the_copies_that_a_lowered_capacity_has_no_room_for() {
    const WEIGHT: usize = 100_000;
    let value = Arc::new(());
    let cache = ShardedLfu::builder(1_600 * WEIGHT).weigher(|_, _| WEIGHT).build();
    (0..64).for_each(|key| _ = cache.insert(key, Arc::clone(&value)));
    let mut reader = cache.reader();
    let mut copies_after_reading = || {
        (0..20_000).for_each(|call| _ = reader.get(&(call % 64)));
        Arc::strong_count(&value) - 1 - cache.len()
    };
    assert!(copies_after_reading() > 16);
    cache.set_capacity(64 * WEIGHT);
    assert!(copies_after_reading() <= 4);
}
