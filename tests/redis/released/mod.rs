//! A replica that runs the code of the last release, in a process of its own.
//!
//! Its loader calls back into the test, so that it shares a source with today's replicas.
//! `program/replica.rs` describes what the two processes say to each other.

mod build;

use std::collections::HashMap;
use std::io::{BufRead, BufReader, Write};
use std::process::{Child, ChildStdin, Command, Stdio};
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::thread;
use std::time::Duration;

use parking_lot::Mutex;
use tokio::runtime::Handle;
use tokio::sync::oneshot;

use crate::rig::{NEVER, PATIENCE};

#[derive(Clone, Copy)]
pub struct Settings {
    pub timeout: Duration,
    pub lease: Duration,
    pub max_staleness: Duration,
    pub remember_absence: Duration,
}

impl Settings {
    pub const PATIENT: Self =
        Self { timeout: NEVER, lease: NEVER, max_staleness: NEVER, remember_absence: NEVER };
}

#[derive(Debug)]
pub struct Failed;

type Answer = Result<Option<u64>, Failed>;

pub struct ReleasedReplica {
    process: Child,
    pipe: Arc<Pipe>,
    next_id: AtomicU64,
}

struct Pipe {
    input: Mutex<ChildStdin>,
    unanswered: Mutex<HashMap<u64, oneshot::Sender<Answer>>>,
}

/// Builds the program now, for a test that must not wait for that later.
pub fn prepare() {
    build::program();
}

impl ReleasedReplica {
    pub async fn connect<Load: Future<Output = Option<u64>> + Send + 'static>(
        url: &str,
        name: &str,
        settings: Settings,
        loader: impl Fn(u64) -> Load + Send + 'static,
    ) -> Self {
        let Settings { timeout, lease, max_staleness, remember_absence } = settings;
        let spans = [timeout, lease, max_staleness, remember_absence];
        let mut command = Command::new(build::program());
        command.args([url, name]).args(spans.map(|span| span.as_millis().to_string()));
        let mut process = command.stdin(Stdio::piped()).stdout(Stdio::piped()).spawn().unwrap();
        let (input, output) = (process.stdin.take().unwrap(), process.stdout.take().unwrap());
        let pipe = Arc::new(Pipe { input: Mutex::new(input), unanswered: Mutex::default() });
        let replica = Self { process, pipe: Arc::clone(&pipe), next_id: AtomicU64::new(0) };

        let runtime = Handle::current();
        thread::spawn(move || {
            for line in BufReader::new(output).lines().map_while(Result::ok) {
                let words = Vec::from_iter(line.split(' '));
                let (id, number) = (words[1].parse().unwrap(), words[2].parse().ok());
                if words[0] == "load" {
                    let (pipe, load) = (Arc::clone(&pipe), loader(number.unwrap()));
                    runtime.spawn(async move { pipe.send("loaded", id, load.await) });
                } else if let Some(caller) = pipe.unanswered.lock().remove(&id) {
                    _ = caller.send(if words[0] == "ok" { Ok(number) } else { Err(Failed) });
                }
            }
            pipe.unanswered.lock().clear();
        });
        // It answers nothing until it has connected.
        replica.redis_hits().await;
        replica
    }

    pub async fn read(&self, key: u64) -> Option<u64> {
        self.ask("get", Some(key)).await.unwrap()
    }

    pub async fn invalidate(&self, key: u64) -> Result<(), Failed> {
        self.ask("invalidate", Some(key)).await.map(drop)
    }

    pub async fn invalidate_all(&self) -> Result<(), Failed> {
        self.ask("invalidate_all", None).await.map(drop)
    }

    pub async fn redis_hits(&self) -> u64 {
        self.ask("redis_hits", None).await.unwrap().unwrap()
    }

    async fn ask(&self, request: &str, key: Option<u64>) -> Answer {
        let (id, (sender, answer)) = (self.next_id.fetch_add(1, Relaxed), oneshot::channel());
        self.pipe.unanswered.lock().insert(id, sender);
        self.pipe.send(request, id, key);
        let answer = tokio::time::timeout(PATIENCE, answer).await;
        answer.expect("the released replica answers").expect("the released replica is running")
    }
}

impl Pipe {
    fn send(&self, word: &str, id: u64, number: Option<u64>) {
        let number = number.map_or("-".to_owned(), |number| number.to_string());
        _ = self.input.lock().write_all(format!("{word} {id} {number}\n").as_bytes());
    }
}

impl Drop for ReleasedReplica {
    fn drop(&mut self) {
        _ = self.process.kill();
        _ = self.process.wait();
    }
}
