//! Runs a race in many orders, under each policy and in each mode, and compares its outcomes with
//! those expected.

use std::collections::BTreeSet;
use std::fmt::Debug;
use std::sync::{Arc, Mutex};

use modelled_lfu::{Builder, Policy, TieBreak};

use crate::keys::{self, Key};
use crate::run::{Cache, Run, Starter, Value};

/// The last runs only in a model that asks for it, because it takes the same locks as the second.
const POLICIES: [Policy; 3] = [Policy::Adaptive, Policy::Exact(TieBreak::Oldest), Policy::Lru];

/// How often one run may interrupt a thread that could go on. `LOOM_MAX_PREEMPTIONS` overrides it.
const PREEMPTIONS: usize = 4;

/// Enough for both policies to prefer a victim in another shard.
const HOT_READS: usize = 8;

/// How the shards evict. Left to itself, a cache of a model's size would always choose `Small`.
#[derive(Clone, Copy, Debug)]
pub enum Mode {
    /// The shards act as one cache, and share a window.
    Small,
    /// Each shard has its own window and prefers its own victim, as in any large cache.
    Ordinary,
}

type Settings = fn(Builder<Key, Value>) -> Builder<Key, Value>;

/// The cache that a race starts from.
#[derive(Clone, Copy)]
pub struct Model {
    capacity: usize,
    entries: &'static [(Key, Value)],
    hot: Option<Key>,
    pinned: &'static [Key],
    policies: &'static [Policy],
    settings: Settings,
    on_removal: fn(&Cache),
    preemptions: usize,
    only_mode: Option<Mode>,
}

impl Model {
    pub fn new(capacity: usize, entries: &'static [(Key, Value)]) -> Self {
        Self {
            capacity,
            entries,
            hot: None,
            pinned: &[],
            policies: &POLICIES[..2],
            settings: |builder| builder,
            on_removal: |_| {},
            preemptions: PREEMPTIONS,
            only_mode: None,
        }
    }

    pub fn hot(self, key: Key) -> Self {
        Self { hot: Some(key), ..self }
    }

    pub fn pinned(self, pinned: &'static [Key]) -> Self {
        Self { pinned, ..self }
    }

    pub fn also_under_lru(self) -> Self {
        Self { policies: &POLICIES, ..self }
    }

    pub fn settings(self, settings: Settings) -> Self {
        Self { settings, ..self }
    }

    /// Runs inside the listener.
    pub fn on_removal(self, on_removal: fn(&Cache)) -> Self {
        Self { on_removal, ..self }
    }

    /// Lowers the bound, for a race with too many orders.
    pub fn preemptions(self, preemptions: usize) -> Self {
        Self { preemptions, ..self }
    }

    /// Leaves out the other mode, for a race whose outcomes depend on the mode.
    pub fn only(self, mode: Mode) -> Self {
        Self { only_mode: Some(mode), ..self }
    }

    /// Checks that `race` returns only the `expected` outcomes, and each of them in some order of
    /// events. The second half fails a model that has stopped racing.
    pub fn check<T>(self, expected: &[T], race: impl Fn(&Run) -> T + Copy + Send + Sync + 'static)
    where
        T: Clone + Debug + Ord + Send + 'static,
    {
        keys::place();
        let mut explorer = loom::model::Builder::new();
        explorer.preemption_bound.get_or_insert(self.preemptions);
        // Filling a cache before the race counts too.
        explorer.max_branches = 5_000;
        let modes = self.only_mode.map_or(vec![Mode::Small, Mode::Ordinary], |mode| vec![mode]);
        for (mode, policy) in
            modes.into_iter().flat_map(|mode| self.policies.iter().map(move |&it| (mode, it)))
        {
            // A failure inside a race does not say which setup it was, so this line does.
            println!("{policy:?}, {mode:?}");
            let outcomes = Arc::new(Mutex::new(BTreeSet::new()));
            for starter in [Starter::First, Starter::Second] {
                let outcomes = Arc::clone(&outcomes);
                explorer.check(move || {
                    let run = self.start(policy, mode, starter);
                    let outcome = race(&run);
                    run.assert_settled();
                    outcomes.lock().unwrap().insert(outcome);
                });
            }
            let expected = BTreeSet::from_iter(expected.iter().cloned());
            assert_eq!(
                *outcomes.lock().unwrap(),
                expected,
                "the outcomes seen, and those expected"
            );
        }
    }

    fn start(self, policy: Policy, mode: Mode, starter: Starter) -> Run {
        let small_below = match mode {
            Mode::Small => usize::MAX,
            Mode::Ordinary => 0,
        };
        let builder = keys::builder(self.capacity).policy(policy).small_shards_below(small_below);
        let builder = (self.settings)(builder);
        let run = Run::new(builder, self.on_removal, starter);
        for &(key, value) in self.entries {
            run.insert(key, value);
        }
        assert!(
            self.pinned.iter().all(|key| run.pin(key)),
            "a pinned key is not among the entries"
        );
        if let Some(key) = self.hot {
            for _ in 0..HOT_READS {
                run.get(&key).expect("the hot key is among the entries");
            }
        }
        run
    }
}
