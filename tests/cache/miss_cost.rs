//! With `miss_cost`, the cache keeps what is expensive to load again.

use fastrand::Rng;
use sharded_lfu::{Builder, DefaultHashBuilder, Policy};

use crate::support::*;

const KEYS: u32 = 10_000;

/// One key in ten costs 100 times more, however popular or heavy it is.
fn cost_of(key: usize) -> u64 {
    if key % 10 == 3 { 100 } else { 1 }
}

fn builder(setup: Setup, capacity: usize) -> Builder<usize, usize> {
    setup.builder(capacity).hasher(DefaultHashBuilder::with_seed(0))
}

/// Replays keys whose popularity falls with their number, and adds up the cost of the misses.
fn cost_of_misses(builder: Builder<usize, usize>) -> u64 {
    let (cache, mut rng) = (builder.build(), Rng::with_seed(1));
    let keys = (0..20_000).map(|_| f64::from(KEYS).powf(rng.f64()) as usize);
    let missed = keys.filter(|&key| request_weighing(&cache, [key], 1 << (key % 7)) == 0);
    let cost = missed.map(cost_of).sum();
    cache.assert_invariants();
    cost
}

fn assert_cuts_the_cost_by(percent: u64, builder: impl Fn(Setup) -> Builder<usize, usize>) {
    for_each_shard_count(Policy::Adaptive, |setup| {
        let without = cost_of_misses(builder(setup));
        let with = cost_of_misses(builder(setup).miss_cost(|&key, _| cost_of(key)));
        assert!(with * 100 <= without * (100 - percent), "{with} with costs, {without} without");
    });
}

#[test]
fn it_cuts_the_total_cost_of_misses() {
    assert_cuts_the_cost_by(20, |setup| builder(setup, 500));
}

#[test]
fn it_cuts_the_total_cost_of_misses_with_weights() {
    assert_cuts_the_cost_by(20, |setup| builder(setup, 7_000).weigher(|_, weight| *weight));
}

#[test]
fn the_unit_of_the_costs_does_not_matter() {
    let in_units = |unit: u64| {
        let builder = builder(Setup::new(Policy::Adaptive, 3), 500);
        cost_of_misses(builder.miss_cost(move |&key, _| cost_of(key) * unit))
    };
    let plain = in_units(1);
    for unit in [1_000, u64::MAX / 100] {
        let scaled = in_units(unit);
        assert!(scaled.abs_diff(plain) * 20 < plain, "{scaled} in units of {unit}, and {plain}");
    }
}

#[test]
fn the_other_policies_ignore_costs() {
    for policy in POLICIES.into_iter().filter(|&policy| policy != Policy::Adaptive) {
        let builder = || builder(Setup::new(policy, 1), 500);
        let with = cost_of_misses(builder().miss_cost(|&key, _| cost_of(key)));
        assert_eq!(with, cost_of_misses(builder()), "{policy:?}");
    }
}

#[test]
fn a_new_value_brings_its_own_cost() {
    let writes: [fn(&Weighted, usize, usize); 2] = [
        |cache, key, cost| _ = cache.insert(key, cost),
        |cache, key, cost| _ = cache.update(&key, |value| *value = cost),
    ];
    for write in writes {
        let builder = builder(Setup::new(Policy::Adaptive, 1), 100);
        let cache = builder.miss_cost(|_, &cost| cost as u64).build();
        (&cache).extend([(0, 0), (1, 1_000_000)]);
        write(&cache, 0, 1_000_000);
        write(&cache, 1, 0);
        request_weighing(&cache, (2..300).flat_map(|key| [key; 3]), 100);
        assert_eq!([0, 1].map(|key| cache.contains_key(&key)), [true, false]);
    }
}

#[test]
fn pop_lfu_and_a_lower_capacity_go_by_use_whatever_the_costs() {
    for_each_shard_count(Policy::Adaptive, |setup| {
        let cache = builder(setup, 10).miss_cost(|&key, _| 1 << (30 - 10 * key)).build();
        request(&cache, [0, 1, 1, 2, 2, 2]);
        assert_eq!(cache.pop_lfu(), Some((0, 1)));
        cache.set_capacity(1);
        assert_eq!(sorted(&cache), [(2, 1)]);
    });
}
