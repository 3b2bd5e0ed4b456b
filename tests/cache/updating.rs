//! Changing a value and not its lifetime, or a lifetime and not its value.

use std::panic::{self, AssertUnwindSafe};

use sharded_lfu::RemovalCause::{Evicted, Expired, Rejected, Removed};
use sharded_lfu::{Compute, ShardedLfu};

use crate::support::*;

fn increment(cache: &Weighted) {
    cache.compute(1, |count| Compute::Update(count.map_or(1, |count| count + 1)));
}

#[test]
fn an_updated_counter_expires_with_its_first_value() {
    for_each_setup(|setup| {
        // The value is its own weight, so each update needs more room too.
        let builder = || setup.builder(10).weigher(|_, weight| *weight);
        for builder in
            [builder().time_to_live(secs(60)), builder().expire_after(|_, _| Some(secs(60)))]
        {
            let (cache, clock, _) = observed(builder);
            let counts = [(); 8].map(|()| {
                increment(&cache);
                let count = cache.get(&1).unwrap();
                clock.advance(secs(10));
                count
            });
            assert_eq!(counts, [1, 2, 3, 4, 5, 6, 1, 2]);
            cache.assert_invariants();
        }
    });
}

#[test]
fn an_update_restarts_the_time_to_idle_and_not_the_age_for_a_refresh() {
    let builder = ShardedLfu::builder(10).time_to_idle(secs(10)).refresh_after(secs(20));
    let (cache, clock, _) = observed(builder.time_to_live(secs(25)));
    let left = [(); 3].map(|()| {
        increment(&cache);
        let left = cache.time_left(&1).unwrap().as_secs();
        clock.advance(secs(8));
        left
    });
    assert_eq!((left, cache.get_or_insert_with(&1, || 0)), ([10, 10, 9], 0));
}

#[test]
fn set_ttl_shortens_and_lengthens_a_lifetime_in_place() {
    for_each_setup(|setup| {
        let (cache, clock, notices) = observed(setup.builder(10).time_to_live(secs(60)));
        fill(&cache, [1, 2]);
        assert_eq!(
            [(1, 5), (2, 500), (3, 5)].map(|(key, ttl)| cache.set_ttl(&key, secs(ttl))),
            [true, true, false]
        );
        assert_eq!((cache.frequency(&1), cache.stats().inserts), (Some(1), 2));
        cache.assert_invariants();
        clock.advance(secs(5));
        assert!(!cache.set_ttl(&1, secs(60)), "an expired value came back");
        clock.advance(secs(400));
        assert_eq!((cache.get(&2), notices.take()), (Some(1), vec![(1, 1, Expired)]));
    });
}

#[test]
fn set_ttl_works_on_a_cache_without_lifetimes() {
    let (cache, ..) = observed(ShardedLfu::builder(10));
    fill(&cache, [1, 2]);
    assert!(cache.set_ttl(&1, secs(0)));
    assert_eq!((cache.get(&1), cache.get(&2)), (None, Some(1)));
}

#[test]
fn update_changes_a_value_that_cannot_be_cloned_and_counts_a_use() {
    struct List(Vec<u8>);

    for_each_setup(|setup| {
        let cache = setup.cache(10);
        cache.insert("ada".to_owned(), List(vec![1]));
        let push = |list: &mut List| {
            list.0.push(8);
            list.0.len()
        };
        assert_eq!((cache.update("ada", push), cache.update("bob", push)), (Some(2), None));
        assert_eq!((cache.frequency("ada"), cache.len()), (Some(2), 1));
        assert_eq!(cache.remove("ada").unwrap().0, [1, 8]);
    });
}

#[test]
fn update_weighs_the_entry_again_and_evicts_only_others() {
    for_each_setup(|setup| {
        let (cache, _, notices) = observed(setup.builder(10).weigher(|_, weight| *weight));
        fill(&cache, 0..8);
        cache.update(&0, |weight| *weight = 3);
        assert_eq!((cache.weight(), notices.take()), (10, vec![]));
        cache.update(&0, |weight| *weight = 10);
        assert_eq!(sorted(notices.take().iter().map(|it| it.0)), Vec::from_iter(1..8));
        assert_eq!((cache.peek(&0), cache.stats().evictions), (Some(10), 7));
        cache.update(&0, |weight| *weight = 2);
        cache.insert(1, 8);
        assert_eq!((cache.weight(), notices.take()), (10, vec![]));
        cache.update(&0, |weight| *weight = 3);
        assert_eq!(notices.take(), [(1, 8, Evicted)]);
        cache.assert_invariants();
    });
}

#[test]
fn a_value_that_outgrows_the_cache_in_place_is_rejected() {
    for_each_setup(|setup| {
        let (cache, _, notices) = observed(setup.builder(10).weigher(|_, weight| *weight));
        fill(&cache, [1, 2]);
        assert_eq!(cache.update(&1, |weight| *weight = 11), Some(()));
        assert_eq!((sorted(&cache), notices.take()), (vec![(2, 1)], vec![(1, 11, Rejected)]));
    });
}

#[test]
fn update_keeps_the_lifetime_even_of_a_value_that_grows() {
    let builder = ShardedLfu::builder(10).weigher(|_, weight| *weight);
    let (cache, clock, _) = observed(builder.time_to_live(secs(60)));
    cache.insert(1, 1);
    clock.advance(secs(20));
    cache.update(&1, |weight| *weight = 5);
    assert_eq!(cache.time_left(&1), Some(secs(40)));
    clock.advance(secs(40));
    assert_eq!(cache.update(&1, |_| panic!("an expired value was shown")), None::<()>);
}

#[test]
fn update_beats_a_reload_and_reaches_a_reader() {
    let cache: Weighted = ShardedLfu::from_iter([(1, 1)]);
    let mut reader = cache.reader();
    (0..100).for_each(|_| assert_eq!(reader.get(&1), Some(1)));
    let guard = cache.lookup(&1).reload_if(|_| true).get_or_guard().unwrap_err();
    cache.update(&1, |value| *value = 2);
    assert_eq!((reader.get(&1), guard.insert(3), cache.get(&1)), (Some(2), false, Some(2)));
}

#[test]
#[cfg_attr(target_family = "wasm", ignore = "needs unwinding")]
fn a_panic_in_update_keeps_the_value_unless_it_cannot_be_weighed() {
    const UNWEIGHABLE: usize = 9;
    let quiet_panic = || -> usize { panic::resume_unwind(Box::new(())) };
    let weigh = move |_: &_, &it: &usize| if it == UNWEIGHABLE { quiet_panic() } else { it };
    let (cache, _, notices) = observed(ShardedLfu::builder(10).weigher(weigh));
    let panics = |change: &dyn Fn(&mut usize)| {
        panic::catch_unwind(AssertUnwindSafe(|| cache.update(&1, change))).is_err()
    };
    cache.insert(1, 1);
    assert!(panics(&|weight| {
        *weight = 4;
        quiet_panic();
    }));
    assert_eq!((cache.peek(&1), cache.weight()), (Some(4), 4));
    assert!(panics(&|weight| *weight = UNWEIGHABLE));
    assert_eq!(notices.take(), [(1, UNWEIGHABLE, Removed)]);
    assert_empty_and_refillable(&cache);
}
