//! A source that replicas share, and ways to wait for them.

use std::collections::HashMap;
use std::hash::Hash;
use std::io;
use std::sync::atomic::Ordering::SeqCst;
use std::sync::atomic::{AtomicBool, AtomicU64};
use std::sync::{Arc, Mutex};
use std::time::{Duration, Instant};

use futures_lite::future::poll_once;
use serde::Serialize;
use serde::de::DeserializeOwned;
use sharded_lfu::ShardedLfu;
use sharded_lfu::redis::{NearBuilder, NearCache};
use tokio::runtime::{self, Runtime};
use tokio::sync::watch;
use tokio::task::JoinHandle;

use crate::deployment::{Deployment, Proxy};
use crate::released::ReleasedReplica;
pub use crate::server::PATIENCE;
use crate::server::Server;

/// For a setting that must play no part in a test.
pub const NEVER: Duration = Duration::from_secs(600);

pub type Replica = NearCache<u64, u64, io::Error>;
pub type Builder = NearBuilder<u64, u64, io::Error>;

/// Where replicas connect.
pub trait Address {
    fn url(&self) -> String;
}

impl Address for Server {
    fn url(&self) -> String {
        self.url()
    }
}

impl Address for Proxy {
    fn url(&self) -> String {
        self.url()
    }
}

impl Address for Deployment {
    fn url(&self) -> String {
        self.url()
    }
}

/// Makes a module for each topology, with a test that passes it to each of the functions.
macro_rules! on_each_topology {
    (#[test] $($test:ident),+ $(,)?) => {
        on_each_topology!(@in primary, Primary, $($test),+);
        on_each_topology!(@in primary_without_tracking, PrimaryWithoutTracking, $($test),+);
        on_each_topology!(@in sentinel, Sentinel, $($test),+);
        on_each_topology!(@in cluster, Cluster, $($test),+);
        on_each_topology!(@in cluster_without_tracking, ClusterWithoutTracking, $($test),+);
    };
    (@in $module:ident, $topology:ident, $($test:ident),+) => {
        mod $module {$(
            #[test]
            #[ignore = "needs redis-server"]
            fn $test() {
                let topology = crate::deployment::Topology::$topology;
                if topology.is_possible() {
                    super::$test(topology);
                }
            }
        )+}
    };
}
pub(crate) use on_each_topology;

/// A replica of either side of a rolling deploy.
#[derive(Clone)]
pub enum AnyReplica {
    Current(Replica),
    Released(Arc<ReleasedReplica>),
}

impl AnyReplica {
    pub fn current(&self) -> Option<&Replica> {
        if let Self::Current(replica) = self { Some(replica) } else { None }
    }

    pub async fn read(&self, key: u64) -> Option<u64> {
        match self {
            Self::Current(replica) => read(replica, key).await,
            Self::Released(replica) => replica.read(key).await,
        }
    }

    /// Invalidates one key, or with `None` all of them, and returns whether Redis confirmed it.
    pub async fn invalidate(&self, key: Option<u64>) -> bool {
        match (self, key) {
            (Self::Current(replica), Some(key)) => replica.invalidate(&key).await.is_ok(),
            (Self::Current(replica), None) => replica.invalidate_all().await.is_ok(),
            (Self::Released(replica), Some(key)) => replica.invalidate(key).await.is_ok(),
            (Self::Released(replica), None) => replica.invalidate_all().await.is_ok(),
        }
    }

    pub async fn redis_hits(&self) -> u64 {
        match self {
            Self::Current(replica) => replica.stats().redis_hits,
            Self::Released(replica) => replica.redis_hits().await,
        }
    }
}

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

    pub fn load(&self, key: u64) -> impl Future<Output = Option<u64>> + use<> {
        let row = self.rows.lock().unwrap().get(&key).copied();
        self.loads.fetch_add(1, SeqCst);
        let gate = self.is_open.clone();
        async move {
            _ = gate.subscribe().wait_for(|&is_open| is_open).await;
            row
        }
    }

    pub fn builder(&self, cache: ShardedLfu<u64, u64>) -> Builder {
        let database = self.clone();
        patient(NearCache::builder(cache, move |key| {
            let load = database.load(key);
            async { Ok(load.await) }
        }))
    }

    /// A builder whose loader fails while the returned flag is set.
    pub fn unreliable_builder(&self) -> (Builder, Arc<AtomicBool>) {
        let (database, is_down) = (self.clone(), Arc::new(AtomicBool::new(false)));
        let flag = Arc::clone(&is_down);
        let builder = NearCache::builder(ShardedLfu::new(10), move |key| {
            let (load, is_down) = (database.load(key), is_down.load(SeqCst));
            async move { if is_down { Err(io::Error::other("down")) } else { Ok(load.await) } }
        });
        (patient(builder), flag)
    }

    /// Closes the gate and starts a read, and returns once its loader has read the row.
    pub async fn hold_read(&self, replica: &Replica, key: u64) -> JoinHandle<Option<u64>> {
        self.close();
        let (loads, read) = (self.loads(), start_read(replica, key));
        until_loads(self, loads + 1).await;
        read
    }

    pub async fn replica(&self, server: &impl Address) -> Replica {
        self.replica_with(server, |builder| builder).await
    }

    pub async fn replica_with(
        &self,
        server: &impl Address,
        set: impl Fn(Builder) -> Builder,
    ) -> Replica {
        connect(set(self.builder(ShardedLfu::new(1000))), server).await
    }

    pub async fn replica_of(
        &self,
        server: &impl Address,
        cache: sharded_lfu::Builder<u64, u64>,
    ) -> Replica {
        connect(self.builder(cache.build()), server).await
    }
}

