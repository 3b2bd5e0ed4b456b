//! A source that replicas share, and ways to wait for them.

use std::collections::HashMap;
use std::hash::Hash;
use std::io;
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::SeqCst;
use std::sync::{Arc, Mutex};
use std::time::{Duration, Instant};

use serde::Serialize;
use serde::de::DeserializeOwned;
use sharded_lfu::ShardedLfu;
use sharded_lfu::redis::{NearBuilder, NearCache};
use tokio::sync::watch;
use tokio::task::JoinHandle;

use crate::server::Server;

/// Only turns a hang into a failure.
pub const PATIENCE: Duration = Duration::from_secs(30);

/// For a setting that must play no part in a test.
pub const NEVER: Duration = Duration::from_secs(600);

pub type Replica = NearCache<u64, u64, io::Error>;
pub type Builder = NearBuilder<u64, u64, io::Error>;

/// A load reads its row at once, and returns when the gate is open.
#[derive(Clone)]
pub struct Database {
    rows: Arc<Mutex<HashMap<u64, u64>>>,
    loads: Arc<AtomicU64>,
    is_open: watch::Sender<bool>,
}

impl Database {
    /// Key 1 has the value 10.
    pub fn new() -> Self {
        let rows = Arc::new(Mutex::new([(1, 10)].into()));
        Self { rows, loads: Arc::default(), is_open: watch::Sender::new(true) }
    }

    pub fn set(&self, key: u64, value: u64) {
        self.rows.lock().unwrap().insert(key, value);
    }

    pub fn loads(&self) -> u64 {
        self.loads.load(SeqCst)
    }

    pub fn close(&self) {
        self.is_open.send_replace(false);
    }

    pub fn open(&self) {
        self.is_open.send_replace(true);
    }

    pub fn builder(&self, cache: ShardedLfu<u64, u64>) -> Builder {
        let database = self.clone();
        patient(NearCache::builder(cache, move |key| {
            let row = database.rows.lock().unwrap().get(&key).copied();
            database.loads.fetch_add(1, SeqCst);
            let mut is_open = database.is_open.subscribe();
            async move {
                is_open.wait_for(|&is_open| is_open).await.map_err(io::Error::other)?;
                Ok(row)
            }
        }))
    }

    pub async fn replica(&self, server: &Server) -> Replica {
        self.replica_with(server, |builder| builder).await
    }

    pub async fn replica_with(&self, server: &Server, set: impl Fn(Builder) -> Builder) -> Replica {
        set(self.builder(ShardedLfu::new(1000))).connect(&server.url(), "rows").await.unwrap()
    }

    pub async fn replica_of(
        &self,
        server: &Server,
        cache: sharded_lfu::Builder<u64, u64>,
    ) -> Replica {
        self.builder(cache.build()).connect(&server.url(), "rows").await.unwrap()
    }
}

/// No timeout passes, however busy the machine is.
pub fn patient<K, V, E>(builder: NearBuilder<K, V, E>) -> NearBuilder<K, V, E> {
    builder.timeout(NEVER).max_staleness(NEVER).lease(NEVER)
}

/// A replica whose loader has one answer for every key.
pub async fn constant<K, V>(server: &Server, name: &str, value: V) -> NearCache<K, V, io::Error>
where
    K: Hash + Eq + Clone + Serialize + DeserializeOwned + Send + Sync + 'static,
    V: Clone + Serialize + DeserializeOwned + Send + Sync + 'static,
{
    let loader = move |_| std::future::ready(Ok(Some(value.clone())));
    let builder = patient(NearCache::builder(ShardedLfu::new(100), loader));
    builder.connect(&server.url(), name).await.unwrap()
}

pub async fn read(replica: &Replica, key: u64) -> Option<u64> {
    tokio::time::timeout(PATIENCE, replica.get(&key)).await.expect("the read ends").unwrap()
}

pub fn start_read(replica: &Replica, key: u64) -> JoinHandle<Option<u64>> {
    let replica = replica.clone();
    tokio::spawn(async move { read(&replica, key).await })
}

pub async fn until(what: &str, mut holds: impl AsyncFnMut() -> bool) {
    let start = Instant::now();
    while !holds().await {
        assert!(start.elapsed() < PATIENCE, "it never came about that {what}");
        tokio::time::sleep(Duration::from_millis(2)).await;
    }
}

pub async fn until_loads(database: &Database, loads: u64) {
    until("the loader was called", async || database.loads() >= loads).await;
}

pub async fn until_reads(replica: &Replica, key: u64, value: u64) {
    until("the new value was read", async || read(replica, key).await == Some(value)).await;
}

pub async fn until_connected(replica: &Replica, is_connected: bool) {
    until("the connection changed", async || replica.stats().is_connected == is_connected).await;
}

/// Returns once the replica has had the notices of all that went before.
pub async fn catch_up(replica: &Replica) {
    replica.invalidate(&u64::MAX).await.unwrap();
}

pub fn millis(millis: u64) -> Duration {
    Duration::from_millis(millis)
}
