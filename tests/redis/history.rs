//! Replicas read and write through each kind of fault, and then every key's history is checked.
//!
//! A key's value is its version, which each write raises.

use std::io;
use std::sync::atomic::Ordering::SeqCst;
use std::sync::atomic::{AtomicBool, AtomicU64};
use std::sync::{Arc, Mutex};
use std::time::{Duration, Instant};

use sharded_lfu::ShardedLfu;
use sharded_lfu::redis::NearCache;
use tokio::runtime::{self, Runtime};
use tokio::time::sleep;

use crate::rig::*;
use crate::server::Server;

const KEYS: usize = 48;
const REPLICAS: usize = 3;
const MAX_STALENESS: Duration = Duration::from_millis(400);

/// The number of a replica that holds nothing, so that its reads show what is in Redis.
const WITNESS: usize = REPLICAS;

struct Write {
    replica: usize,
    version: u64,
    returned: Instant,
    is_confirmed: bool,
}

struct Read {
    replica: usize,
    version: u64,
    began: Instant,
}

#[derive(Default)]
struct Key {
    version: AtomicU64,
    writes: Mutex<Vec<Write>>,
    reads: Mutex<Vec<Read>>,
}

struct World {
    keys: Vec<Key>,
    confirmed_writes: AtomicU64,
    is_over: AtomicBool,
}

impl Write {
    fn must_be_seen_by(&self, read: &Read) -> bool {
        match read.replica {
            own if own == self.replica => self.returned < read.began,
            WITNESS => self.is_confirmed && self.returned < read.began,
            _ => self.is_confirmed && self.returned + MAX_STALENESS < read.began,
        }
    }
}

impl World {
    async fn connect(self: &Arc<Self>, url: &str, capacity: usize) -> Replica {
        let world = Arc::clone(self);
        let builder = NearCache::builder(ShardedLfu::new(capacity), move |key: u64| {
            let version = world.keys[key as usize].version.load(SeqCst);
            async move {
                sleep(millis((key + version) % 8)).await;
                io::Result::Ok(Some(version))
            }
        });
        let builder = builder.timeout(millis(200)).lease(millis(300)).max_staleness(MAX_STALENESS);
        builder.connect(url, "versions").await.unwrap()
    }

    async fn read(&self, replica: usize, cache: &Replica, key: usize) {
        let began = Instant::now();
        let version = read(cache, key as u64).await.unwrap();
        assert!(version <= self.keys[key].version.load(SeqCst));
        self.keys[key].reads.lock().unwrap().push(Read { replica, version, began });
    }

    async fn write(&self, replica: usize, cache: &Replica, key: usize) {
        let version = self.keys[key].version.fetch_add(1, SeqCst) + 1;
        let is_confirmed = cache.invalidate(&(key as u64)).await.is_ok();
        let write = Write { replica, version, returned: Instant::now(), is_confirmed };
        self.keys[key].writes.lock().unwrap().push(write);
        self.confirmed_writes.fetch_add(is_confirmed.into(), SeqCst);
    }

    /// The low keys are written so often that loads race with writes, and the high ones so seldom
    /// that no later write would hide a stale value.
    async fn work(self: Arc<Self>, replica: usize, cache: Replica, seed: u64) {
        let mut random = fastrand::Rng::with_seed(seed);
        while !self.is_over.load(SeqCst) {
            let key = (random.f64().powi(3) * KEYS as f64) as usize;
            if replica != WITNESS && random.u8(..8) == 0 {
                self.write(replica, &cache, key).await;
            }
            self.read(replica, &cache, key).await;
            sleep(millis(1)).await;
        }
    }

    async fn run_for_a_while(&self) {
        let target = self.confirmed_writes.load(SeqCst) + 150;
        until("writes succeeded", async || self.confirmed_writes.load(SeqCst) >= target).await;
    }

    fn check(&self) {
        for (number, key) in self.keys.iter().enumerate() {
            let writes = key.writes.lock().unwrap();
            for read in key.reads.lock().unwrap().iter() {
                let is_missed =
                    |write: &&Write| write.version > read.version && write.must_be_seen_by(read);
                if let Some(write) = writes.iter().find(is_missed) {
                    panic!(
                        "replica {} read version {} of key {number}, {:?} after replica {} wrote {}",
                        read.replica,
                        read.version,
                        read.began - write.returned,
                        write.replica,
                        write.version,
                    );
                }
            }
        }
    }
}

