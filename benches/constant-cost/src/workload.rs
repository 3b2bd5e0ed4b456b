//! The life of one cache, in steps that each count one kind of operation.
//!
//! Every step is in proportion to the number of entries and takes the same time on the cache's
//! clock, so each size does the same mix of work. A step checks that it did what its name says.

use std::time::Duration;

use fastrand::Rng;
use sharded_lfu::{DefaultHashBuilder, ManualClock, ShardedLfu};

use crate::callgrind;
use crate::subjects::{LIFETIME, Subject};

/// The name of a workload that is known to grow, which the check has to notice.
pub const CONTROL: &str = "control";

/// The steps before the one for expiry must together take less than [`LIFETIME`].
const STEP_TIME: Duration = Duration::from_secs(1);

/// Does one operation on a key, and returns whether its answer was the one expected.
type Operation = fn(&ShardedLfu<u64, u64>, u64) -> bool;

struct Life {
    cache: ShardedLfu<u64, u64>,
    clock: ManualClock,
    rng: Rng,
    size: usize,
    next_key: u64,
}

pub fn run(subject: Subject, shard_size: usize) {
    let mut life = Life::new(subject, shard_size);
    let size = life.size;

    let keys = life.new_keys();
    life.step("insert", &keys, |cache, key| cache.insert(key, key).is_none());
    assert_eq!(life.cache.len(), size);
    life.cache.set_capacity(life.cache.weight());

    life.spread_counts();
    let keys = life.present_keys();
    life.step("hit", &keys, |cache, key| cache.get(&key).is_some());
    life.step("overwrite", &keys, |cache, key| cache.insert(key, key).is_some());

    // The first evictions refile the entries that have been read, so they are not typical.
    life.insert_new_keys();
    life.evicting_step("evict", |cache, key| cache.insert(key, key).is_none());
    let keys = life.new_keys();
    life.step("miss", &keys, |cache, key| cache.get(&key).is_none());
    life.evicting_step("load", |cache, key| cache.get_or_insert_with(&key, || key) == key);

    // With a weigher, another value has another weight, and may need room.
    let keys = life.present_keys();
    life.step("reweigh", &keys, |cache, key| {
        cache.insert(key, key / 2);
        true
    });

    // Only a timed cache has this step. The key that was written last is sure to be present.
    if life.cache.time_left(&keys[keys.len() - 1]).is_some() {
        let keys = life.new_keys();
        life.timed_step("expire", LIFETIME * 2, &keys, |cache, key| {
            cache.insert(key, key).is_none()
        });
        assert!(life.cache.stats().expirations > size as u64 / 2, "too few entries expired");
        // The entries that follow outlive the remaining steps.
        life.cache.clear();
        life.insert_new_keys();
    }

    let keys = life.present_keys();
    let pinned = &keys[..keys.len() * 9 / 10];
    life.step("pin", pinned, |cache, key| cache.pin(&key));
    life.evicting_step("evict_by_pins", |cache, key| cache.insert(key, key).is_none());
    // Only pinned entries are sure to outlast the updates that make others heavier.
    life.step("update", pinned, |cache, key| cache.update(&key, |value| *value += 1).is_some());
    life.step("unpin", pinned, |cache, key| cache.unpin(&key));

    let keys = life.present_keys();
    let (first_half, second_half) = keys.split_at(keys.len() / 2);
    life.step("remove", first_half, |cache, key| cache.remove(&key).is_some());
    life.step("pop", second_half, |cache, _| cache.pop_lfu().is_some());
}

/// Counts a call that is documented to visit every entry.
pub fn run_control(size: usize) {
    let cache = ShardedLfu::from_iter((0..size as u64).map(|key| (key, key)));
    callgrind::count("hottest", 1, || assert_eq!(cache.hottest(1).len(), 1));
}

impl Life {
    fn new(subject: Subject, shard_size: usize) -> Self {
        let clock = ManualClock::new();
        // There is room for any weights, until the cache has been filled and its weight is known.
        let builder = (subject.settings)(ShardedLfu::builder(shard_size * 100).shards(1));
        let cache = builder.hasher(DefaultHashBuilder::with_seed(0)).clock(clock.clone()).build();
        let size = shard_size * cache.shard_count();
        Self { cache, clock, rng: Rng::with_seed(0), size, next_key: 0 }
    }

    /// As many keys as the cache has entries, none of which it has seen.
    fn new_keys(&mut self) -> Vec<u64> {
        let first = self.next_key;
        self.next_key += self.size as u64;
        Vec::from_iter(first..self.next_key)
    }

    fn insert_new_keys(&mut self) {
        let keys = self.new_keys();
        self.cache.extend(keys.into_iter().map(|key| (key, key)));
    }

    fn present_keys(&mut self) -> Vec<u64> {
        let mut keys = Vec::from_iter(self.cache.iter().map(|(key, _)| key));
        self.rng.shuffle(&mut keys);
        keys
    }

    /// Gives a larger cache more distinct counts, so that a walk of the buckets would show too.
    fn spread_counts(&self) {
        for key in 0..self.size.isqrt() as u64 {
            (0..key).for_each(|_| _ = self.cache.get(&key));
        }
    }

    /// Counts `operation` on each key.
    fn step(&self, name: &str, keys: &[u64], operation: Operation) {
        self.timed_step(name, STEP_TIME, keys, operation);
    }

    fn evicting_step(&mut self, name: &str, operation: Operation) {
        let (keys, before) = (self.new_keys(), self.cache.stats().evictions);
        self.step(name, &keys, operation);
        let evictions = self.cache.stats().evictions - before;
        assert!(evictions > self.size as u64 / 2, "{name} evicted only {evictions} entries");
    }

    fn timed_step(&self, name: &str, time: Duration, keys: &[u64], operation: Operation) {
        let tick = time / keys.len() as u32;
        callgrind::count(name, keys.len(), || {
            for &key in keys {
                self.clock.advance(tick);
                assert!(operation(&self.cache, key), "{name} did other work than its name says");
            }
        });
    }
}
