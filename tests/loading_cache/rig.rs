//! A source that tests control, and caches in front of it.

use std::collections::HashMap;
use std::io;
use std::sync::{Arc, Mutex, MutexGuard};
use std::time::Duration;

use sharded_lfu::{Builder, LoadError, LoadingBuilder, LoadingCache, ShardedLfu, TokioClock};
use tokio::runtime::{self, Runtime};
use tokio::task::JoinHandle;
use tokio::time::sleep;

pub type Rows = LoadingCache<u32, u32, io::Error>;
pub type Answer = Result<Option<u32>, LoadError<io::Error>>;

pub const AGE: Duration = secs(60);
pub const TTL: Duration = secs(600);

pub const fn secs(secs: u64) -> Duration {
    Duration::from_secs(secs)
}

pub const fn millis(millis: u64) -> Duration {
    Duration::from_millis(millis)
}

pub fn runtime() -> Runtime {
    runtime::Builder::new_current_thread().enable_time().start_paused(true).build().unwrap()
}

pub fn timed() -> Builder<u32, u32> {
    ShardedLfu::builder(10_000).refresh_after(AGE).time_to_live(TTL).clock(TokioClock::new())
}

#[derive(Default)]
pub struct State {
    /// A key that is not listed has itself as its value.
    pub rows: HashMap<u32, Option<u32>>,
    pub delay: Duration,
    pub is_down: bool,
    /// A call that includes this key fails.
    pub bad_key: Option<u32>,
    pub panics: bool,
    /// The keys of each call.
    pub calls: Vec<Vec<u32>>,
    pub running: usize,
    pub most_running: usize,
}

#[derive(Clone, Default)]
pub struct Source(Arc<Mutex<State>>);

struct Running(Source);

impl Drop for Running {
    fn drop(&mut self) {
        self.0.state().running -= 1;
    }
}

impl Source {
    pub fn taking(delay: Duration) -> Self {
        Self(Arc::new(Mutex::new(State { delay, ..State::default() })))
    }

    pub fn state(&self) -> MutexGuard<'_, State> {
        self.0.lock().unwrap()
    }

    pub fn calls(&self) -> usize {
        self.state().calls.len()
    }

    pub fn set(&self, key: u32, value: Option<u32>) {
        self.state().rows.insert(key, value);
    }

    /// Reads the rows at once, and answers after the delay.
    pub async fn select(self, keys: Vec<u32>) -> io::Result<Vec<(u32, u32)>> {
        let (found, delay, is_down, panics) = {
            let mut state = self.state();
            let row = |&key| Some((key, state.rows.get(&key).copied().unwrap_or(Some(key))?));
            let found = keys.iter().filter_map(row).collect();
            let fails = state.is_down || state.bad_key.is_some_and(|key| keys.contains(&key));
            state.calls.push(keys);
            state.running += 1;
            state.most_running = state.most_running.max(state.running);
            (found, state.delay, fails, state.panics)
        };
        let _running = Running(self);
        if !delay.is_zero() {
            sleep(delay).await;
        }
        assert!(!panics, "a bad row");
        if is_down { Err(io::ErrorKind::ConnectionRefused.into()) } else { Ok(found) }
    }

    pub fn behind(&self, cache: Builder<u32, u32>) -> LoadingBuilder<u32, u32, io::Error> {
        let source = self.clone();
        LoadingCache::builder(cache.build(), move |key| {
            let select = source.clone().select(vec![key]);
            async { Ok(select.await?.pop().map(|(_, value)| value)) }
        })
    }

    pub fn builder(&self) -> LoadingBuilder<u32, u32, io::Error> {
        self.behind(timed())
    }

    pub fn bulk_builder(&self) -> LoadingBuilder<u32, u32, io::Error> {
        let source = self.clone();
        self.builder().bulk_loader(move |keys| source.clone().select(keys))
    }
}

pub fn spawn_get(rows: &Rows, key: u32) -> JoinHandle<Answer> {
    let rows = rows.clone();
    tokio::spawn(async move { rows.get(&key).await })
}

pub async fn get_together(rows: &Rows, keys: impl IntoIterator<Item = u32>) -> Vec<Answer> {
    let mut answers = Vec::new();
    for call in Vec::from_iter(keys.into_iter().map(|key| spawn_get(rows, key))) {
        answers.push(call.await.unwrap());
    }
    answers
}

/// Paused time moves only once every task is waiting.
pub async fn settle() {
    sleep(millis(1)).await;
}

pub async fn value(rows: &Rows, key: u32) -> Option<u32> {
    rows.get(&key).await.unwrap()
}
