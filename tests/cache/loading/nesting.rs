//! Loaders that call the cache.

use std::panic;

use futures_lite::future::{block_on, zip};
use sharded_lfu::ShardedLfu;

use crate::support::*;

#[test]
fn a_loader_loads_other_keys_of_its_own_shard() {
    fn fibonacci(cache: &Weighted, n: usize) -> usize {
        cache.get_or_insert_with(&n, || {
            if n < 2 { n } else { fibonacci(cache, n - 1) + fibonacci(cache, n - 2) }
        })
    }

    for_each_setup(|setup| {
        let cache = setup.cache(100);
        assert_eq!((fibonacci(&cache, 30), cache.stats().loads), (832_040, 31));
    });
}

#[test]
fn a_loader_that_asks_for_its_own_key_panics_with_the_reason() {
    let circles: [fn(&Weighted) -> usize; 3] = [
        |cache| cache.get_or_insert_with(&1, || cache.get_or_insert_with(&1, || 0)),
        |cache| block_on(cache.get_or_insert_async(&1, cache.get_or_insert_async(&1, paused(0)))),
        |cache| {
            let back_to_the_first = || cache.get_or_insert_with(&1, || 0);
            cache.get_or_insert_with(&1, || cache.get_or_insert_with(&2, back_to_the_first))
        },
    ];
    for_each_setup(|setup| {
        for circle in circles {
            let cache = setup.cache(10);
            let payload = panic::catch_unwind(|| circle(&cache)).unwrap_err();
            let message = payload.downcast_ref::<&str>().unwrap();
            assert!(message.contains("the key that it is loading"), "{message}");
            assert!(message.contains("work stealing"), "{message}");
            assert_eq!([1, 2].map(|key| cache.get_or_insert_with(&key, || 7)), [7, 7]);
        }
    });
}

#[test]
fn a_loader_may_wait_for_the_same_key_in_another_cache() {
    let [near, far] = [(); 2].map(|()| {
        ShardedLfu::<usize, usize>::builder(10).hasher(hashers::Constant::default()).build()
    });
    let far_load = Task::start(far.get_or_insert_async(&1, paused(7)));
    let near_load =
        Task::start(near.get_or_insert_async(&1, far.get_or_insert_async(&1, unused())));
    assert_eq!((far_load.finish(), near_load.finish()), (7, 7));
}

#[test]
fn two_calls_for_one_key_in_one_task_are_no_circle() {
    let cache: Weighted = ShardedLfu::new(10);
    let both =
        zip(cache.get_or_insert_async(&1, paused(7)), cache.get_or_insert_async(&1, unused()));
    assert_eq!(Task::start(both).finish(), (7, 7));
}

#[test]
fn a_loader_that_writes_its_own_key_beats_itself() {
    let cache: Weighted = ShardedLfu::new(10);
    let loaded = cache.get_or_insert_with(&1, || cache.insert(1, 5).unwrap_or(7));
    assert_eq!((loaded, cache.peek(&1)), (7, Some(5)));
}

#[test]
fn each_level_of_a_recursive_loader_takes_little_stack_even_in_a_debug_build() {
    fn deepest_address(cache: &ShardedLfu<u32, u128>, levels: u32) -> u128 {
        if levels == 0 {
            return std::ptr::from_ref(std::hint::black_box(&levels)).addr() as u128;
        }
        cache.get_or_insert_with(&levels, || deepest_address(cache, levels - 1))
    }

    let [shallow, deep] = [50, 150].map(|levels| deepest_address(&ShardedLfu::new(1_000), levels));
    let per_level = shallow.abs_diff(deep) / 100;
    assert!(per_level <= 2_000, "{per_level} bytes");
}
