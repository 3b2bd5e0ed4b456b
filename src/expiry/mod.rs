//! Time: where it comes from, what the settings make of it, and when each entry is due.
//!
//! A moment is a `Duration` since the clock's origin. Sums saturate, so every `Duration` is valid.

mod clock;
mod moments;
mod pacing;
mod rules;
mod stamp;
mod system_clock;
mod timers;
mod wheel;

pub use self::clock::{Clock, ManualClock};
pub(crate) use self::pacing::Pacing;
pub(crate) use self::rules::{Lifetime, Rules};
pub(crate) use self::stamp::{Estimate, Stamp};
pub(crate) use self::system_clock::SystemClock;
pub(crate) use self::timers::Timers;
pub(crate) use self::wheel::Due;
