//! Callers of one key share one load, and its value or error.

use std::sync::{Arc, Weak, mpsc};
use std::thread;
use std::time::Duration;

use futures_lite::future::{block_on, poll_once};
use sharded_lfu::{Compute, ShardedLfu};

use crate::support::hashers::Constant;
use crate::support::*;

#[test]
fn blocking_and_async_callers_share_one_load() {
    for_each_setup(|setup| {
        let cache = setup.cache(10);
        let load = |thread| {
            wait_until(|| cache.stats().misses == 8);
            thread
        };
        let values = on_threads(8, |thread| match thread % 4 {
            0 => cache.get_or_insert_with(&1, || load(thread)),
            1 => cache.try_get_or_insert_with(&1, || Ok::<_, ()>(load(thread))).unwrap(),
            2 => block_on(cache.get_or_insert_async(&1, async { load(thread) })),
            _ => block_on(cache.try_get_or_insert_async(&1, async { Ok::<_, ()>(load(thread)) }))
                .unwrap(),
        });
        assert_eq!((values, cache.stats().loads), (vec![cache.peek(&1).unwrap(); 8], 1));
    });
}

#[test]
fn a_caller_that_arrives_just_as_a_load_ends_starts_no_other() {
    for_each_setup(|setup| {
        let cache = setup.cache(500);
        let values = on_threads(4, |thread| {
            Vec::from_iter((0..500).map(|key| cache.get_or_insert_with(&key, || thread)))
        });
        assert!(values.iter().all(|seen| *seen == values[0]));
        assert_eq!(cache.stats().loads, 500);
    });
}

#[test]
fn a_caller_that_arrives_while_the_loaded_value_is_being_weighed_starts_no_other() {
    let (arrive, arrived) = mpsc::channel();
    let cache = Arc::new_cyclic(|cache: &Weak<Weighted>| {
        let cache = cache.clone();
        let weigher = move |_: &usize, _: &usize| {
            let cache = cache.upgrade().unwrap();
            let late = Arc::clone(&cache);
            arrive.send(thread::spawn(move || late.get_or_insert_with(&1, || 0))).unwrap();
            wait_until(|| cache.stats().misses >= 2);
            1
        };
        ShardedLfu::builder(10).weigher(weigher).build()
    });
    assert_eq!(cache.get_or_insert_with(&1, || 7), 7);
    assert_eq!(arrived.recv().unwrap().join().unwrap(), 7);
}

#[test]
fn an_error_reaches_every_waiter_and_is_not_stored() {
    for_each_setup(|setup| {
        let cache: Weighted = setup.cache(10);
        let leader = Task::start(cache.try_get_or_insert_async(&1, paused(Err("down"))));
        let waiter = Task::start(cache.try_get_or_insert_async(&1, unused()));
        thread::scope(|scope| {
            let blocked = scope.spawn(|| cache.try_get_or_insert_with(&1, || Err("its own")));
            wait_until(|| cache.stats().misses == 3);
            let error = leader.finish().unwrap_err();
            assert!(Arc::ptr_eq(&error, &waiter.finish().unwrap_err()));
            assert!(Arc::ptr_eq(&error, &blocked.join().unwrap().unwrap_err()));
        });
        assert_eq!((cache.len(), cache.stats().load_failures), (0, 1));
        assert_eq!(cache.get_or_insert_with(&1, || 7), 7);
    });
}

#[test]
fn a_waiter_that_cannot_return_the_error_runs_its_own_loader() {
    let cache: Weighted = ShardedLfu::new(10);
    let leader = Task::start(cache.try_get_or_insert_async(&1, paused(Err("text"))));
    let other_type = Task::start(cache.try_get_or_insert_async(&1, paused(Err(404))));
    let infallible = Task::start(cache.get_or_insert_async(&1, paused(7)));
    assert_eq!(leader.finish(), Err(Arc::new("text")));
    assert_eq!(other_type.finish(), Err(Arc::new(404)));
    assert_eq!(infallible.finish(), 7);
}

#[test]
fn every_waiter_gets_a_value_that_cannot_stay() {
    let keep: fn(&Weighted) = |_| {};
    let remove: fn(&Weighted) = |cache| _ = cache.compute(1, |_| Compute::Remove);
    for_each_setup(|setup| {
        for (builder, before_landing, after_landing) in [
            (setup.builder(0), keep, keep),
            (setup.builder(10).weigher(|_, _| 11), keep, keep),
            (setup.builder(10).time_to_live(Duration::ZERO), keep, keep),
            (setup.builder(10), remove, keep),
            (setup.builder(10), keep, remove),
        ] {
            let cache = builder.build();
            let leader = Task::start(cache.get_or_insert_async(&1, paused(7)));
            let waiters = [(); 3].map(|()| Task::start(cache.get_or_insert_async(&1, unused())));
            before_landing(&cache);
            assert_eq!(leader.finish(), 7);
            after_landing(&cache);
            assert_eq!((waiters.map(Task::finish), cache.peek(&1)), ([7; 3], None));
        }
    });
}

#[test]
fn loads_never_mix_between_keys_of_one_hash() {
    for_each_setup(|setup| {
        let cache = setup.builder(40).hasher(Constant::default()).build();
        let keys = Vec::from_iter(0..40);
        let start = |key| Task::start(cache.get_or_insert_async(key, paused(*key)));
        let tasks = Vec::from_iter(keys.iter().chain(&keys).map(start));
        cache.remove(&5);
        assert!(tasks.into_iter().map(Task::finish).eq(rounds(40, 2)));
        assert!(
            sorted(&cache).into_iter().eq((0..40).filter(|&key| key != 5).map(|key| (key, key)))
        );
        assert_eq!(cache.stats().loads, 40);
    });
}

#[test]
fn a_load_in_progress_takes_no_room_and_blocks_no_reader() {
    let cache = ShardedLfu::new(2);
    let load = Task::start(cache.get_or_insert_async(&0, paused(7)));
    assert_eq!((cache.get(&0), cache.len(), cache.weight()), (None, 0, 0));
    fill(&cache, 1..100);
    assert_eq!((load.finish(), cache.peek(&0), cache.len()), (7, Some(7), 2));
}

#[test]
fn the_lifetime_of_a_loaded_value_starts_when_it_lands() {
    let (cache, clock, _) = observed(ShardedLfu::builder(10).time_to_live(secs(10)));
    let load = Task::start(cache.get_or_insert_async(&1, paused(7)));
    clock.advance(secs(60));
    assert_eq!((load.finish(), cache.time_left(&1)), (7, Some(secs(10))));
}

#[test]
fn the_futures_are_send_and_may_finish_on_another_thread() {
    let cache = ShardedLfu::<String, u8>::new(10);
    let mut leader = Box::pin(cache.get_or_insert_async("key", paused(7)));
    let mut waiter = Box::pin(cache.try_get_or_insert_async::<_, ()>("key", unused()));
    assert!(block_on(poll_once(&mut leader)).is_none());
    assert!(block_on(poll_once(&mut waiter)).is_none());
    thread::scope(|scope| {
        scope.spawn(|| assert_eq!(block_on(waiter), Ok(7)));
        scope.spawn(|| assert_eq!(block_on(leader), 7));
    });
}
