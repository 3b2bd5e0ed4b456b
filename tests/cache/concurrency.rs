//! Races that a shared capacity and per-shard locks could lose.

use fastrand::Rng;
use sharded_lfu::Compute;

use crate::support::*;

const THREADS: usize = 4;

#[test]
fn no_increment_through_compute_is_lost() {
    for_each_setup(|setup| {
        // The counter is its own weight, so each increment also has to find room.
        let cache = setup.weighted(8 * 100);
        on_threads(8, |_| {
            for _ in 0..100 {
                cache.compute(0, |count| Compute::Put(count.map_or(1, |count| count + 1)));
            }
        });
        assert_eq!(cache.get(&0), Some(8 * 100));
    });
}

#[test]
fn one_try_insert_and_one_remove_win_for_each_key() {
    for_each_setup(|setup| {
        let cache = setup.cache(300);
        let stored =
            on_threads(THREADS, |thread| {
                Vec::from_iter((0..300).filter_map(|key| {
                    cache.try_insert(key, thread).is_ok().then_some((key, thread))
                }))
            });
        let removed = on_threads(THREADS, |_| {
            Vec::from_iter((0..300).filter_map(|key| Some((key, cache.remove(&key)?))))
        });
        assert_eq!(stored.concat().len(), 300);
        assert_eq!(sorted(stored.concat()), sorted(removed.concat()));
    });
}

#[test]
fn threads_that_fill_the_cache_exactly_evict_nothing() {
    for_each_setup(|setup| {
        let cache = setup.cache(1_000);
        on_threads(THREADS, |first| fill(&cache, (first..1_000).step_by(THREADS)));
        assert_eq!((count_present(&cache, 0..1_000), cache.stats().evictions), (1_000, 0));
    });
}

#[test]
fn threads_that_overfill_the_cache_leave_it_exactly_full() {
    for_each_setup(|setup| {
        for capacity in [1, 2, 100] {
            let cache = setup.cache(capacity);
            on_threads(THREADS, |first| fill(&cache, (first..1_000).step_by(THREADS)));
            assert_eq!(count_present(&cache, 0..1_000), capacity);
            cache.assert_invariants();
        }
    });
}

#[test]
fn pop_lfu_hands_each_entry_to_one_thread() {
    for_each_setup(|setup| {
        let cache = setup.cache(200);
        fill(&cache, 0..200);
        let popped =
            on_threads(THREADS, |_| Vec::from_iter(std::iter::from_fn(|| cache.pop_lfu())));
        assert!(sorted(popped.concat()).into_iter().map(|(key, _)| key).eq(0..200));
    });
}

#[test]
fn writes_that_each_need_most_of_the_cache_all_finish_beside_light_ones() {
    for_each_setup(|setup| {
        let (cache, mut light_keys) = (setup.weighted(200), 100..);
        let light_write = || {
            fill(&cache, light_keys.next());
            assert!(cache.weight() <= 200);
        };
        while_repeating(light_write, || {
            on_threads(3, |key| (0..30).for_each(|step| _ = cache.insert(key, 200 - step)));
        });
        assert_eq!(cache.stats().rejections, 0);
        cache.clear();
        assert_empty_and_refillable(&cache);
    });
}

#[test]
fn a_shrink_holds_once_it_returns_whatever_writers_are_doing() {
    for_each_setup(|setup| {
        let cache = setup.weighted(300);
        let writer = |seed| {
            let (cache, mut rng) = (&cache, Rng::with_seed(seed));
            move || _ = cache.insert(rng.usize(..200), rng.usize(..8).pow(2))
        };
        let resize = || {
            for capacity in [300, 40, 300, 0, 100, 1].repeat(8) {
                cache.set_capacity(capacity);
                (0..20).for_each(|key| {
                    assert!(cache.weight() <= capacity);
                    fill(&cache, [key]);
                });
            }
        };
        while_repeating(writer(1), || while_repeating(writer(2), resize));
        cache.set_capacity(300);
        cache.clear();
        assert_empty_and_refillable(&cache);
    });
}

#[test]
fn rival_resizes_settle_on_one_capacity() {
    for_each_setup(|setup| {
        let cache = setup.cache(0);
        on_threads(THREADS, |thread| {
            for _ in 0..10 {
                cache.set_capacity(thread * 30);
                fill(&cache, 0..60);
            }
        });
        cache.assert_invariants();
        cache.clear();
        assert_empty_and_refillable(&cache);
    });
}

#[test]
fn clearing_beside_writers_leaks_no_capacity() {
    for_each_setup(|setup| {
        let cache = setup.weighted(100);
        let write = |seed| {
            let mut rng = Rng::with_seed(seed as u64);
            (0..500).for_each(|_| _ = cache.insert(rng.usize(..50), rng.usize(..11).pow(2)));
        };
        while_repeating(|| cache.clear(), || on_threads(THREADS, write));
        cache.assert_invariants();
        cache.clear();
        assert_empty_and_refillable(&cache);
    });
}
