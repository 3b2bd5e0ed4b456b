//! The statistics, the policy and the time to idle see the hits that a thread has not reported.

#![cfg(not(target_family = "wasm"))]

use std::sync::Barrier;
use std::time::Duration;

use fastrand::Rng;
use sharded_lfu::{DefaultHashBuilder, Policy, ShardedLfu, TieBreak};

use super::{beside_idle_thread, heat, on_ended_thread, read};
use crate::support::*;

const EXACT: Policy = Policy::Exact(TieBreak::Oldest);

fn exact(shards: usize, capacity: usize) -> Weighted {
    Setup::new(EXACT, shards).builder(capacity).thread_local_reads().build()
}

#[test]
fn every_view_of_the_counts_has_the_hits_of_idle_and_ended_threads() {
    let checks: [fn(&Weighted); 6] = [
        |cache| assert_eq!(cache.stats().hits, 520),
        |cache| assert_eq!(cache.frequency(&1), Some(501)),
        |cache| assert_eq!(cache.hottest(1), [(1, 1, 501)]),
        |cache| assert_eq!(cache.peek_lfu(), Some((2, 1))),
        |cache| assert_eq!(cache.pop_lfu(), Some((2, 1))),
        |cache| {
            cache.set_capacity(1);
            assert!(cache.contains_key(&1));
        },
    ];
    for check in checks {
        let [idle, ended] = [(); 2].map(|()| {
            let cache = exact(3, 10);
            fill(&cache, [1, 2]);
            (0..20).for_each(|_| _ = cache.read(&2, |_| ()));
            cache
        });
        beside_idle_thread(|| read(&idle, 1, 500), || check(&idle));
        on_ended_thread(|| read(&ended, 1, 500));
        check(&ended);
    }
}

#[test]
fn the_exact_policy_evicts_by_counts_that_include_unreported_hits() {
    for seed in 0..20 {
        let (cache, mut keys) = (exact(1, 100), Vec::from_iter(0..100));
        fill(&cache, 0..100);
        Rng::with_seed(seed).shuffle(&mut keys);
        let read_each = |keys: &[usize]| keys.iter().for_each(|&key| read(&cache, key, 130 - key));
        on_ended_thread(|| read_each(&keys[..50]));
        beside_idle_thread(|| read_each(&keys[50..]), || fill(&cache, [100]));
        assert_eq!(count_present(&cache, 0..99), 99, "seed {seed}");
    }
}

#[test]
fn a_key_that_an_ended_thread_read_last_outlasts_the_others_under_every_policy() {
    for policy in POLICIES {
        let cache = Setup::new(policy, 1).builder(10).thread_local_reads().build();
        fill(&cache, 0..10);
        on_ended_thread(|| {
            heat(&cache, 0);
            rounds(10, 14).for_each(|key| _ = cache.read(&key, |_| ()));
            read(&cache, 0, 500);
        });
        fill(&cache, 10..15);
        assert!(cache.contains_key(&0), "{policy:?}");
    }
}

#[test]
fn an_entry_does_not_inherit_the_uses_of_one_that_has_expired() {
    let builder = ShardedLfu::builder(10).policy(EXACT).thread_local_reads();
    let (cache, clock, _) = observed(builder.time_to_live(secs(1)));
    fill(&cache, [1]);
    on_ended_thread(|| heat(&cache, 1));
    clock.advance(secs(1));
    fill(&cache, [1]);
    assert_eq!(cache.frequency(&1), Some(1));
}

#[test]
fn no_hit_is_lost_or_doubled_among_more_threads_than_readers() {
    const THREADS: usize = 150;
    let (cache, all_read) = (exact(4, 100), Barrier::new(THREADS));
    fill(&cache, 0..4);
    let mut seen = 0;
    let watch = || {
        let (hits, _) = (cache.stats().hits, cache.hottest(1));
        assert!(std::mem::replace(&mut seen, hits) <= hits, "the count of hits fell");
    };
    let work = |_| {
        rounds(4, 500).for_each(|key| read(&cache, key, 1));
        all_read.wait();
    };
    while_repeating(watch, || on_threads(THREADS, work));
    assert_eq!(cache.stats().hits as usize, THREADS * 2_000);
    assert!((0..4).all(|key| cache.frequency(&key) == Some(THREADS as u64 * 500 + 1)));
}

#[test]
fn the_time_to_idle_runs_from_the_last_hit_of_a_thread_that_has_ended() {
    for pause in [Duration::from_millis(1), secs(1), secs(9), secs(159)] {
        let builder = ShardedLfu::builder(10).thread_local_reads();
        let (cache, clock, _) = observed(builder.time_to_idle(secs(160)));
        fill(&cache, [1]);
        on_ended_thread(|| {
            heat(&cache, 1);
            clock.advance(pause);
            heat(&cache, 1);
        });
        clock.advance(secs(160) - NANOSECOND);
        assert!(cache.contains_key(&1));
        clock.advance(NANOSECOND);
        assert_eq!(cache.get(&1), None);
    }
}

#[test]
fn the_hit_ratio_is_that_of_a_cache_without_copies() {
    for policy in POLICIES {
        let [plain, copying] = [false, true].map(|copies| {
            let builder = ShardedLfu::builder(500).hasher(DefaultHashBuilder::with_seed(1));
            let builder = if copies { builder.thread_local_reads() } else { builder };
            let mut rng = Rng::with_seed(1);
            let key = |step: usize| step / 50_000 * 50_000 + 10_000_f64.powf(rng.f64()) as usize;
            request(&builder.policy(policy).build(), (0..150_000).map(key))
        });
        assert!(copying + 750 > plain, "{policy:?}: {copying} against {plain}");
    }
}
