//! One notice for each value that leaves, with its cause.

use std::sync::{Arc, Mutex, Weak};
use std::time::Duration;
use std::{panic, thread};

use sharded_lfu::RemovalCause::{Evicted, Expired, Rejected, Removed, Replaced};
use sharded_lfu::{Compute, ManualClock, ShardedLfu};

use crate::support::*;

type Case = (fn(&Weighted), &'static [Notice]);

/// What each call reports of a cache of capacity 10 that holds the value 6 under key 1, while the
/// value is live. Once it has expired, its notice must say so whatever the call.
const WAYS_TO_LEAVE: [Case; 16] = [
    (|cache| _ = cache.remove(&1), &[(1, 6, Removed)]),
    (|cache| _ = cache.compute(1, |_| Compute::Remove), &[(1, 6, Removed)]),
    (|cache| _ = cache.pop_lfu(), &[(1, 6, Removed)]),
    (|cache| cache.retain(|_, _| false), &[(1, 6, Removed)]),
    (|cache| cache.clear(), &[(1, 6, Removed)]),
    (|cache| _ = cache.insert(1, 6), &[(1, 6, Replaced)]),
    (|cache| _ = cache.insert(1, 10), &[(1, 6, Replaced)]),
    (|cache| _ = cache.compute(1, |_| Compute::Put(2)), &[(1, 6, Replaced)]),
    (|cache| _ = cache.insert(1, 11), &[(1, 6, Replaced), (1, 11, Rejected)]),
    (|cache| _ = cache.insert_with_ttl(1, 7, Duration::ZERO), &[(1, 6, Replaced), (1, 7, Expired)]),
    (|cache| _ = cache.insert(2, 6), &[(1, 6, Evicted)]),
    (|cache| _ = cache.insert(2, 5), &[(1, 6, Evicted)]),
    (|cache| _ = cache.try_insert(2, 5), &[(1, 6, Evicted)]),
    (|cache| _ = cache.compute(2, |_| Compute::Put(5)), &[(1, 6, Evicted)]),
    (|cache| _ = cache.get_or_insert_with(&2, || 5), &[(1, 6, Evicted)]),
    (|cache| cache.set_capacity(5), &[(1, 6, Evicted)]),
];

fn check_every_way_to_leave(age: Duration, expect: impl Fn(Notice) -> Notice) {
    for_each_setup(|setup| {
        for (number, (leave, expected)) in WAYS_TO_LEAVE.into_iter().enumerate() {
            let (cache, clock, notices) = observed(setup.builder(10).weigher(|_, weight| *weight));
            cache.insert_with_ttl(1, 6, secs(1));
            clock.advance(age);
            leave(&cache);
            let mut heard = notices.take();
            heard.sort_by_key(|&(_, value, _)| value);
            assert_eq!(
                heard,
                Vec::from_iter(expected.iter().copied().map(&expect)),
                "way {number}"
            );
            clock.advance(secs(1));
            assert_eq!((cache.purge_expired(), notices.take()), (0, vec![]), "way {number}");
        }
    });
}

#[test]
fn every_way_that_a_live_value_leaves_gives_one_notice_with_its_cause() {
    check_every_way_to_leave(Duration::ZERO, |notice| notice);
}

#[test]
fn an_expired_value_is_reported_as_expired_whichever_call_meets_it() {
    check_every_way_to_leave(secs(1), |(key, value, cause)| {
        (key, value, if value == 6 { Expired } else { cause })
    });
}

#[test]
fn a_loaded_value_that_is_too_heavy_is_reported() {
    let (cache, _, notices) = observed(ShardedLfu::builder(10).weigher(|_, weight| *weight));
    assert_eq!(cache.get_or_insert_with(&1, || 11), 11);
    assert_eq!(notices.take(), [(1, 11, Rejected)]);
}

#[test]
fn a_value_that_never_entered_or_stays_to_the_end_gives_no_notice() {
    let ends: [fn(Weighted); 2] = [drop, |cache| assert_eq!(cache.into_iter().len(), 1)];
    for end in ends {
        let (cache, _, notices) = observed(ShardedLfu::builder(10).weigher(|_, weight| *weight));
        let beaten = Task::start(cache.get_or_insert_async(&1, paused(2)));
        cache.insert(1, 1);
        assert_eq!(beaten.finish(), 2);
        assert!(cache.try_insert(1, 1).is_err() && cache.try_insert(2, 11).is_err());
        end(cache);
        assert_eq!(notices.take(), []);
    }
}

#[test]
#[cfg_attr(target_family = "wasm", ignore = "needs threads")]
fn a_notice_comes_on_the_calling_thread_before_the_call_returns() {
    let heard_on = Arc::new(Mutex::new(Vec::new()));
    let log = Arc::clone(&heard_on);
    let cache = ShardedLfu::builder(1)
        .removal_listener(move |_, _, _| log.lock().unwrap().push(thread::current().id()))
        .build();
    cache.insert(usize::MAX, 1);
    on_threads(4, |key| {
        cache.insert(key, 1);
        let heard_on = heard_on.lock().unwrap();
        assert_eq!(heard_on.iter().filter(|&&id| id == thread::current().id()).count(), 1);
    });
}

#[test]
fn a_listener_may_write_to_the_cache_and_sees_the_removal_done() {
    for_each_setup(|setup| {
        let cache = Arc::new_cyclic(|cache: &Weak<Weighted>| {
            let cache = cache.clone();
            let put_back_one_less = move |&key: &usize, &value: &usize, _| {
                let cache = cache.upgrade().unwrap();
                assert!(!cache.contains_key(&key));
                if value > 0 {
                    assert_eq!(cache.get_or_insert_with(&key, || value - 1), value - 1);
                }
            };
            setup.builder(1).removal_listener(put_back_one_less).build()
        });
        cache.insert(1, 5);
        // The two keys evict each other until one has run down to 0.
        cache.get_or_insert_with(&2, || 9);
        assert_eq!(sorted(&*cache), [(2, 4)]);
        cache.assert_invariants();
    });
}

#[test]
fn a_listener_that_puts_values_back_does_not_keep_a_sweep_going() {
    let sweeps: [fn(&Weighted); 2] = [|cache| cache.clear(), |cache| cache.retain(|_, _| false)];
    for_each_setup(|setup| {
        for sweep in sweeps {
            let cache = Arc::new_cyclic(|cache: &Weak<Weighted>| {
                let cache = cache.clone();
                let put_back = move |&key: &usize, &value: &usize, _| {
                    cache.upgrade().unwrap().insert(key, value + 1);
                };
                setup.builder(50).removal_listener(put_back).build()
            });
            fill(&cache, 0..50);
            sweep(&cache);
            assert!(sorted(&*cache).into_iter().eq((0..50).map(|key| (key, 2))));
        }
    });
}

#[test]
#[cfg_attr(target_family = "wasm", ignore = "needs unwinding")]
fn a_listener_that_panics_does_not_cut_a_clear_or_a_shrink_short() {
    let sweeps: [fn(&Weighted); 2] = [|cache| cache.clear(), |cache| cache.set_capacity(0)];
    for_each_setup(|setup| {
        for sweep in sweeps {
            let clock = ManualClock::new();
            let quiet_panic = |_: &_, _: &_, _| panic::resume_unwind(Box::new(()));
            let cache =
                setup.builder(200).clock(clock.clone()).removal_listener(quiet_panic).build();
            fill(&cache, 1..200);
            cache.insert_with_ttl(0, 1, secs(1));
            clock.advance(secs(1));
            assert!(panic::catch_unwind(|| sweep(&cache)).is_err());
            assert_eq!(cache.weight(), 0);
            cache.assert_invariants();
        }
    });
}