/// Two replicas, of which `loading` has read 10 for key 1 and waits for the database's gate. The row
/// has been changed to 11 since, and nobody has invalidated it.
pub struct HeldLoad {
    pub server: Server,
    pub database: Database,
    pub loading: Replica,
    pub other: Replica,
    /// The read that began the load.
    pub early: JoinHandle<Option<u64>>,
}

impl HeldLoad {
    pub async fn start() -> Self {
        let (server, database) = (Server::start(), Database::new());
        let (loading, other) = (database.replica(&server).await, database.replica(&server).await);
        let early = database.hold_read(&loading, 1).await;
        database.set(1, 11);
        Self { server, database, loading, other, early }
    }
}

pub async fn connect(builder: Builder, server: &impl Address) -> Replica {
    builder.connect(&server.url(), "rows").await.unwrap()
}

/// No timeout passes, however busy the machine is.
pub fn patient<K, V, E>(builder: NearBuilder<K, V, E>) -> NearBuilder<K, V, E> {
    builder.timeout(NEVER).max_staleness(NEVER).lease(NEVER)
}

/// A replica whose loader has one answer for every key.
pub async fn constant<K, V>(
    server: &impl Address,
    name: &str,
    value: V,
) -> NearCache<K, V, io::Error>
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

pub async fn read_many(replica: &Replica, keys: &[u64]) -> Vec<Option<u64>> {
    tokio::time::timeout(PATIENCE, replica.get_many(keys)).await.expect("the read ends").unwrap()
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

/// Reads the key until that is a local hit, which is ready without waiting for anything.
pub async fn until_local(replica: &Replica, key: u64) {
    until("a read was a local hit", async || {
        read(replica, key).await;
        poll_once(replica.get(&key)).await.is_some()
    })
    .await;
}

pub async fn until_connected(replica: &Replica, is_connected: bool) {
    until("the connection changed", async || replica.stats().is_connected == is_connected).await;
}

/// Each claim that finds no record reads the clock, the record and the lease.
pub async fn until_claims(server: &Server, more: u64) {
    let claims = || server.figure("cmdstat_time:calls=");
    let target = claims() + more;
    until("the others asked for the lease", async || claims() >= target).await;
}

pub async fn until_scans(server: &Server, steps: u64) {
    until("the scan was under way", async || server.figure("cmdstat_scan:calls=") >= steps).await;
}

/// Writes keys that belong to another program.
pub fn fill_with_other_data(server: &Server, prefix: &str, count: u64, bytes: u64) {
    let fill = "for n = 1, ARGV[2] do redis.call('SET', ARGV[1] .. n, ('x'):rep(ARGV[3])) end";
    server.ask::<()>(("EVAL", fill, 0, prefix, count, bytes));
}

/// The server's keys that hold records.
pub fn records(server: &Server) -> Vec<Vec<u8>> {
    server.ask(&["KEYS", "sharded-lfu:*:v:*"])
}

/// A runtime whose tasks go on while the test's own thread blocks.
pub fn new_runtime() -> Runtime {
    runtime::Builder::new_multi_thread().worker_threads(1).enable_all().build().unwrap()
}

/// A runtime that runs only inside `block_on`.
pub fn runtime_that_goes_idle() -> Runtime {
    runtime::Builder::new_current_thread().enable_all().build().unwrap()
}

/// Returns once the replica has had the notices of all that went before.
pub async fn catch_up(replica: &Replica) {
    replica.invalidate(&u64::MAX).await.unwrap();
}

pub fn millis(millis: u64) -> Duration {
    Duration::from_millis(millis)
}