fn new_runtime() -> Runtime {
    runtime::Builder::new_multi_thread().worker_threads(2).enable_all().build().unwrap()
}

fn check_history_through(fault: impl AsyncFn(&mut Server, &Arc<World>)) {
    let mut server = Server::start();
    let keys = (0..KEYS).map(|_| Key::default()).collect();
    let world = Arc::new(World { keys, confirmed_writes: 0.into(), is_over: false.into() });
    new_runtime().block_on(async {
        let (mut replicas, mut workers) = (Vec::new(), Vec::new());
        for replica in 0..=WITNESS {
            let (capacity, tasks) = if replica == WITNESS { (0, 1) } else { (KEYS * 3 / 4, 4) };
            let cache = world.connect(&server.url(), capacity).await;
            for seed in (replica as u64 * 10..).take(tasks) {
                workers.push(tokio::spawn(Arc::clone(&world).work(replica, cache.clone(), seed)));
            }
            replicas.push(cache);
        }
        for _ in 0..2 {
            world.run_for_a_while().await;
            fault(&mut server, &world).await;
        }
        world.run_for_a_while().await;
        world.is_over.store(true, SeqCst);
        for worker in workers {
            worker.await.unwrap();
        }
        for cache in &replicas[..REPLICAS] {
            let stats = cache.stats();
            assert!(stats.local.hits > 0 && stats.redis_hits > 0 && stats.loads > 0, "{stats:?}");
            // Even the writes whose invalidation failed get through in the end.
            for (number, key) in (0..).zip(&world.keys) {
                until_reads(cache, number, key.version.load(SeqCst)).await;
            }
        }
    });
    world.check();
}

#[test]
#[ignore = "needs redis-server"]
fn through_killed_connections() {
    check_history_through(async |server, _| server.run("CLIENT KILL TYPE normal"));
}

#[test]
#[ignore = "needs redis-server"]
fn through_a_restart_from_an_older_dump() {
    check_history_through(async |server, world| {
        server.run("SAVE");
        world.run_for_a_while().await;
        server.kill();
        sleep(millis(100)).await;
        server.restart();
    });
}

#[test]
#[ignore = "needs redis-server"]
fn through_a_paused_server() {
    check_history_through(async |server, world| {
        for pause in [MAX_STALENESS * 3 / 4, MAX_STALENESS * 2] {
            server.pause();
            sleep(pause).await;
            server.resume();
            world.run_for_a_while().await;
        }
    });
}

#[test]
#[ignore = "needs redis-server"]
fn through_a_flush() {
    check_history_through(async |server, _| server.run("FLUSHALL"));
}

#[test]
#[ignore = "needs redis-server"]
fn through_eviction() {
    check_history_through(async |server, _| {
        let limit = server.figure("used_memory:") + 200_000;
        server.run(&format!("CONFIG SET maxmemory-policy allkeys-random maxmemory {limit}"));
        let (target, mut filler) = (server.figure("evicted_keys:") + 200, 0);
        until("keys were evicted", async || {
            filler += 1;
            let fill = "pcall(redis.call, 'SET', KEYS[1], string.rep('x', 20000))";
            server.ask::<()>(("EVAL", fill, 1, filler));
            server.figure("evicted_keys:") >= target
        })
        .await;
        server.run("CONFIG SET maxmemory 0");
    });
}

#[test]
#[ignore = "needs redis-server"]
fn through_a_replica_that_dies_holding_leases() {
    check_history_through(async |server, _| {
        let (doomed, database, url) = (new_runtime(), Database::new(), server.url());
        database.close();
        let builder = database.builder(ShardedLfu::new(KEYS)).lease(millis(300));
        doomed.spawn(async move {
            let cache = builder.connect(&url, "versions").await.unwrap();
            for key in (0..8).cycle() {
                cache.invalidate(&key).await.unwrap();
                start_read(&cache, key);
                sleep(millis(1)).await;
            }
        });
        until_loads(&database, 8).await;
        // Its tasks stop where they are, and no lease is given back.
        doomed.shutdown_background();
    });
}
