//! A pinned entry is never evicted, but it counts in the capacity, and can expire or be removed.

use sharded_lfu::RemovalCause::{Evicted, Expired, Rejected, Replaced};
use sharded_lfu::{Admission, Compute, InsertError, ManualClock, ShardedLfu};

use crate::support::*;

fn weighted(setup: Setup, capacity: usize) -> (Weighted, ManualClock, Notices) {
    observed(setup.builder(capacity).weigher(|_, weight| *weight))
}

fn fill_pinned(cache: &Weighted, keys: impl IntoIterator<Item = usize>) {
    keys.into_iter().for_each(|key| cache.insert_pinned(key, 1).unwrap());
}

#[test]
fn pinned_entries_outlast_keys_that_are_used_far_more() {
    for_each_setup(|setup| {
        let cache = setup.cache(100);
        fill_pinned(&cache, 0..45);
        fill(&cache, 45..90);
        assert!((45..90).all(|key| cache.pin(&key)));
        request(&cache, (1_000..1_200).flat_map(|key| [key; 4]));
        assert_eq!((count_present(&cache, 0..90), cache.len()), (90, 100));
        cache.assert_invariants();
    });
}

#[test]
fn pins_do_not_add_up_and_count_no_use() {
    for_each_setup(|setup| {
        let cache = setup.cache(1);
        assert_eq!((cache.pin(&1), cache.unpin(&1)), (false, false));
        cache.insert(1, 1);
        assert_eq!([cache.unpin(&1), cache.pin(&1), cache.pin(&1)], [false, true, true]);
        assert_eq!([cache.unpin(&1), cache.unpin(&1)], [true, false]);
        assert_eq!(cache.frequency(&1), Some(1));
        cache.insert(2, 1);
        assert_eq!(sorted(&cache), [(2, 1)]);
    });
}

#[test]
fn uses_are_counted_while_an_entry_is_pinned() {
    for_each_setup(|setup| {
        let cache = setup.cache(10);
        fill_pinned(&cache, [0]);
        request(&cache, rounds(1, 4));
        assert_eq!((cache.frequency(&0), cache.hottest(1)), (Some(5), vec![(0, 1, 5)]));
        cache.unpin(&0);
        assert_eq!(cache.frequency(&0), Some(5));
    });
}

#[test]
fn a_write_that_does_not_fit_beside_the_pins_is_rejected_and_evicts_nothing() {
    for_each_setup(|setup| {
        let (cache, _, notices) = weighted(setup, 10);
        cache.insert_pinned(0, 7).unwrap();
        fill(&cache, 1..4);
        assert_eq!(cache.insert_pinned(4, 4), Err(InsertError::CrowdedOut { key: 4, value: 4 }));
        assert_eq!(cache.try_insert(4, 4), Err(InsertError::CrowdedOut { key: 4, value: 4 }));
        assert_eq!(cache.insert_pinned(4, 11), Err(InsertError::TooHeavy { key: 4, value: 11 }));
        assert_eq!((cache.insert(5, 4), cache.get_or_insert_with(&6, || 4)), (None, 4));
        assert_eq!(notices.take(), [(5, 4, Rejected), (6, 4, Rejected)]);
        assert_eq!((cache.len(), cache.stats().rejections), (4, 5));

        cache.insert(7, 3);
        assert_eq!(sorted(&cache), [(0, 7), (7, 3)]);
    });
}

#[test]
fn a_rejected_insert_pinned_removes_the_old_value() {
    for_each_setup(|setup| {
        let (cache, _, notices) = weighted(setup, 10);
        fill_pinned(&cache, [0, 1]);
        assert_eq!(cache.insert_pinned(1, 10), Err(InsertError::CrowdedOut { key: 1, value: 10 }));
        assert_eq!((sorted(&cache), notices.take()), (vec![(0, 1)], vec![(1, 1, Replaced)]));
        cache.assert_invariants();
    });
}

#[test]
fn a_pin_stays_through_a_new_value_and_goes_with_its_entry() {
    let writes: [fn(&Weighted); 4] = [
        |cache| _ = cache.insert(0, 4),
        |cache| _ = cache.compute(0, |_| Compute::Update(4)),
        |cache| _ = cache.update(&0, |weight| *weight = 4),
        |cache| _ = cache.lookup(&0).reload_if(|_| true).get_or_guard().unwrap_err().insert(4),
    ];
    for_each_setup(|setup| {
        for write in writes {
            let cache = setup.weighted(4);
            fill_pinned(&cache, [0]);
            write(&cache);
            cache.insert(1, 1);
            assert_eq!(sorted(&cache), [(0, 4)]);
            assert_eq!((cache.remove(&0), cache.insert(0, 1)), (Some(4), None));
            assert!(!cache.unpin(&0));
        }
    });
}

