//! When callers come, and how long they stay.

use std::time::Duration;

use tokio::task::JoinSet;
use tokio::time::{Instant, sleep_until, timeout};

use super::Dice;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Spacing {
    /// One caller comes at some point in each gap.
    Steady,
    /// Callers are independent of each other, as in a Poisson process.
    Random,
    /// This many come at the same instant, and the pauses are longer in proportion.
    Bursts(u32),
}

pub struct Arrivals {
    spacing: Spacing,
    mean_gap: Duration,
    began: Instant,
    lasts: Duration,
    count: u32,
    latest: Duration,
    dice: Dice,
}

impl Arrivals {
    pub fn new(spacing: Spacing, mean_gap: Duration, lasts: Duration, dice: Dice) -> Self {
        let began = Instant::now();
        Self { spacing, mean_gap, began, lasts, count: 0, latest: Duration::ZERO, dice }
    }

    /// Waits for the next caller. If no more will come, waits for the end and returns false.
    pub async fn next(&mut self) -> bool {
        let (gap, fraction) = (self.mean_gap, self.dice.fraction());
        self.latest = match self.spacing {
            Spacing::Steady => gap.mul_f64(f64::from(self.count) + fraction),
            Spacing::Random => self.latest + gap.mul_f64(-(1.0 - fraction).ln()),
            Spacing::Bursts(size) => gap * (self.count - self.count % size),
        };
        self.count += 1;
        let moment = self.began + self.latest.min(self.lasts);
        if moment > Instant::now() {
            sleep_until(moment).await;
        }
        self.latest < self.lasts
    }
}

/// Calls that are in progress, each in a task of its own. Dropping this cancels them.
#[derive(Default)]
pub struct Callers(JoinSet<()>);

impl Callers {
    /// Starts a call, which is dropped if it takes longer than `patience`.
    pub fn spawn(
        &mut self,
        patience: Option<Duration>,
        call: impl Future<Output = ()> + Send + 'static,
    ) {
        let call = Box::pin(call);
        self.0.spawn(async move {
            match patience {
                Some(patience) => _ = timeout(patience, call).await,
                None => call.await,
            }
        });
    }

    pub fn waiting(&mut self) -> usize {
        while self.0.try_join_next().is_some() {}
        self.0.len()
    }

    /// Waits for every call to end, and returns whether they did so within `limit`.
    pub async fn end_within(&mut self, limit: Duration) -> bool {
        timeout(limit, async { while self.0.join_next().await.is_some() {} }).await.is_ok()
    }
}
