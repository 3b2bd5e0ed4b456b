//! A database of versioned rows, which can be overloaded, slow, failing or hung.

use std::future;
use std::time::Duration;

use parking_lot::Mutex;
use tokio::sync::{Semaphore, SemaphorePermit};
use tokio::time::{Instant, sleep};

use super::{Dice, Health, Phases};

pub type Key = u32;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Row {
    pub key: Key,
    /// How many times the row had been written when it was read.
    pub version: u32,
}

impl Row {
    /// One write in five deletes its row, and so one row in five is missing at first.
    pub fn is_deleted(self) -> bool {
        self.key.wrapping_add(self.version) % 5 == 4
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct SourceDown;

#[derive(Clone, Debug)]
pub struct SourcePlan {
    /// The keys are the numbers below this.
    pub rows: u32,
    /// How many queries it works on at once. The others wait in order.
    pub capacity: usize,
    /// How many connections can be open at once.
    pub pool: usize,
    /// The mean time of a healthy query. Each takes up to a quarter more or less.
    pub latency: Duration,
    pub phases: Phases,
    /// A query that hung is never answered. Otherwise it fails when the source comes back.
    pub loses_replies: bool,
}

pub struct Source {
    plan: SourcePlan,
    began: Instant,
    pool: Semaphore,
    workers: Semaphore,
    versions: Mutex<Vec<u32>>,
    dice: Mutex<Dice>,
}

impl Source {
    /// The phases count from now.
    pub fn new(plan: SourcePlan, dice: Dice) -> Self {
        Self {
            began: Instant::now(),
            pool: Semaphore::new(plan.pool),
            workers: Semaphore::new(plan.capacity),
            versions: Mutex::new(vec![0; plan.rows as usize]),
            dice: Mutex::new(dice),
            plan,
        }
    }

    pub fn rows(&self) -> u32 {
        self.plan.rows
    }

    /// The row as it is now. This and [`Self::write`] take no time, and work in every phase.
    pub fn row(&self, key: Key) -> Row {
        Row { key, version: self.versions.lock()[key as usize] }
    }

    pub fn write(&self, key: Key) -> Row {
        self.versions.lock()[key as usize] += 1;
        self.row(key)
    }

    /// Waits for a place in the pool.
    pub async fn connect(&self) -> Connection<'_> {
        Connection { source: self, place: Some(self.pool.acquire().await.unwrap()) }
    }
}

pub struct Connection<'source> {
    source: &'source Source,
    place: Option<SemaphorePermit<'source>>,
}

impl Connection<'_> {
    /// The rows are read when the work begins, so a write can overtake them on their way back.
    pub async fn query(mut self, keys: &[Key]) -> Result<Vec<Row>, SourceDown> {
        let Source { plan, began, workers, dice, .. } = self.source;
        let worker = workers.acquire().await.unwrap();
        let rows = keys.iter().map(|&key| self.source.row(key)).collect();
        let spread = Duration::from_millis(plan.latency.as_millis() as u64 / 4);
        let usual = dice.lock().span(plan.latency - spread, plan.latency + spread);
        let (health, time_left) = plan.phases.at(began.elapsed());
        let (time, result) = match health {
            Health::Healthy => (usual, Ok(rows)),
            Health::Slow(times) => ((usual * times).min(time_left + usual), Ok(rows)),
            Health::Failing => (usual, Err(SourceDown)),
            Health::Hung => (time_left, Err(SourceDown)),
        };
        sleep(time).await;
        drop((worker, self.place.take()));
        if health == Health::Hung && plan.loses_replies {
            future::pending::<()>().await;
        }
        result
    }
}
