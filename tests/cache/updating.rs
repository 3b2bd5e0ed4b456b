//! Changing a value and not its lifetime, or a lifetime and not its value.

use sharded_lfu::RemovalCause::Expired;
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
