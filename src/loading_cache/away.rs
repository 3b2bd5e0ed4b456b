//! The time that a job spends away in a second level, which does not count against its callers.
//!
//! The second level has its own timeout. What it cannot end is a task whose runtime has stopped, so
//! while a job is away its callers watch only for that. A caller on the same runtime need not watch
//! at all. That matters in a burst, where a timer for each caller would slow the runtime further,
//! and a task that is far back in its queue would look as if it had stopped.

use std::sync::Arc;
use std::time::Duration;

use parking_lot::Mutex;
use tokio::runtime::{self, Handle};
use tokio::sync::Notify;
use tokio::time::Instant;

/// When one of a cache's tasks last ran, and on which runtime.
pub(super) type Pulse = Mutex<Option<(runtime::Id, Instant)>>;

pub(super) struct Away {
    /// The runtime of the job's task.
    runtime: Handle,
    cache_pulse: Arc<Pulse>,
    times: Mutex<Times>,
    pub(super) is_back: Notify,
}

#[derive(Clone, Copy)]
pub(super) struct Times {
    /// Callers count the whole of their time from no earlier than this.
    pub(super) call_start: Instant,
    /// They count their wait for a turn from no earlier than this.
    pub(super) queue_start: Instant,
    away_since: Option<Instant>,
    last_ran: Instant,
}

impl Away {
    /// A job is away from the start, before its task has run.
    pub(super) fn new(runtime: Handle, cache_pulse: Arc<Pulse>) -> Arc<Self> {
        let now = Instant::now();
        let times =
            Times { call_start: now, queue_start: now, away_since: Some(now), last_ran: now };
        Arc::new(Self { runtime, cache_pulse, times: Mutex::new(times), is_back: Notify::new() })
    }

    pub(super) fn times(&self) -> Times {
        *self.times.lock()
    }

    #[cfg(feature = "redis")]
    pub(super) fn leave(&self) {
        let now = self.note_running();
        self.times.lock().away_since.get_or_insert(now);
    }

    #[cfg(feature = "redis")]
    pub(super) fn come_back(&self) {
        let (now, mut times) = (self.note_running(), self.times.lock());
        let time_away = times.away_since.take().map(|since| now - since);
        times.call_start += time_away.unwrap_or_default();
        drop(times);
        self.is_back.notify_waiters();
    }

    pub(super) fn note_queued(&self, now: Instant) {
        self.times.lock().queue_start = now;
    }

    fn note_running(&self) -> Instant {
        let now = Instant::now();
        self.times.lock().last_ran = now;
        *self.cache_pulse.lock() = Some((self.runtime.id(), now));
        now
    }

    pub(super) fn is_on_current_runtime(&self) -> bool {
        Handle::try_current().is_ok_and(|current| current.id() == self.runtime.id())
    }

    /// While the job is away, the latest moment at which its runtime is known to have been running.
    pub(super) fn last_sign_of_life(&self) -> Option<Instant> {
        let Times { away_since, last_ran, .. } = self.times();
        away_since?;
        if self.is_on_current_runtime() {
            return Some(Instant::now());
        }
        let pulse = self.cache_pulse.lock().filter(|(runtime, _)| *runtime == self.runtime.id());
        Some(pulse.map_or(last_ran, |(_, at)| at.max(last_ran)))
    }

    /// Has the runtime show that it is running, unless it has done so within `span`.
    pub(super) fn ask_for_sign_of_life(self: &Arc<Self>, span: Duration) {
        if self.last_sign_of_life().is_some_and(|last| last.elapsed() >= span) {
            let away = Arc::clone(self);
            self.runtime.spawn(async move { away.note_running() });
        }
    }
}
