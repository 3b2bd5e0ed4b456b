//! Paced refreshes spread out, and back off while their source is down.

use std::time::Duration;

use sharded_lfu::{ManualClock, ShardedLfu};

use crate::support::*;

const AGE: Duration = secs(60);

fn paced(keys: usize) -> (Weighted, ManualClock) {
    let (cache, clock, _) = observed(ShardedLfu::builder(keys).refresh_after(AGE).pace_refreshes());
    fill(&cache, 0..keys);
    (cache, clock)
}

#[test]
fn keys_written_together_reload_over_the_last_quarter_of_their_age() {
    let (cache, clock) = paced(1_000);
    let loads_by_second = Vec::from_iter((1..=60).map(|_| {
        clock.advance(secs(1));
        let before = cache.stats().loads;
        (0..1_000).for_each(|key| _ = cache.get_or_insert_with(&key, || 2));
        cache.stats().loads - before
    }));
    assert!(loads_by_second[..44].iter().all(|&loads| loads == 0), "{loads_by_second:?}");
    assert!(loads_by_second.iter().all(|&loads| loads < 130), "{loads_by_second:?}");
    assert_eq!(loads_by_second.iter().sum::<u64>(), 1_000);
}

#[test]
fn a_source_that_is_down_gets_few_calls_and_is_used_again_once_it_is_back() {
    let failures: [fn(&Weighted, usize); 2] = [
        |cache, key| assert_eq!(cache.try_get_or_insert_with(&key, || Err(())), Ok(1)),
        |cache, key| drop(cache.get_or_guard(&key)),
    ];
    for (keys, most_calls) in [(1, 5), (50, 60)] {
        for fail in failures {
            let (cache, clock) = paced(keys);
            clock.advance(AGE);
            for key in rounds(keys, 10_000 / keys) {
                fail(&cache, key);
                clock.advance(Duration::from_millis(1));
            }
            assert!((3..=most_calls).contains(&cache.stats().loads), "{:?}", cache.stats());
            clock.advance(secs(30));
            assert!((0..keys).all(|key| cache.get_or_insert_with(&key, || 2) == 2));
        }
    }
}

#[test]
fn a_success_resets_the_pause() {
    let (cache, clock) = paced(1);
    for _ in 0..10 {
        clock.advance(AGE);
        _ = cache.try_get_or_insert_with(&0, || Err(()));
    }
    clock.advance(AGE);
    assert_eq!(cache.get_or_insert_with(&0, || 2), 2);
    clock.advance(AGE);
    assert_eq!(cache.try_get_or_insert_with(&0, || Err(())), Ok(2));
    clock.advance(secs(1));
    assert_eq!(cache.get_or_insert_with(&0, || 3), 3);
}
