//! How expired entries give back their room.

use std::time::Duration;

use fastrand::Rng;
use sharded_lfu::RemovalCause::Expired;
use sharded_lfu::{Clock, ShardedLfu};

use crate::support::*;

#[test]
fn an_expired_hot_entry_goes_before_a_live_cold_one() {
    for_each_setup(|setup| {
        for capacity in [2, 100] {
            let (cache, clock, notices) = observed(setup.builder(capacity));
            fill(&cache, 1..capacity);
            cache.insert_with_ttl(0, 1, secs(5));
            request(&cache, [0; 20]);
            clock.advance(secs(5));
            cache.insert(capacity, 1);
            assert_eq!(notices.take(), [(0, 1, Expired)]);
        }
    });
}

#[test]
fn a_heavy_insert_and_a_shrink_take_expired_entries_first() {
    let needs_half: [fn(&Weighted); 3] = [
        |cache| _ = cache.insert(5_000, 500),
        |cache| _ = cache.insert(0, 501),
        |cache| cache.set_capacity(500),
    ];
    for_each_setup(|setup| {
        for make_room in needs_half {
            let (cache, clock, _) = observed(setup.builder(1_000).weigher(|_, weight| *weight));
            fill(&cache, 0..500);
            (500..1_000).for_each(|key| _ = cache.insert_with_ttl(key, 1, secs(5)));
            request(&cache, 500..1_000);
            clock.advance(secs(5));
            make_room(&cache);
            assert_eq!((count_present(&cache, 0..500), cache.stats().evictions), (500, 0));
            cache.assert_invariants();
        }
    });
}

#[test]
fn writes_to_one_key_reclaim_every_shard_a_few_entries_at_a_time() {
    for_each_setup(|setup| {
        let (cache, clock, notices) = observed(setup.builder(usize::MAX).time_to_live(secs(5)));
        fill(&cache, 1..=500);
        clock.advance(secs(86_400 * 365));
        for _ in 0..2_500 {
            cache.insert(0, 1);
            assert!(notices.take().len() <= 16, "one write did a sweep");
        }
        assert_eq!((cache.len(), cache.stats().expirations), (1, 500));
    });
}

#[test]
fn a_stream_of_short_lived_entries_does_not_pile_up() {
    for_each_setup(|setup| {
        let ((cache, clock, _), mut rng) = (observed(setup.builder(usize::MAX)), Rng::with_seed(1));
        for key in 0..4_000 {
            cache.insert_with_ttl(key, 1, Duration::from_millis(rng.u64(..200)));
            clock.advance(Duration::from_millis(1));
        }
        let live = cache.iter().count();
        assert!(cache.len() < 2 * live, "{} entries for {live} live ones", cache.len());
    });
}

#[test]
fn purging_takes_exactly_what_is_due_at_every_scale_of_time() {
    for_each_setup(|setup| {
        let ((cache, clock, notices), mut rng) = (observed(setup.builder(400)), Rng::with_seed(2));
        let mut deadlines = Vec::new();
        for key in 0..400 {
            let nanos = rng.u128(1..=1 << (key % 94));
            let ttl = Duration::new((nanos / 1_000_000_000) as u64, (nanos % 1_000_000_000) as u32);
            cache.insert_with_ttl(key, 1, ttl);
            deadlines.push((ttl, key));
        }
        for due in sorted(deadlines).chunk_by(|a, b| a.0 == b.0) {
            clock.advance(due[0].0 - clock.now() - NANOSECOND);
            assert_eq!(cache.purge_expired(), 0);
            clock.advance(NANOSECOND);
            assert_eq!(cache.purge_expired(), due.len());
            let purged = sorted(notices.take().into_iter().map(|(key, ..)| key));
            assert!(purged.iter().eq(due.iter().map(|(_, key)| key)));
        }
        assert_empty_and_refillable(&cache);
    });
}

#[test]
fn purging_finds_the_idle_entries_among_thousands_in_use() {
    let (cache, clock, _) = observed(ShardedLfu::builder(9_000).shards(1).time_to_idle(secs(10)));
    fill(&cache, 0..9_000);
    clock.advance(secs(9));
    request(&cache, 0..6_000);
    clock.advance(secs(9));
    assert_eq!((cache.purge_expired(), count_present(&cache, 0..6_000)), (3_000, 6_000));
    cache.assert_invariants();
    clock.advance(secs(1));
    assert_eq!(cache.purge_expired(), 6_000);
}

#[test]
#[cfg_attr(target_family = "wasm", ignore = "needs threads")]
fn threads_that_purge_together_take_each_entry_once() {
    for_each_setup(|setup| {
        let (cache, clock, notices) = observed(setup.builder(1_000).time_to_live(secs(1)));
        fill(&cache, 0..1_000);
        clock.advance(secs(1));
        assert_eq!(on_threads(4, |_| cache.purge_expired()).iter().sum::<usize>(), 1_000);
        assert!(sorted(notices.take().into_iter().map(|(key, ..)| key)).into_iter().eq(0..1_000));
        assert_empty_and_refillable(&cache);
    });
}

#[test]
fn reads_alone_reclaim_every_shard_a_few_entries_at_a_time() {
    let reads: [fn(&Weighted); 4] = [
        |cache| assert_eq!(cache.get(&0), Some(1)),
        |cache| assert_eq!(cache.get(&usize::MAX), None),
        |cache| assert_eq!(cache.get_or_insert_with(&0, || 0), 1),
        |cache| assert_eq!(cache.get_or_guard(&0).ok(), Some(1)),
    ];
    for_each_setup(|setup| {
        for read in reads {
            let (cache, clock, notices) = observed(setup.builder(usize::MAX));
            fill(&cache, [0]);
            (1..=1_000).for_each(|key| _ = cache.insert_with_ttl(key, 1, secs(60)));
            clock.advance(secs(3_600));
            for _ in 0..400 {
                read(&cache);
                assert!(notices.take().len() <= 4, "one read did a sweep");
            }
            assert_eq!(cache.len(), 1);
            cache.assert_invariants();
        }
    });
}

#[test]
fn a_read_inside_a_load_does_not_report_the_key_that_is_being_loaded() {
    for_each_setup(|setup| {
        let (cache, clock, notices) = observed(setup.builder(10));
        fill(&cache, [1]);
        cache.insert_with_ttl(2, 1, secs(1));
        clock.advance(secs(60));
        // A listener that reloaded key 2 now would wait for this very load.
        cache.get_or_insert_with(&2, || {
            assert_eq!((cache.get(&1), notices.take()), (Some(1), vec![]));
            7
        });
        assert_eq!(notices.take(), [(2, 1, Expired)]);
    });
}
