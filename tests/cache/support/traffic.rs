//! Common steps on a cache of numbers.

use std::hash::BuildHasher;

use sharded_lfu::ShardedLfu;

type Numbers<S> = ShardedLfu<usize, usize, S>;

/// Inserts each key with the value 1.
pub fn fill<S: BuildHasher>(cache: &Numbers<S>, keys: impl IntoIterator<Item = usize>) {
    for key in keys {
        cache.insert(key, 1);
    }
}

/// Gets each key, inserts it on a miss, and returns the number of hits.
pub fn request<S: BuildHasher>(cache: &Numbers<S>, keys: impl IntoIterator<Item = usize>) -> usize {
    request_weighing(cache, keys, 1)
}

/// Like [`request`], with the value `weight`.
pub fn request_weighing<S: BuildHasher>(
    cache: &Numbers<S>,
    keys: impl IntoIterator<Item = usize>,
    weight: usize,
) -> usize {
    let mut hits = 0;
    for key in keys {
        match cache.get(&key) {
            Some(_) => hits += 1,
            None => _ = cache.insert(key, weight),
        }
    }
    hits
}

pub fn count_present<S: BuildHasher>(
    cache: &Numbers<S>,
    keys: impl IntoIterator<Item = usize>,
) -> usize {
    keys.into_iter().filter(|key| cache.contains_key(key)).count()
}

/// Goes through `0..keys` in order, `times` times.
pub fn rounds(keys: usize, times: usize) -> impl Iterator<Item = usize> {
    (0..keys).cycle().take(keys * times)
}

pub fn sorted<T: Ord>(items: impl IntoIterator<Item = T>) -> Vec<T> {
    let mut items = Vec::from_iter(items);
    items.sort();
    items
}

/// Checks that no capacity has leaked: the cache is empty, and then takes as many keys as ever.
#[track_caller]
pub fn assert_empty_and_refillable<S: BuildHasher>(cache: &Numbers<S>) {
    cache.assert_invariants();
    assert_eq!((cache.len(), cache.weight(), cache.is_empty()), (0, 0, true));
    fill(cache, 0..cache.capacity());
    assert_eq!(count_present(cache, 0..cache.capacity()), cache.capacity());
    cache.assert_invariants();
}
