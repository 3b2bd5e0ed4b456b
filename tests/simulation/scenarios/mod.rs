//! What a seed does. Each scenario sets up the conditions under which some of the rules apply.

mod hung_keys;
mod mixed;
mod nesting;
mod old_values;
mod outage;
mod overload;
mod poison;
mod popular_key;
mod recovery;

use crate::simulation::{Dice, paused_runtime};

/// What a run came to. Two runs of one seed must agree on it.
#[derive(Debug, PartialEq)]
pub enum Summary {
    /// A hash of every load and answer, with its time.
    Trace(u64),
    /// How many calls succeeded.
    Answered(u32),
    Overload {
        share: f64,
    },
    Outage {
        most_tasks: usize,
    },
}

pub fn run(seed: u64) -> Summary {
    let (runtime, dice) = (paused_runtime(), &mut Dice::new(seed));
    match seed % 10 {
        0 => Summary::Overload { share: runtime.block_on(overload::run(dice)) },
        1 => Summary::Outage { most_tasks: outage::run(&runtime, dice) },
        2 => Summary::Trace(runtime.block_on(poison::run(dice))),
        3 => Summary::Trace(runtime.block_on(recovery::run(dice))),
        4 => Summary::Answered(runtime.block_on(nesting::run(dice))),
        5 => Summary::Answered(match seed / 10 % 3 {
            0 => runtime.block_on(hung_keys::run(dice)),
            1 => runtime.block_on(old_values::run(dice)),
            _ => runtime.block_on(popular_key::run(dice)),
        }),
        _ => Summary::Trace(runtime.block_on(mixed::run(dice))),
    }
}
