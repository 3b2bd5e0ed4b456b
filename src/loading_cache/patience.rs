//! How long a call waits. The deadline is the caller's own, because one that lived only in a load's
//! task would stop with that task's runtime.

use std::future;
use std::panic::AssertUnwindSafe;
use std::time::Duration;

use futures_lite::FutureExt;
use tokio::runtime::Handle;
use tokio::time::{self, Instant};

use super::job::Job;
use crate::loads::{Outcome, Waiter};

pub(super) struct Patience<'cache> {
    timeout: Option<Duration>,
    /// Its timers serve a caller that is outside any runtime.
    runtime: Option<&'cache Handle>,
    /// The latest moment that the call knows of.
    now: Instant,
    /// When the call was made.
    called: Instant,
    /// The call ends twice the timeout after this.
    began: Instant,
    /// It waits for a job to get its turn for the timeout after this.
    queued: Instant,
}

/// A call has waited as long as it may.
pub(super) struct OutOfTime;

/// For a caller that has no deadline. Such a caller leaves a foreign load alone.
pub(super) async fn until_task_is_overdue(job: &Job) {
    let timeout = job.scheduler.timeout.filter(|_| !job.is_foreign);
    let mut patience = Patience::new(timeout, None);
    // A job that is still queued cannot be overdue within the next timeout.
    while let Some(next_check) =
        timeout.and_then(|timeout| job.overdue_at().or(patience.now.checked_add(timeout)))
    {
        patience.sleep_until(next_check).await;
        patience.now = next_check;
        if job.is_overdue(next_check) {
            return;
        }
    }
    future::pending::<()>().await;
}

impl<'cache> Patience<'cache> {
    pub(super) fn new(timeout: Option<Duration>, runtime: Option<&'cache Handle>) -> Self {
        let now = Instant::now();
        Self { timeout, runtime, now, called: now, began: now, queued: now }
    }

    pub(super) fn now(&self) -> Instant {
        self.now
    }

    /// Starts the wait for a turn anew.
    pub(super) fn queue_again(&mut self) {
        self.now = self.now.max(Instant::now());
        self.queued = self.now;
    }

    /// Starts the whole of the call's time anew.
    pub(super) fn begin_again(&mut self) {
        self.queue_again();
        self.began = self.now;
    }

    pub(super) fn is_spent(&self) -> bool {
        self.end().is_some_and(|end| end <= self.now)
    }

    fn end(&self) -> Option<Instant> {
        self.began.checked_add(self.timeout?.saturating_mul(2))
    }

    /// Waits for a load of `job`. One that is overdue counts as taken over, so that the call asks
    /// again and does take it over.
    pub(super) async fn wait<V: Clone>(
        &mut self,
        mut waiter: Waiter<V>,
        job: &Job,
    ) -> Result<Outcome<V>, OutOfTime> {
        let Some(timeout) = self.timeout else { return Ok(waiter.await) };
        loop {
            if let Some(outcome) = self.wait_while_away(&mut waiter, job, timeout).await {
                return Ok(outcome);
            }
            let last_turn = self.queued.checked_add(timeout);
            let next_check = if job.has_begun() { job.overdue_at() } else { last_turn };
            let Some(next_check) = next_check.into_iter().chain(self.end()).min() else {
                return Ok(waiter.await);
            };
            let time_is_up = async {
                self.sleep_until(next_check).await;
                None
            };
            if let Some(outcome) = async { Some((&mut waiter).await) }.or(time_is_up).await {
                return Ok(outcome);
            }
            self.now = self.now.max(next_check).max(Instant::now());
            if let Some(outcome) = self.wait_while_away(&mut waiter, job, timeout).await {
                return Ok(outcome);
            }
            let has_begun = job.has_begun();
            self.allow_for(job);
            let last_turn = self.queued.checked_add(timeout);
            if self.is_spent() || (!has_begun && last_turn.is_some_and(|at| at <= self.now)) {
                return Err(OutOfTime);
            }
            if job.is_overdue(self.now) {
                return Ok(Outcome::taken_over());
            }
        }
    }

    /// `None` once the job is back from the second level, or its runtime seems to have stopped.
    async fn wait_while_away<V: Clone>(
        &mut self,
        waiter: &mut Waiter<V>,
        job: &Job,
        timeout: Duration,
    ) -> Option<Outcome<V>> {
        let away = job.away.get()?;
        let is_back = away.is_back.notified();
        let has_stopped = async {
            while let Some(overdue_at) = job.overdue_at().filter(|_| !away.is_on_current_runtime())
            {
                let now = Instant::now();
                if overdue_at <= now {
                    return;
                }
                self.sleep_until(overdue_at.min(now + timeout / 2)).await;
                away.ask_for_sign_of_life(timeout / 4);
            }
            future::pending::<()>().await;
        };
        let is_over = async {
            if away.last_sign_of_life().is_some() {
                is_back.or(has_stopped).await;
            }
            None
        };
        let outcome = async { Some(waiter.await) }.or(is_over).await;
        self.now = self.now.max(Instant::now());
        self.allow_for(job);
        outcome
    }

    /// Leaves out the time that a job has spent in a second level.
    fn allow_for(&mut self, job: &Job) {
        if let Some(times) = job.away.get().map(|away| away.times()) {
            self.began = self.began.max(times.call_start);
            self.queued = self.queued.max(times.queue_start);
        }
    }

    /// Waits until the call has lasted for `span`.
    pub(super) fn until_it_has_lasted(
        &self,
        span: Duration,
    ) -> impl Future<Output = ()> + use<'cache> {
        let patience = Self { ..*self };
        async move { patience.sleep_until(patience.called + span).await }
    }

    /// Without any timers this never ends, and the load's task reports the cause as an error.
    async fn sleep_until(&self, moment: Instant) {
        if moment <= self.now {
            return;
        }
        for runtime in Handle::try_current().iter().chain(self.runtime) {
            if try_sleep_until(runtime, moment).await {
                return;
            }
        }
        future::pending::<()>().await;
    }
}

/// Returns false if the runtime has no timers. tokio can be asked that only by a panic, which must
/// not reach the caller.
pub(super) async fn try_sleep_until(runtime: &Handle, moment: Instant) -> bool {
    let sleep = async {
        let sleep = {
            let _entered = runtime.enter();
            time::sleep_until(moment)
        };
        sleep.await;
    };
    AssertUnwindSafe(sleep).catch_unwind().await.is_ok()
}
