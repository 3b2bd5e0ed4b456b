//! Everything about a world that is chosen before it runs.

use std::time::Duration;

use super::LATENCY;
use super::settings::Settings;
use super::traffic::Traffic;
use crate::simulation::{Dice, Key, Phases, SourcePlan};

/// A key's level is its remainder by this. A loader needs only keys of a lower level, or of a cache
/// whose loaders need nothing, so the loaders themselves never deadlock.
const LEVELS: u32 = 4;

#[derive(Clone, Debug)]
pub struct Plan {
    pub keys: u32,
    pub nesting: Nesting,
    pub sides: Vec<SidePlan>,
    pub traffic: Traffic,
    /// The troubles below end after this long.
    pub trouble_lasts: Duration,
    pub poisoned: Vec<(Key, Poison)>,
    /// Some guards and loading methods never end their load.
    pub has_hung_leaders: bool,
    /// Some tasks do not start, as on a runtime that is not running.
    pub stalls_tasks: bool,
    /// Some tasks are dropped, as by a runtime that shuts down.
    pub drops_tasks: bool,
    /// From this time on, a `get` of a key that is not poisoned has no excuse for failing.
    pub gets_succeed_after: Option<Duration>,
}

#[derive(Clone, Debug)]
pub struct SidePlan {
    pub settings: Settings,
    pub source: SourcePlan,
}

/// What a key does to any load that includes it.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Poison {
    Fails,
    Panics,
    Hangs,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Nesting {
    Flat,
    SameCache,
    /// The first cache's loaders ask the second while they hold a connection.
    SecondCache,
    /// Some of its loaders do that, and others ask their own cache for the keys of those.
    SameCacheThenSecond,
    BothWays,
}

/// What a loader asks a cache for before it queries its source.
pub struct Needs {
    pub side: usize,
    pub keys: Vec<Key>,
    pub holds_connection: bool,
}

impl Plan {
    pub fn random(dice: &mut Dice) -> Self {
        use Nesting::*;
        let nesting =
            dice.pick(&[Flat, Flat, SameCache, SecondCache, SameCacheThenSecond, BothWays]);
        let (keys, traffic) = (LEVELS * dice.pick(&[1, 2, 3, 6, 12]), Traffic::random(dice));
        let count = if matches!(nesting, Flat | SameCache) { 1 } else { 2 };
        // A timeout would hide a deadlock, so many worlds have none at all.
        let timeout_percent = dice.pick(&[0, 50, 100, 100]);
        let mut sides = Vec::from_iter((0..count).map(|_| {
            let timeout =
                dice.maybe(timeout_percent, |dice| LATENCY * dice.pick(&[2, 5, 16, 16, 40]));
            let source = SourcePlan {
                rows: keys,
                capacity: dice.pick(&[1, 2, 4, 64]),
                pool: dice.pick(&[1, 2, 4, 64]),
                latency: LATENCY,
                phases: Phases::random(dice, traffic.lasts),
                loses_replies: false,
            };
            SidePlan { settings: Settings::random(dice, keys, timeout), source }
        }));
        let has_timeouts = sides.iter().all(|side| side.settings.timeout.is_some());
        let takes_over = nesting == Flat && sides[0].settings.take_over_loads_after.is_some();
        sides
            .iter_mut()
            .for_each(|side| side.source.loses_replies = has_timeouts && dice.percent(50));
        let hangs = if has_timeouts { Poison::Hangs } else { Poison::Fails };
        let poisoned = Vec::from_iter((0..dice.pick(&[0, 0, 1, 3])).map(|_| {
            (dice.roll(0..=keys - 1), dice.pick(&[Poison::Fails, Poison::Panics, hangs]))
        }));
        Self {
            keys,
            nesting,
            sides,
            trouble_lasts: traffic.lasts,
            traffic,
            poisoned,
            has_hung_leaders: (has_timeouts || takes_over) && dice.percent(50),
            stalls_tasks: has_timeouts && dice.percent(20),
            drops_tasks: dice.percent(10),
            gets_succeed_after: None,
        }
    }

    /// One cache with no trouble yet, whose source can do all the work in a fraction of the timeout.
    pub fn light(dice: &mut Dice) -> Self {
        let (keys, timeout) = (dice.pick(&[3, 6, 12]), LATENCY * 400);
        let has_timeout = dice.percent(80);
        let mut settings = Settings::random(dice, keys, has_timeout.then_some(timeout));
        settings.stretch(25);
        let source = SourcePlan {
            rows: keys,
            capacity: 1000,
            pool: 1000,
            latency: LATENCY,
            phases: Phases::default(),
            loses_replies: false,
        };
        Self {
            keys,
            nesting: Nesting::Flat,
            sides: vec![SidePlan { settings, source }],
            traffic: Traffic::light(dice, timeout),
            trouble_lasts: Duration::ZERO,
            poisoned: Vec::new(),
            has_hung_leaders: false,
            stalls_tasks: false,
            drops_tasks: false,
            gets_succeed_after: None,
        }
    }

    pub fn random_side(&self, dice: &mut Dice) -> usize {
        dice.pick(&[0, 0, self.sides.len() - 1])
    }

    pub fn random_key(&self, dice: &mut Dice) -> Key {
        dice.roll(0..=self.keys - 1)
    }

    pub fn timeouts(&self) -> impl Iterator<Item = Duration> {
        self.sides.iter().filter_map(|side| side.settings.timeout)
    }

    pub fn poison_in(&self, keys: &[Key]) -> Option<Poison> {
        self.poisoned.iter().find(|(key, _)| keys.contains(key)).map(|&(_, poison)| poison)
    }

    /// Whether a load that a guard or a loading method leads may never end.
    pub fn leaders_may_hang(&self) -> bool {
        self.has_hung_leaders
            || self.sides.iter().any(|side| side.source.loses_replies)
            || self.poisoned.iter().any(|&(_, poison)| poison == Poison::Hangs)
    }

    /// `max_concurrent_loads` documents one deadlock that only a timeout ends: a loader holds a
    /// connection while it waits for a load that a caller leads, and its turn goes to a load that
    /// needs the connection. That takes a limit of 1, or a pool that is smaller than the limit. Every
    /// other deadlock is a bug.
    pub fn allows_leaders(&self, side: usize) -> bool {
        let holds = matches!(self.nesting, Nesting::SecondCache | Nesting::SameCacheThenSecond);
        let SidePlan { settings, source } = &self.sides[0];
        let is_tight = settings.limit.is_some_and(|limit| limit == 1 || source.pool < limit);
        !(holds && side == 1 && is_tight && settings.timeout.is_none())
    }

    pub fn needs(&self, side: usize, key: Key) -> Option<Needs> {
        let (side, holds_connection) = match (self.nesting, side, key % LEVELS) {
            (_, _, 0) => return None,
            (Nesting::SameCache, ..) | (Nesting::SameCacheThenSecond, 0, 2) => (side, false),
            (Nesting::SecondCache | Nesting::SameCacheThenSecond, 0, _) => (1, true),
            (Nesting::BothWays, ..) => (1 - side, false),
            _ => return None,
        };
        let mut keys = vec![key - 1];
        if key.is_multiple_of(2) {
            keys.push((key - 1 + LEVELS) % self.keys);
        }
        Some(Needs { side, keys, holds_connection })
    }
}
