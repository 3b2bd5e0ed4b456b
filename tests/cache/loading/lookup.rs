//! Loads that reject the present value, borrow their key, or limit their wait.

use std::hash::Hash;
use std::panic;
use std::sync::{Arc, Barrier};
use std::time::Duration;

use rayon::prelude::*;
use sharded_lfu::{Equivalent, ShardedLfu};

use crate::support::*;

const BRIEFLY: Duration = Duration::from_millis(1);

#[test]
fn callers_that_reject_a_value_share_one_load_and_others_are_served_meanwhile() {
    for_each_setup(|setup| {
        let cache: Weighted = setup.cache(10);
        cache.insert(1, 5);
        let reject = || cache.lookup(&1).reload_if(|&value| value == 5);
        let guard = reject().get_or_guard().unwrap_err();
        let waiters = [(); 15].map(|()| Task::start(reject().get_or_guard_async()));
        assert_eq!((guard.current(), cache.get_or_guard(&1).ok()), (Some(5), Some(5)));
        assert!(guard.insert(6));
        assert_eq!(waiters.map(|waiter| waiter.finish().ok()), [Some(6); 15]);
        assert_eq!((reject().get_or_guard().ok(), cache.stats().loads), (Some(6), 1));
    });
}

#[test]
fn a_waiter_takes_the_reloaded_value_even_if_it_would_reject_that_too() {
    let cache: Weighted = ShardedLfu::from_iter([(1, 5)]);
    let reject = || cache.lookup(&1).reload_if(|_| true);
    let guard = reject().get_or_guard().unwrap_err();
    let waiter = Task::start(reject().get_or_guard_async());
    guard.insert(5);
    assert_eq!(waiter.finish().ok(), Some(5));
}

#[test]
fn any_owned_key_loads_by_its_borrowed_form() {
    #[derive(Hash)]
    struct Pair<'a>(&'a str, u32);

    impl Equivalent<(String, u32)> for Pair<'_> {
        fn equivalent(&self, key: &(String, u32)) -> bool {
            (self.0, self.1) == (&key.0, key.1)
        }
    }

    fn load<K: Hash + Eq, Q: Hash + Equivalent<K> + ?Sized>(key: &Q, to_key: fn(&Q) -> K) {
        let cache = ShardedLfu::new(10_000);
        assert!(cache.lookup_by(key, to_key).get_or_guard().unwrap_err().insert(7));
        assert_eq!(cache.lookup_by(key, to_key).get_or_guard().ok(), Some(7));
        assert_eq!(cache.get::<K>(&to_key(key)), Some(7));
    }

    load::<Arc<str>, _>("key", |key| key.into());
    load::<Box<str>, _>("key", |key| key.into());
    load(b"key".as_slice(), axum::body::Bytes::copy_from_slice);
    load(&Pair("tenant", 1), |pair| (pair.0.to_owned(), pair.1));
}

#[test]
fn an_owned_key_that_is_not_the_borrowed_one_is_refused_with_the_reason() {
    let cache = ShardedLfu::<String, u32>::new(10_000);
    let load = || cache.lookup_by("key", str::to_uppercase).get_or_guard().unwrap_err().insert(7);
    let payload = panic::catch_unwind(load).unwrap_err();
    assert!(payload.downcast_ref::<&str>().unwrap().contains("hashes differently"));
    cache.assert_invariants();
}

/// The value, through the cache if no other load of its key holds that up.
fn without_hanging(cache: &Weighted, key: usize, load: impl FnOnce() -> usize) -> usize {
    match cache.lookup(&key).try_get_or_guard_for(BRIEFLY) {
        Ok(Ok(value)) => value,
        Ok(Err(guard)) => {
            let value = load();
            guard.insert(value);
            value
        }
        Err(_) => load(),
    }
}

#[test]
fn a_limited_wait_gives_up_and_leaves_the_load_alone() {
    let cache: Weighted = ShardedLfu::new(10);
    let guard = cache.get_or_guard(&1).unwrap_err();
    for limit in [Duration::ZERO, BRIEFLY] {
        let error = cache.lookup(&1).try_get_or_guard_for(limit).unwrap_err();
        assert_eq!(error.to_string(), "another caller is still loading the key");
    }
    assert!(guard.insert(7));
}

#[test]
fn a_limited_wait_gets_a_value_that_comes_in_time() {
    let cache: Weighted = ShardedLfu::new(10);
    let guard = cache.get_or_guard(&1).unwrap_err();
    std::thread::scope(|scope| {
        let waiter =
            scope.spawn(|| cache.lookup(&1).try_get_or_guard_for(Duration::MAX).unwrap().ok());
        wait_until(|| cache.stats().misses == 2);
        guard.insert(7);
        assert_eq!(waiter.join().unwrap(), Some(7));
    });
}

#[test]
fn inside_the_keys_own_loader_a_limited_wait_gives_up_at_once() {
    let cache: Weighted = ShardedLfu::new(10);
    let nested = || cache.lookup(&1).try_get_or_guard_for(Duration::MAX).is_err().into();
    assert_eq!(cache.get_or_insert_with(&1, nested), 1);
}

#[test]
fn two_loaders_that_need_each_others_key_finish() {
    let (cache, both_loading) = (ShardedLfu::new(10), Barrier::new(2));
    let values = on_threads(2, |key| {
        without_hanging(&cache, key, || {
            both_loading.wait();
            without_hanging(&cache, 1 - key, || 10).min(10) + 1
        })
    });
    assert_eq!(values, [11, 11]);
}

#[test]
fn a_rayon_loader_inside_a_rayon_loop_finishes() {
    let cache: Weighted = ShardedLfu::new(10);
    let sum = |key: usize| (0..2_000).into_par_iter().with_max_len(1).map(|n| n * key).sum();
    let pool = rayon::ThreadPoolBuilder::new().num_threads(4).build().unwrap();
    pool.install(|| {
        (0..200).into_par_iter().with_max_len(1).for_each(|n| {
            assert_eq!(without_hanging(&cache, n % 3, || sum(n % 3)), 1_999_000 * (n % 3));
        });
    });
}
