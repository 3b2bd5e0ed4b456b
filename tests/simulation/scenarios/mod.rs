//! What a seed does. Each scenario sets up the conditions under which some of the rules apply.

mod mixed;
mod outage;
mod overload;
mod poison;
mod recovery;

use crate::simulation::{Dice, paused_runtime};

/// What a run came to. Two runs of one seed must agree on it.
#[derive(Debug, PartialEq)]
pub enum Summary {
    /// A hash of every load and answer, with its time.
    Trace(u64),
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
        _ => Summary::Trace(runtime.block_on(mixed::run(dice))),
    }
}
