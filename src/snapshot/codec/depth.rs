//! The limits on nesting: counts that are the same in every build, and the stack that is left.
//!
//! Every way in which a type can contain itself is a level, including `Some` and newtypes, which
//! leave no byte in the output. The encoder and the decoder count alike.

use std::fmt;

use super::stack::StackGauge;

/// The most sequences, maps and structs that may enclose one another, the row included.
const MAX_COMPOUNDS: u16 = 1024;

/// The most levels of any kind. It leaves room for an option, a newtype and a variant around each
/// compound, because such values are in stored snapshots.
pub(super) const MAX_LEVELS: u16 = 4 * MAX_COMPOUNDS;

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Level {
    /// A sequence, a map, a tuple or a struct.
    Compound,
    /// A `Some`, a newtype or a variant, which takes less stack than a compound.
    Wrapper,
}

/// The levels around the value in progress.
#[derive(Clone, Copy, Default)]
pub(super) struct Depth {
    levels: u16,
    compounds: u16,
}

impl Depth {
    #[inline]
    pub(super) fn inside(self, level: Level, stack: &mut StackGauge) -> Result<Self, TooDeep> {
        let levels = self.levels + 1;
        let compounds = self.compounds + u16::from(level == Level::Compound);
        if levels > MAX_LEVELS || compounds > MAX_COMPOUNDS || !stack.has_room() {
            return Err(TooDeep);
        }
        Ok(Self { levels, compounds })
    }
}

pub(super) struct TooDeep;

impl fmt::Display for TooDeep {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(
            f,
            "it is nested too many levels deep: the greatest depth is {MAX_COMPOUNDS} sequences, \
             maps and structs, or {MAX_LEVELS} levels with options, newtypes and variants, \
             and less where the thread's stack is too small for them"
        )
    }
}
