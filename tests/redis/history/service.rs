//! The replicas of a service, which read and write without pause and note it all in a ledger.

use std::io;
use std::ops::Range;
use std::sync::Arc;
use std::sync::atomic::Ordering::SeqCst;
use std::sync::atomic::{AtomicBool, AtomicU64};
use std::time::Instant;

use sharded_lfu::ShardedLfu;
use sharded_lfu::redis::NearCache;
use tokio::runtime::Runtime;
use tokio::task::{JoinHandle, JoinSet};
use tokio::time::sleep;

use super::ledger::{COLD_KEYS, EXPIRING_KEYS, HOT_KEYS, KEYS, Ledger, Write};
use super::{LEASE, LIFETIME, MAX_STALENESS, NAME, TIMEOUT, WITNESS};
use crate::released::{self, ReleasedReplica};
use crate::rig::*;
use crate::server::wait_until;
use crate::simulation::Dice;

pub struct Service {
    pub ledger: Arc<Ledger>,
    pub members: Vec<Arc<Member>>,
    /// One for each member, with one thread, so that a member can be frozen by itself.
    pub runtimes: Vec<Runtime>,
    workers: Vec<JoinHandle<()>>,
    next_unused_key: AtomicU64,
}

pub struct Member {
    number: usize,
    cache: AnyReplica,
    ledger: Arc<Ledger>,
    reads: AtomicU64,
    confirmed_writes: AtomicU64,
    is_stopping: AtomicBool,
}

impl Service {
    /// Replica 0 always runs today's code. The next `released` run the last release.
    pub fn start(url: &str, released: usize, dice: &mut Dice) -> Self {
        let ledger = Arc::new(Ledger::new());
        let (mut members, mut runtimes, mut workers) = (Vec::new(), Vec::new(), Vec::new());
        for number in 0..=WITNESS {
            let runtime = new_runtime();
            let is_released = (1..=released).contains(&number);
            let member =
                Arc::new(runtime.block_on(Member::join(url, number, is_released, &ledger)));
            for _ in 0..if number == WITNESS { 1 } else { 3 } {
                workers.push(runtime.spawn(Arc::clone(&member).work(dice.fork())));
            }
            members.push(member);
            runtimes.push(runtime);
        }
        Self { ledger, members, runtimes, workers, next_unused_key: AtomicU64::new(KEYS.end) }
    }

    /// Returns once every writer has had more invalidations confirmed.
    pub fn run_for_a_while(&self) {
        let writers = &self.members[..WITNESS];
        self.wait_for_more("writes succeeded", writers, |it| &it.confirmed_writes, 10);
    }

    /// Promise 5: returns once every replica has read more, whatever state Redis is in.
    pub fn wait_for_reads(&self) {
        self.wait_for_more("reads were answered", &self.members, |it| &it.reads, 10);
    }

    fn wait_for_more(
        &self,
        what: &str,
        members: &[Arc<Member>],
        count: fn(&Member) -> &AtomicU64,
        more: u64,
    ) {
        let before = Vec::from_iter(members.iter().map(|it| count(it).load(SeqCst)));
        wait_until(what, || {
            assert!(!self.workers.iter().any(JoinHandle::is_finished), "a worker has panicked");
            members.iter().zip(&before).all(|(it, before)| count(it).load(SeqCst) >= before + more)
        });
    }

    /// One replica asks at once for many keys that nobody has asked for.
    pub fn burst(&self, replica: usize, keys: u64) {
        let first = self.next_unused_key.fetch_add(keys, SeqCst);
        let _inside = self.runtimes[replica].enter();
        let reads = JoinSet::from_iter((first..first + keys).map(|key| {
            let member = Arc::clone(&self.members[replica]);
            async move { member.read(key).await }
        }));
        self.runtimes[replica].block_on(reads.join_all());
    }

    /// Ends the traffic, and checks that the service has recovered fully.
    pub fn stop_and_check_recovery(&mut self) {
        self.members.iter().for_each(|member| member.is_stopping.store(true, SeqCst));
        let workers = std::mem::take(&mut self.workers);
        self.runtimes[0].block_on(async {
            for worker in workers {
                worker.await.unwrap();
            }
            for member in &self.members[..WITNESS] {
                member.check_recovery().await;
            }
            self.check_single_loads().await;
        });
    }

    /// Promise 2. On a busy machine a timeout can spoil a round, so this waits for a run of good ones.
    async fn check_single_loads(&self) {
        let mut rounds_in_a_row = 0;
        until("replicas that missed a key together ran one load", async || {
            let key = self.next_unused_key.fetch_add(1, SeqCst);
            let reads = self.members.iter().zip(&self.runtimes).map(|(member, runtime)| {
                let member = Arc::clone(member);
                runtime.spawn(async move { member.read(key).await })
            });
            for read in Vec::from_iter(reads) {
                read.await.unwrap();
            }
            rounds_in_a_row = if self.ledger.loads_of(key) == 1 { rounds_in_a_row + 1 } else { 0 };
            rounds_in_a_row == 5
        })
        .await;
    }
}

