//! Loads in progress, and waiting for them. Nothing here needs a runtime.

mod absences;
mod block_on;
mod flight;
pub(crate) mod nesting;
mod small_table;
mod table;

pub(crate) use self::block_on::{block_on, block_until};
pub(crate) use self::flight::{Outcome, Waiter};
pub(crate) use self::table::{Load, LoadId, Loads, Standing};
