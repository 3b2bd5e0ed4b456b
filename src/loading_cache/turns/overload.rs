//! Telling from the callers who give up that the queue is too long to serve in order.

use std::time::Duration;

use tokio::time::Instant;

/// A caller who gives up is taken as a sign of overload for this many times as long as it waited,
/// so one very impatient caller has little effect.
const MEMORY: u32 = 4;

#[derive(Default)]
pub(super) struct Overload {
    /// When the overload counts as over, and how long the caller waited who set that moment.
    sign: Option<(Instant, Duration)>,
}

impl Overload {
    /// Notes that a caller who came at `since` has left without an answer.
    pub(super) fn note_giving_up(&mut self, since: Instant) {
        let now = Instant::now();
        let waited = now.duration_since(since);
        let until = now.checked_add(waited.saturating_mul(MEMORY));
        self.sign = self.sign.max(until.map(|until| (until, waited)));
    }

    /// How long callers have been seen to wait, or `None` if there is no overload.
    pub(super) fn patience(&self, now: Instant) -> Option<Duration> {
        self.sign.filter(|&(until, _)| now < until).map(|(_, waited)| waited)
    }
}