impl Member {
    async fn join(url: &str, number: usize, is_released: bool, ledger: &Arc<Ledger>) -> Self {
        let source = Arc::clone(ledger);
        let load = move |key: u64| {
            let (version, ledger) = (source.version(key), Arc::clone(&source));
            async move {
                sleep(millis((key + version) % 8)).await;
                Some(ledger.note_load(key, version))
            }
        };
        let cache = if is_released {
            let settings = released::Settings {
                timeout: TIMEOUT,
                lease: LEASE,
                max_staleness: MAX_STALENESS,
                ..released::Settings::PATIENT
            };
            AnyReplica::Released(Arc::new(
                ReleasedReplica::connect(url, NAME, settings, load).await,
            ))
        } else {
            let capacity = if number == WITNESS { 0 } else { KEYS.end as usize * 7 / 8 };
            let cache = ShardedLfu::builder(capacity)
                .expire_after(|key, _| EXPIRING_KEYS.contains(key).then_some(LIFETIME));
            let builder = NearCache::builder(cache.build(), move |key| {
                let load = load(key);
                async { io::Result::Ok(load.await) }
            });
            let builder = builder.timeout(TIMEOUT).lease(LEASE).max_staleness(MAX_STALENESS);
            // One replica's loads often wait for a turn, during which their keys may be written.
            let builder = if number == 2 { builder.max_concurrent_loads(2) } else { builder };
            AnyReplica::Current(builder.connect(url, NAME).await.unwrap())
        };
        let (reads, confirmed_writes, is_stopping) = Default::default();
        Self { number, cache, ledger: Arc::clone(ledger), reads, confirmed_writes, is_stopping }
    }

    async fn work(self: Arc<Self>, mut dice: Dice) {
        while !self.is_stopping.load(SeqCst) {
            let (keys, percent_written) = match dice.roll(1..=20) {
                1..=5 => (HOT_KEYS, 30),
                // The released replica's program gives its values no lifetime.
                6 if self.cache.current().is_some() => (EXPIRING_KEYS, 0),
                _ => (COLD_KEYS, 2),
            };
            let key = pick_key(&mut dice, keys);
            if self.number != WITNESS && dice.percent(percent_written) {
                self.write(Some(key)).await;
            }
            match self.cache.current() {
                Some(cache) if dice.percent(5) => self.read_many(cache, key, &mut dice).await,
                _ => _ = self.read(key).await,
            }
            self.reads.fetch_add(1, SeqCst);
            sleep(millis(10)).await;
        }
    }

    /// Returns the version that was read.
    async fn read(&self, key: u64) -> u64 {
        let began = Instant::now();
        let value = self.cache.read(key).await.unwrap();
        self.ledger.note_read(self.number, key, value, began)
    }

    async fn read_many(&self, cache: &Replica, key: u64, dice: &mut Dice) {
        let (keys, began) = ([key, pick_key(dice, KEYS), pick_key(dice, KEYS)], Instant::now());
        for (key, value) in keys.into_iter().zip(read_many(cache, &keys).await) {
            self.ledger.note_read(self.number, key, value.unwrap(), began);
        }
    }

    /// Writes one key, or with `None` all of them.
    pub async fn write(&self, key: Option<u64>) {
        let keys = key.map_or(KEYS, |key| key..key + 1);
        let versions = Vec::from_iter(keys.clone().map(|key| self.ledger.raise_version(key)));
        let began = Instant::now();
        let is_confirmed = self.cache.invalidate(key).await;
        let (replica, returned) = (self.number, Instant::now());
        for (key, version) in keys.zip(versions) {
            self.ledger.note_write(key, Write { replica, version, began, returned, is_confirmed });
        }
        self.confirmed_writes.fetch_add(is_confirmed.into(), SeqCst);
    }

    async fn check_recovery(&self) {
        assert!(self.cache.redis_hits().await > 0, "replica {} shared nothing", self.number);
        // Even the writes whose invalidation failed get through in the end.
        for key in 0..COLD_KEYS.end {
            let latest = self.ledger.version(key);
            until(&format!("key {key} was current"), async || self.read(key).await == latest).await;
        }
        // Promise 1.
        let Some(cache) = self.cache.current() else { return };
        for key in HOT_KEYS {
            until_local(cache, key).await;
        }
    }
}

fn pick_key(dice: &mut Dice, keys: Range<u64>) -> u64 {
    dice.roll(keys.start as u32..=keys.end as u32 - 1).into()
}
