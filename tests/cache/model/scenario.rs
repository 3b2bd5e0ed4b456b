//! The settings and calls of one random run on a `ShardedLfu`.

use std::ops::Range;
use std::time::Duration;

use proptest::option;
use proptest::prelude::*;
use proptest::sample::select;
use sharded_lfu::Admission;

use super::KEYS;
use super::naive::Times;
use crate::support::Setup;

#[derive(Clone, Copy, Debug)]
pub enum Call {
    Get,
    Insert,
    InsertWithTtl(Duration),
    TryInsert,
    ComputePut,
    ComputeKeep,
    ComputeRemove,
    Load,
    FailToLoad,
    Remove,
    Pop,
    RetainOthers,
    Clear,
    SetCapacity(usize),
    Advance(Duration),
    Purge,
}

#[derive(Clone, Copy, Debug)]
pub struct Step {
    pub call: Call,
    pub key: usize,
    pub weight: usize,
}

#[derive(Clone, Debug)]
pub struct Scenario {
    pub setup: Setup,
    /// Fixed, so that a failure repeats.
    pub hash_seed: u64,
    pub capacity: usize,
    pub admission: Admission,
    pub times: Times,
    pub steps: Vec<Step>,
}

/// From where each tick counts to beyond 64 bits of nanoseconds.
pub const TIME_UNITS: [Duration; 4] = [
    Duration::from_nanos(1),
    Duration::from_micros(333),
    Duration::from_secs(1),
    Duration::from_secs(1 << 31),
];

/// Time is counted in `unit`s, and not used without one.
pub fn scenarios(
    setups: impl Strategy<Value = Setup>,
    unit: impl Strategy<Value = Option<Duration>>,
) -> impl Strategy<Value = Scenario> {
    (setups, unit, any::<bool>()).prop_flat_map(|(setup, unit, is_weighted)| {
        let setting = || option::of(0..40_u32).prop_map(move |count| Some(unit? * count?));
        let times = (setting(), setting(), setting())
            .prop_map(|(to_live, to_idle, to_refresh)| Times { to_live, to_idle, to_refresh });
        let (capacities, weights) = if is_weighted {
            (0..3 * KEYS, prop_oneof![9 => 0..6_usize, 1 => 0..3 * KEYS].boxed())
        } else {
            (0..KEYS, Just(1).boxed())
        };
        let step = (calls(capacities.clone(), unit), 0..KEYS, weights)
            .prop_map(|(call, key, weight)| Step { call, key, weight });
        (any::<u64>(), capacities, times, prop::collection::vec(step, 0..200)).prop_map(
            move |(hash_seed, capacity, times, steps)| Scenario {
                setup,
                hash_seed,
                capacity,
                admission: Admission::Always,
                times,
                steps,
            },
        )
    })
}

/// Light entries nearly fill the cache, and now and then one needs much of it.
pub fn with_earned_admission(mut scenario: Scenario) -> Scenario {
    (scenario.admission, scenario.capacity) = (Admission::Earned, KEYS);
    let fill = (0..KEYS).map(|key| Step { call: Call::Insert, key, weight: 1 });
    let steps = scenario.steps.chunks(8).flat_map(|steps| {
        let mixed = |step: &Step| {
            let weight = if step.key.is_multiple_of(4) { KEYS - step.weight % 6 } else { 1 };
            Step { weight, ..*step }
        };
        fill.clone().chain(steps.iter().map(mixed))
    });
    scenario.steps = steps.take(200).collect();
    scenario
}

fn calls(capacities: Range<usize>, unit: Option<Duration>) -> impl Strategy<Value = Call> {
    use Call::*;
    prop_oneof![
        40 => select(&[Get, Insert][..]),
        20 => select(&[TryInsert, ComputePut, Load][..]),
        10 => select(&[ComputeKeep, ComputeRemove, FailToLoad, Remove, Pop][..]),
        2 => select(&[RetainOthers, Clear, Purge][..]),
        2 => capacities.prop_map(SetCapacity),
        10 => (0..40_u32).prop_map(move |count| unit.map_or(Insert, |it| InsertWithTtl(it * count))),
        10 => (0..8_u32).prop_map(move |count| unit.map_or(Get, |it| Advance(it * count))),
    ]
}
