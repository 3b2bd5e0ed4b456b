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

/// A guard or a reader's copy shows a fault only if a later call meets its key. So those calls keep
/// to this many keys, which the other calls favour too.
const BUSY_KEYS: usize = 3;

/// This many reads in a row make a key hot enough for its reader to copy it.
const READS_TO_COPY: u64 = 24;

#[derive(Clone, Copy, Debug)]
pub enum Call {
    Get,
    Insert,
    InsertWithTtl(Duration),
    InsertPinned,
    Pin,
    Unpin,
    Update,
    SetTtl(Duration),
    TryInsert,
    ComputePut,
    ComputeUpdate,
    ComputeKeep,
    ComputeRemove,
    Load,
    FailToLoad,
    /// Asks for a guard, and holds it through the steps that follow.
    Guard {
        rejects_present: bool,
    },
    /// Like `Guard`, through `guard_async`.
    ExclusiveGuard,
    /// Ends the nth of the guards that are held.
    EndGuard(usize, Ending),
    /// Reads this many times through the key's reader.
    Read(u64),
    Flush,
    Remove,
    Pop,
    Retain,
    RetainKeys,
    Clear,
    SetCapacity(usize),
    Advance(Duration),
    Purge,
}

#[derive(Clone, Copy, Debug)]
pub enum Ending {
    Insert(Option<Duration>),
    Remove,
    Fail,
    Drop,
}

/// Whether `key` stays in a step that retains. A third of the keys go, the step's own among them.
pub fn is_retained(key: usize, step_key: usize) -> bool {
    key % 3 != step_key % 3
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
    /// Whether the cache has a `miss_cost`, which may change its victims and nothing else.
    pub has_costs: bool,
    pub has_thread_local_reads: bool,
    pub times: Times,
    pub steps: Vec<Step>,
}

impl Scenario {
    pub fn has_readers(&self) -> bool {
        self.has_thread_local_reads
            || self.steps.iter().any(|step| matches!(step.call, Call::Read(_)))
    }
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
        let keys = prop_oneof![2 => 0..KEYS, 1 => 0..BUSY_KEYS];
        let step =
            (calls(capacities.clone(), unit), keys, weights).prop_map(|(call, key, weight)| {
                let is_busy = matches!(
                    call,
                    Call::Guard { .. } | Call::ExclusiveGuard | Call::Read(_) | Call::Flush
                );
                Step { call, key: if is_busy { key % BUSY_KEYS } else { key }, weight }
            });
        (any::<(u64, bool)>(), capacities, times, prop::collection::vec(step, 0..250)).prop_map(
            move |((hash_seed, has_costs), capacity, times, steps)| Scenario {
                setup,
                hash_seed,
                capacity,
                admission: Admission::Always,
                has_costs,
                has_thread_local_reads: false,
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

/// Most writes pin their entry, and the capacity changes often, so that pins crowd out other writes
/// and hold up a lowered capacity.
pub fn with_many_pins(mut scenario: Scenario) -> Scenario {
    for step in &mut scenario.steps {
        step.call = match step.call {
            Call::Insert => Call::InsertPinned,
            Call::ComputeKeep | Call::FailToLoad => Call::SetCapacity(step.key),
            Call::Flush | Call::Read(1) => Call::Unpin,
            other => other,
        };
    }
    scenario
}

/// A reader reports its uses late, and so leaves the order of last use open.
pub fn without_readers(mut scenario: Scenario) -> Scenario {
    scenario.steps.retain(|step| !matches!(step.call, Call::Read(_)));
    scenario
}

/// Plain calls take the place of the readers'. The model is the same as without the setting: it
/// allows for no late report.
pub fn with_thread_local_reads(mut scenario: Scenario) -> Scenario {
    let plain = |&step: &Step| {
        let (call, times) = match step.call {
            Call::Read(times) if step.key == 0 => (Call::Load, times),
            Call::Read(times) => (Call::Get, times),
            Call::Flush => (Call::Get, 1),
            other => (other, 1),
        };
        (0..times).map(move |_| Step { call, ..step })
    };
    scenario.steps = scenario.steps.iter().flat_map(plain).collect();
    Scenario { has_thread_local_reads: true, ..scenario }
}

fn calls(capacities: Range<usize>, unit: Option<Duration>) -> impl Strategy<Value = Call> {
    use Call::*;
    let ttls = move || (0..40_u32).prop_map(move |count| Some(unit? * count));
    let endings = prop_oneof![
        2 => Just(Ending::Insert(None)),
        1 => ttls().prop_map(Ending::Insert),
        2 => select(&[Ending::Remove, Ending::Fail, Ending::Drop][..]),
    ];
    prop_oneof![
        40 => select(&[Get, Insert][..]),
        26 => select(&[TryInsert, ComputePut, ComputeUpdate, Load][..]),
        10 => select(&[ComputeKeep, ComputeRemove, FailToLoad, Remove, Pop][..]),
        14 => select(&[Update, Update, InsertPinned, Pin, Unpin, Unpin][..]),
        4 => select(&[Retain, RetainKeys, Clear, Purge][..]),
        2 => capacities.prop_map(SetCapacity),
        6 => any::<bool>().prop_map(|rejects_present| Guard { rejects_present }),
        3 => Just(ExclusiveGuard),
        10 => (0..4_usize, endings).prop_map(|(nth, how)| EndGuard(nth, how)),
        10 => select(&[Read(1), Read(1), Read(READS_TO_COPY), Read(READS_TO_COPY), Flush][..]),
        10 => ttls().prop_map(|ttl| ttl.map_or(Insert, InsertWithTtl)),
        5 => ttls().prop_map(|ttl| ttl.map_or(Insert, SetTtl)),
        12 => (0..8_u32).prop_map(move |count| unit.map_or(Get, |it| Advance(it * count))),
    ]
}