#[test]
fn a_pinned_entry_expires_and_leaves_its_room_to_the_next_write() {
    for_each_setup(|setup| {
        let (cache, clock, notices) = observed(setup.builder(1).time_to_live(secs(5)));
        fill_pinned(&cache, [0]);
        clock.advance(secs(5));
        assert_eq!(cache.insert_pinned(1, 1), Ok(()));
        assert_eq!((cache.pin(&0), notices.take()), (false, vec![(0, 1, Expired)]));
    });
}

#[test]
fn pop_lfu_passes_over_pinned_entries_and_sweeps_do_not() {
    for_each_setup(|setup| {
        let cache = setup.cache(10);
        fill_pinned(&cache, 0..4);
        request(&cache, [4; 5]);
        assert_eq!(
            [cache.pop_lfu(), cache.peek_lfu(), cache.pop_lfu()],
            [Some((4, 1)), None, None]
        );
        cache.retain(|&key, _| key < 2);
        assert_eq!(sorted(&cache), [(0, 1), (1, 1)]);
        cache.clear();
        assert_empty_and_refillable(&cache);
    });
}

#[test]
fn a_pinned_entry_need_not_earn_its_room() {
    let builder = ShardedLfu::builder(100).weigher(|_, weight| *weight);
    let cache: Weighted = builder.admission(Admission::Earned).build();
    request(&cache, rounds(100, 3));
    assert_eq!(cache.try_insert(500, 90), Err(InsertError::Declined { key: 500, value: 90 }));
    assert_eq!(cache.insert_pinned(501, 90), Ok(()));
    cache.insert(501, 100);
    assert_eq!(sorted(&cache), [(501, 100)]);
}

#[test]
fn a_lowered_capacity_stops_at_the_pins_and_falls_as_they_go() {
    let releases: [fn(&Weighted, usize); 5] = [
        |cache, key| _ = cache.unpin(&key),
        |cache, key| _ = cache.remove(&key),
        |cache, key| _ = cache.compute(key, |_| Compute::Remove),
        |cache, key| cache.retain_keys(|&other| other != key),
        // The rejected value takes the pinned one with it.
        |cache, key| _ = cache.insert(key, 100),
    ];
    for_each_setup(|setup| {
        for release in releases {
            let cache = setup.weighted(10);
            fill_pinned(&cache, 0..4);
            fill(&cache, 4..10);
            cache.set_capacity(2);
            assert_eq!((cache.capacity(), cache.len(), count_present(&cache, 0..4)), (4, 4, 4));
            let capacities = [0, 1, 2].map(|key| {
                release(&cache, key);
                cache.assert_invariants();
                cache.capacity()
            });
            assert_eq!(capacities, [3, 2, 2]);
        }
    });
}

#[test]
fn a_capacity_that_goes_on_falling_takes_expired_entries_before_live_ones() {
    for_each_setup(|setup| {
        let (cache, clock, notices) = weighted(setup, 40);
        fill_pinned(&cache, 0..40);
        assert!((1..40).all(|key| cache.set_ttl(&key, secs(1))));
        cache.set_capacity(1);
        clock.advance(secs(1));
        assert!(cache.unpin(&0));
        assert_eq!((cache.capacity(), sorted(&cache)), (1, vec![(0, 1)]));
        assert!(notices.take().iter().all(|&(.., cause)| cause != Evicted));
    });
}

#[test]
fn raising_a_capacity_that_pins_held_up_evicts_nothing() {
    for_each_setup(|setup| {
        let (cache, ..) = weighted(setup, 4);
        cache.insert_pinned(0, 4).unwrap();
        cache.set_capacity(1);
        cache.set_capacity(10);
        assert!(cache.unpin(&0));
        assert_eq!((cache.capacity(), sorted(&cache)), (10, vec![(0, 4)]));
    });
}

#[test]
fn a_held_up_capacity_falls_however_the_pinned_weight_goes() {
    let ways: [fn(&Weighted, &ManualClock); 5] = [
        |cache, _| _ = cache.update(&0, |weight| *weight = 1),
        |cache, _| _ = cache.insert(0, 1),
        |cache, _| _ = futures_lite::future::block_on(cache.lookup(&0).guard_async()).insert(1),
        |cache, _| _ = futures_lite::future::block_on(cache.lookup(&0).guard_async()).remove(),
        |cache, clock| {
            cache.set_ttl(&0, secs(1));
            clock.advance(secs(10));
        },
    ];
    for_each_setup(|setup| {
        for (number, way) in ways.into_iter().enumerate() {
            let (cache, clock, _) = weighted(setup, 1_000);
            cache.insert_pinned(0, 1_000).unwrap();
            cache.set_capacity(50);
            way(&cache, &clock);
            (1..100).for_each(|key| _ = cache.get_or_insert_with(&key, || 1));
            assert_eq!((cache.capacity(), cache.weight()), (50, 50), "way {number}");
        }
    });
}
