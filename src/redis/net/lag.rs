//! Telling a slow server from a long queue or a busy runtime.
//!
//! The time that a request takes is partly this process's own doing, so the timeout applies to the
//! server's *lag* instead. That is the time in which the connection had nothing to do but wait for
//! the server, less a fair allowance for each request that the server answered meanwhile. A healthy
//! server therefore hardly lags, however long a burst is, and a slow one lags in whatever rhythm its
//! bytes arrive.

use std::time::Duration;

use tokio::time::Instant;

/// What the server may take over a small request without lagging. Redis needs about a fifth of it.
const ALLOWANCE: Duration = Duration::from_micros(100);

/// A connection that waits for replies has a timer, which ticks this many times in a timeout.
const TICKS_PER_TIMEOUT: u32 = 20;

/// Tokio's timers are no finer than this.
const SHORTEST_TICK: Duration = Duration::from_millis(1);

/// A queue is draining if it gets shorter by one request for this many that the server answers. It is
/// more than one because a key that Redis lacks takes several requests.
const ANSWERS_PER_DRAINED: usize = 8;

/// The totals of a [`LagClock`] at some moment.
#[derive(Clone, Copy, Default)]
pub(super) struct Reading {
    waited: Duration,
    allowed: Duration,
    answers: usize,
}

impl Reading {
    pub(super) fn lag_since(self, earlier: Self) -> Duration {
        self.add_lag_since(earlier, Duration::ZERO)
    }

    /// The result is less than `lag` if the server has been catching up.
    fn add_lag_since(self, earlier: Self, lag: Duration) -> Duration {
        (lag + (self.waited - earlier.waited)).saturating_sub(self.allowed - earlier.allowed)
    }
}

pub(super) struct LagClock {
    reading: Reading,
    waiting_since: Option<Instant>,
    tick: Duration,
    /// How much more waiting may be counted before the next tick.
    ///
    /// A runtime checks its sockets and its timers together. So if a tick is late, because the runtime
    /// is busy or the process was paused, the replies may have been there all along.
    countable: Duration,
}

impl LagClock {
    pub(super) fn new(timeout: Duration) -> Self {
        let tick = SHORTEST_TICK.max(timeout / TICKS_PER_TIMEOUT);
        Self { reading: Reading::default(), waiting_since: None, tick, countable: Duration::ZERO }
    }

    pub(super) fn read(&self) -> Reading {
        self.reading
    }

    /// Returns the longest that the timer may wait before it calls this again.
    pub(super) fn begin_tick(&mut self) -> Duration {
        self.countable = self.tick * 2;
        self.tick
    }

    pub(super) fn start_waiting(&mut self) {
        self.waiting_since = Some(Instant::now());
    }

    pub(super) fn stop_waiting(&mut self) {
        let Some(since) = self.waiting_since.take() else { return };
        let waited = since.elapsed().min(self.countable);
        self.countable -= waited;
        self.reading.waited += waited;
    }

    /// `weight` is how many small requests the one that was answered is worth.
    pub(super) fn count_answer(&mut self, weight: u32) {
        self.reading.allowed += ALLOWANCE * weight;
        self.reading.answers = self.reading.answers.wrapping_add(1);
    }
}

/// An unbroken time in which requests have been queueing because the window is full.
///
/// A server can answer each request in time and still be too slow, if they come faster than it answers
/// them. That differs from a burst, which has to be waited out, in that the queue does not drain.
pub(super) struct Backlog {
    latest: Reading,
    lag: Duration,
    /// The clock and the lengths of the lanes when `lag` passed half of the timeout. By then a burst
    /// should have arrived in full.
    halfway: Option<(Reading, [usize; 2])>,
}

impl Backlog {
    pub(super) fn new(now: Reading) -> Self {
        Self { latest: now, lag: Duration::ZERO, halfway: None }
    }

    /// Whether the server has lagged for the timeout, while no lane drained in the second half of it.
    pub(super) fn is_hopeless(
        &mut self,
        now: Reading,
        lengths: [usize; 2],
        timeout: Duration,
    ) -> bool {
        self.lag = now.add_lag_since(self.latest, self.lag);
        self.latest = now;
        match self.halfway {
            None if self.lag >= timeout / 2 => self.halfway = Some((now, lengths)),
            Some(_) if self.lag.is_zero() => self.halfway = None,
            Some((then, before)) if self.lag >= timeout => {
                let due = now.answers.wrapping_sub(then.answers).div_ceil(ANSWERS_PER_DRAINED);
                let has_drained = |(before, length)| before > 0 && length + due <= before;
                if !before.into_iter().zip(lengths).any(has_drained) {
                    return true;
                }
                (self.lag, self.halfway) = (timeout / 2, Some((now, lengths)));
            }
            _ => {}
        }
        false
    }
}
