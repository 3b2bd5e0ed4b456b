//! Time: where it comes from, what the settings make of it, and when each entry is due.
//!
//! A moment is a `Duration` since the clock's origin. Sums saturate, so every `Duration` is valid.

mod clock;
mod lifetime;
mod moments;
mod pacing;
mod rules;
mod stamp;
mod system_clock;
mod timers;
#[cfg(feature = "tokio")]
mod tokio_clock;
mod wheel;

pub use self::clock::{Clock, ManualClock};
pub(crate) use self::lifetime::{Lifetime, OwnSpans};
pub(crate) use self::pacing::Pacing;
#[cfg(feature = "tokio")]
pub(crate) use self::pacing::head_start;
pub(crate) use self::rules::Rules;
pub(crate) use self::stamp::{Estimate, Now, Stamp};
pub(crate) use self::system_clock::SystemClock;
pub(crate) use self::timers::Timers;
#[cfg(feature = "tokio")]
pub use self::tokio_clock::TokioClock;
pub(crate) use self::wheel::Due;
