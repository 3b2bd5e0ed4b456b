//! Under `Admission::Earned`, a heavy entry has to show some use before it displaces many others.

use fastrand::Rng;
use sharded_lfu::RemovalCause::{Rejected, Replaced};
use sharded_lfu::{Admission, Builder, Compute, InsertError, ManualClock};

use crate::support::*;

const CAPACITY: usize = 1_000_000;
const HOT: usize = 900;
const HEAVY_KEY: usize = 5_000;
const HEAVY: usize = 900_000;

fn earned(setup: Setup) -> Builder<usize, usize> {
    setup.builder(CAPACITY).weigher(|_, weight| *weight).admission(Admission::Earned)
}

/// Nine tenths full of keys in use.
fn warm(builder: Builder<usize, usize>) -> (Weighted, ManualClock, Notices) {
    let (cache, clock, notices) = observed(builder);
    request_weighing(&cache, rounds(HOT, 3), 1_000);
    (cache, clock, notices)
}

#[test]
fn a_heavy_value_that_is_loaded_once_reaches_its_caller_and_evicts_nothing() {
    for_each_setup(|setup| {
        let (cache, _, notices) = warm(earned(setup));
        assert_eq!(cache.get_or_insert_with(&HEAVY_KEY, || HEAVY), HEAVY);
        assert_eq!((count_present(&cache, 0..HOT), cache.len()), (HOT, HOT));
        assert_eq!(notices.take(), [(HEAVY_KEY, HEAVY, Rejected)]);
        assert_eq!((cache.stats().rejections, cache.stats().inserts), (1, HOT as u64));
        cache.assert_invariants();
    });
}

#[test]
fn by_default_the_same_value_is_stored() {
    for_each_setup(|setup| {
        let (cache, ..) = warm(earned(setup).admission(Admission::default()));
        cache.insert(HEAVY_KEY, HEAVY);
        assert_eq!(cache.get(&HEAVY_KEY), Some(HEAVY));
    });
}

#[test]
fn a_declined_value_leaves_no_stale_one() {
    let writes: [fn(&Weighted) -> Option<usize>; 3] = [
        |cache| cache.insert(0, HEAVY),
        |cache| cache.insert_with_ttl(0, HEAVY, secs(5)),
        |cache| cache.compute(0, |_| Compute::Put(HEAVY)),
    ];
    for_each_setup(|setup| {
        for write in writes {
            let (cache, _, notices) = warm(earned(setup));
            assert_eq!((write(&cache), cache.get(&0)), (Some(1_000), None));
            assert_eq!(notices.take(), [(0, 1_000, Replaced), (0, HEAVY, Rejected)]);
            cache.assert_invariants();
        }
    });
}

#[test]
fn try_insert_hands_a_declined_value_back() {
    for_each_setup(|setup| {
        let (cache, _, notices) = warm(earned(setup));
        let declined = InsertError::Declined { key: HEAVY_KEY, value: HEAVY };
        assert_eq!(cache.try_insert(HEAVY_KEY, HEAVY), Err(declined));
        assert_eq!((notices.take(), cache.stats().rejections), (vec![], 1));
    });
}

#[test]
fn a_key_that_keeps_coming_gets_in_and_sooner_the_less_it_needs() {
    for_each_setup(|setup| {
        let misses = [105_000, 150_000, 400_000, CAPACITY].map(|weight| {
            let (cache, ..) = warm(earned(setup));
            20 - request_weighing(&cache, [HEAVY_KEY; 20], weight)
        });
        assert_eq!(misses, [1, 3, 6, 10]);
    });
}

#[test]
fn a_popular_key_may_grow() {
    for_each_setup(|setup| {
        let (cache, ..) = warm(earned(setup));
        request(&cache, [0; 10]);
        cache.insert(0, HEAVY);
        assert_eq!(cache.get(&0), Some(HEAVY));
    });
}

#[test]
fn expired_entries_are_no_reason_to_decline() {
    for_each_setup(|setup| {
        let (cache, clock, _) = warm(earned(setup).time_to_live(secs(5)));
        clock.advance(secs(5));
        cache.insert(HEAVY_KEY, HEAVY);
        assert_eq!(cache.get(&HEAVY_KEY), Some(HEAVY));
    });
}

#[test]
fn entries_of_like_weight_are_never_declined_however_few_fit() {
    for_each_setup(|setup| {
        for typical in [CAPACITY / 3, CAPACITY / 50, CAPACITY / 500] {
            let (cache, mut rng) = (earned(setup).build(), Rng::with_seed(1));
            (0..1_000).for_each(|key| _ = cache.insert(key, rng.usize(typical / 2..typical * 2)));
            assert_eq!(cache.stats().rejections, 0);
        }
    });
}

#[test]
fn a_try_insert_that_is_declined_lets_the_keys_load_land() {
    for_each_setup(|setup| {
        let (cache, ..) = warm(earned(setup));
        let guard = cache.get_or_guard(&HEAVY_KEY).unwrap_err();
        assert!(matches!(cache.try_insert(HEAVY_KEY, HEAVY), Err(InsertError::Declined { .. })));
        assert_eq!((guard.insert(1), cache.peek(&HEAVY_KEY)), (true, Some(1)));
    });
}
