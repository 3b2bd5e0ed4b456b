//! A write beats a load that began before it.

use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::SeqCst;
use std::thread;
use std::time::Duration;

use sharded_lfu::Compute;

use crate::support::*;

const STALE: usize = 1;
const FRESH: usize = 2;

/// Each leaves key 1 without a value.
const INVALIDATIONS: [fn(&Weighted); 8] = [
    |cache| _ = cache.remove(&1),
    |cache| _ = cache.compute(1, |_| Compute::Remove),
    |cache| cache.retain(|&key, _| key != 1),
    |cache| cache.retain_keys(|&key| key != 1),
    |cache| cache.clear(),
    |cache| _ = cache.insert(1, usize::MAX),
    |cache| _ = cache.insert_with_ttl(1, 5, Duration::ZERO),
    |cache| {
        cache.insert(1, 5);
        cache.insert(2, cache.capacity());
    },
];

#[test]
fn an_invalidated_load_stores_nothing_and_no_later_caller_joins_it() {
    for_each_setup(|setup| {
        for invalidate in INVALIDATIONS {
            for stale_ends_first in [true, false] {
                let cache = setup.weighted(10);
                let stale = Task::start(cache.get_or_insert_async(&1, paused(STALE)));
                let early_waiter = Task::start(cache.get_or_insert_async(&1, unused()));
                invalidate(&cache);
                let fresh = Task::start(cache.get_or_insert_async(&1, paused(FRESH)));
                let late_waiter = Task::start(cache.get_or_insert_async(&1, unused()));
                if stale_ends_first {
                    assert_eq!(
                        (stale.finish(), cache.peek(&1), fresh.finish()),
                        (STALE, None, FRESH)
                    );
                } else {
                    assert_eq!((fresh.finish(), stale.finish()), (FRESH, STALE));
                }
                assert_eq!((early_waiter.finish(), late_waiter.finish()), (STALE, FRESH));
                assert_eq!(cache.peek(&1), Some(FRESH));
            }
        }
    });
}

#[test]
fn a_value_written_during_a_load_stays() {
    let writes: [fn(&Weighted); 5] = [
        |cache| _ = cache.insert(1, FRESH),
        |cache| _ = cache.insert_with_ttl(1, FRESH, Duration::MAX),
        |cache| _ = cache.compute(1, |_| Compute::Update(FRESH)),
        |cache| cache.try_insert(1, FRESH).unwrap(),
        |cache| _ = cache.compute(1, |_| Compute::Put(FRESH)),
    ];
    for_each_setup(|setup| {
        for write in writes {
            let cache = setup.cache(10);
            let stale = Task::start(cache.get_or_insert_async(&1, paused(STALE)));
            write(&cache);
            assert_eq!(cache.get_or_insert_with(&1, || 0), FRESH);
            assert_eq!((stale.finish(), cache.peek(&1)), (STALE, Some(FRESH)));
        }
    });
}

#[test]
fn cancelling_a_beaten_load_leaves_the_next_one_alone() {
    for_each_setup(|setup| {
        let cache = setup.cache(10);
        let stale = Task::start(cache.get_or_insert_async(&1, paused(STALE)));
        let mut waiter = Task::start(cache.get_or_insert_async(&1, unused()));
        cache.remove(&1);
        let fresh = Task::start(cache.get_or_insert_async(&1, paused(FRESH)));
        drop(stale);
        assert!(waiter.is_woken() && waiter.poll().is_pending());
        assert_eq!((fresh.finish(), waiter.finish(), cache.peek(&1)), (FRESH, FRESH, Some(FRESH)));
    });
}

#[test]
fn calls_that_do_not_write_the_key_let_its_load_land() {
    for_each_setup(|setup| {
        let cache = setup.cache(10);
        let load = Task::start(cache.get_or_insert_async(&1, paused(FRESH)));
        cache.compute(1, |_| Compute::Keep);
        fill(&cache, 2..50);
        cache.remove(&49);
        cache.retain_keys(|&key| key != 2);
        cache.set_ttl(&1, Duration::ZERO);
        cache.set_capacity(5);
        cache.purge_expired();
        assert_eq!((load.finish(), cache.peek(&1)), (FRESH, Some(FRESH)));
    });
}

#[test]
fn a_read_after_an_invalidation_is_never_stale() {
    for_each_setup(|setup| {
        let (cache, database) = (setup.cache(10), AtomicUsize::new(0));
        let query = || {
            let version = database.load(SeqCst);
            thread::yield_now();
            version
        };
        let read = || cache.get_or_insert_with(&1, query);
        let write_and_read = |thread: usize| {
            for _ in 0..40 {
                let version = database.fetch_add(1, SeqCst) + 1;
                INVALIDATIONS[thread](&cache);
                assert!(read() >= version);
            }
        };
        while_repeating(|| _ = read(), || on_threads(4, write_and_read));
    });
}
