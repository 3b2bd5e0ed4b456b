//! Telling from the callers who give up that the queue is too long to serve in order, and how many
//! new loads it can then afford to begin.

use std::time::Duration;

use tokio::time::Instant;

use super::holders::Tally;

/// A caller who gives up is taken as a sign of overload for this many times as long as it waited,
/// so one very impatient caller has little effect.
const MEMORY: u32 = 4;

/// The loader of an outside caller is *opening* until it needs another job of its cache. Such loaders
/// may have this many times the share of the turns that they have recently used.
const HEADROOM: f64 = 1.5;

#[derive(Default)]
pub(super) struct Overload {
    /// When the overload counts as over, and how long the caller waited who set that moment.
    sign: Option<(Instant, Duration)>,
    /// How the turns have been used since they were last counted, and when that was.
    last_count: Option<(Tally, Instant)>,
    /// The time for which turns have been in use, and the part of it that went to opening loaders.
    /// Both decay exponentially, so they describe about as long a past as callers wait.
    turn_secs: f64,
    opening_secs: f64,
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

    /// Call this whenever the use of the turns may have changed.
    pub(super) fn count(&mut self, tally: Tally) {
        let Some((until, patience)) = self.sign else { return };
        let now = Instant::now();
        if until <= now {
            *self = Self::default();
        } else if let Some((before, at)) =
            self.last_count.replace((tally, now)).filter(|it| it.1 < now)
        {
            let span = now.duration_since(at);
            let kept = (-span.div_duration_f64(patience)).exp();
            self.turn_secs = self.turn_secs * kept + before.turns as f64 * span.as_secs_f64();
            self.opening_secs =
                self.opening_secs * kept + before.opening as f64 * span.as_secs_f64();
        }
    }

    /// Whether another outermost load may begin.
    ///
    /// A loader may query the source first, and only then ask for many other keys. If such loaders
    /// took every free turn, they would all ask at once, and most would end too late for their
    /// callers. So only as many may be opening as it takes to keep the turns busy afterwards. Where no
    /// loader needs another key, that is all of them.
    pub(super) fn admits(&self, opening: usize, limit: usize) -> bool {
        opening == 0
            || opening as f64 * self.turn_secs <= limit as f64 * self.opening_secs * HEADROOM
    }
}
