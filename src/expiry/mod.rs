//! Time: where it comes from, what the settings make of it, and when each entry is due.
//!
//! A moment is a `Duration` since the clock's origin. Sums saturate, so every `Duration` is valid.

mod clock;
mod pacing;
mod rules;
mod timers;
mod wheel;

#[cfg(feature = "http")]
pub(crate) use self::clock::SystemClock;
pub use self::clock::{Clock, ManualClock};
pub(crate) use self::pacing::Pacing;
pub(crate) use self::rules::{Lifetime, Rules};
pub(crate) use self::timers::Timers;
pub(crate) use self::wheel::Due;
