//! Requests per second from threads that share one cache, beside `quick_cache` and a single lock.
//!
//! `cargo bench --bench throughput -- '^churn/u64/.*/2_threads'`
//!
//! Names are `WORKLOAD/KEY/CACHE/N_threads`, and `shards/WORKLOAD/N_threads/CACHE/SHARDS` for the
//! sweep. A miss costs more than a hit, so each result is followed by its hit ratio.
//!
//! Criterion times one cache after another, so a slow spell of the machine falls on one of them.
//! For ratios use `lfu-bench throughput`, which runs the same code in alternating rounds.

mod support {
    #[expect(dead_code, unused_imports, reason = "lfu-bench uses the rest")]
    pub mod harness;
    pub mod launch;
}

use std::cell::OnceCell;
use std::time::Duration;

use criterion::measurement::WallTime;
use criterion::{BenchmarkGroup, BenchmarkId, Criterion, SamplingMode, Throughput};
use parking_lot::Mutex;
use rayon::{ThreadPool, ThreadPoolBuilder};
use sharded_lfu::{LfuCache, Policy, ShardedLfu, TieBreak};
use support::harness::{Batch, Cache, Ids, Key, Workers, Workload, quick};

const CAPACITY: usize = 100_000;
const THREADS: [usize; 4] = [1, 2, 4, 8];
const SWEEP_THREADS: [usize; 2] = [2, 8];
const SWEEP_SHARDS: [usize; 6] = [1, 4, 16, 64, 256, 1024];
const POLICIES: [(&str, Policy); 2] =
    [("adaptive", Policy::Adaptive), ("exact", Policy::Exact(TieBreak::Oldest))];

/// Under churn, `quick_cache` slows down for about 60 requests an entry before it is steady.
const WARM_UP_PER_ENTRY: usize = 100;

const REQUESTS_PER_ITERATION: usize = 1_000;

/// Keys are made ahead of the timing, this many at most.
const MAX_BATCH: usize = 4_000_000;

fn main() {
    if !support::launch::is_cargo_bench() {
        return;
    }
    // Few long samples, so that threads that outnumber the cores are preempted within each.
    let mut criterion = Criterion::default()
        .sample_size(10)
        .warm_up_time(Duration::from_millis(500))
        .measurement_time(Duration::from_secs(3))
        .configure_from_args();
    for workload in [Workload::Hits, Workload::Churn, Workload::Writes] {
        compare_caches::<u64>(&mut criterion, workload, "u64");
        compare_caches::<String>(&mut criterion, workload, "string");
    }
    for workload in [Workload::Hits, Workload::Churn] {
        for threads in SWEEP_THREADS {
            sweep_shards(&mut criterion, workload, threads);
        }
    }
    criterion.final_summary();
}

fn compare_caches<K: Key>(criterion: &mut Criterion, workload: Workload, key_name: &str) {
    let mut group = Group::new(criterion, format!("{}/{key_name}", workload.name()), workload);
    let builder = || ShardedLfu::<K, K::Value>::builder(CAPACITY);
    let our_shards = builder().build().shard_count();
    for threads in THREADS {
        let id = |cache| BenchmarkId::new(cache, format!("{threads}_threads"));
        for (name, policy) in POLICIES {
            group.bench::<K>(id(name), threads, || Box::new(builder().policy(policy).build()));
        }
        group.bench::<K>(id("quick_cache"), threads, || quick::build(CAPACITY, None, None));
        // Its default is fewer shards than ours, and it is faster with more.
        group.bench::<K>(id("quick_cache_same_shards"), threads, || {
            quick::build(CAPACITY, None, Some(our_shards))
        });
        group.bench::<K>(id("mutex_lfu_cache"), threads, || {
            Box::new(Mutex::new(LfuCache::<K, K::Value>::new(CAPACITY)))
        });
    }
}

fn sweep_shards(criterion: &mut Criterion, workload: Workload, threads: usize) {
    let name = format!("shards/{}/{threads}_threads", workload.name());
    let mut group = Group::new(criterion, name, workload);
    for shards in SWEEP_SHARDS {
        let id = |cache| BenchmarkId::new(cache, shards);
        for (name, policy) in POLICIES {
            let builder = || ShardedLfu::<u64, u64>::builder(CAPACITY).policy(policy);
            group.bench::<u64>(id(name), threads, || Box::new(builder().shards(shards).build()));
        }
        group.bench::<u64>(id("quick_cache"), threads, || {
            quick::build(CAPACITY, None, Some(shards))
        });
    }
}

struct Group<'a> {
    benchmarks: BenchmarkGroup<'a, WallTime>,
    workload: Workload,
}

impl<'a> Group<'a> {
    fn new(criterion: &'a mut Criterion, name: String, workload: Workload) -> Self {
        let mut benchmarks = criterion.benchmark_group(name);
        benchmarks
            .sampling_mode(SamplingMode::Flat)
            .throughput(Throughput::Elements(REQUESTS_PER_ITERATION as u64));
        Self { benchmarks, workload }
    }

    /// Sets nothing up unless the filter selects `id`. All samples share one cache.
    fn bench<K: Key>(
        &mut self,
        id: BenchmarkId,
        threads: usize,
        build: impl Fn() -> Box<dyn Cache<K>>,
    ) {
        let (cache, pool) = (OnceCell::new(), OnceCell::new());
        let (mut replay, mut hits, mut reads) = (None, 0, 0);
        self.benchmarks.bench_function(id, |bencher| {
            let replay = replay.get_or_insert_with(|| {
                let start = || ThreadPoolBuilder::new().num_threads(threads).build();
                let pool = pool.get_or_init(|| start().expect("threads start"));
                Replay::warmed_up(&**cache.get_or_init(&build), pool, self.workload)
            });
            bencher.iter_custom(|iterations| {
                let mut elapsed = Duration::ZERO;
                for batch in replay.advance(iterations as usize * REQUESTS_PER_ITERATION) {
                    elapsed += batch.elapsed;
                    hits += batch.hits;
                    reads += batch.reads;
                }
                elapsed
            });
        });
        if reads > 0 {
            // Not on standard output, which tools parse.
            eprintln!("{:24}hits:   {:.1}%\n", "", 100.0 * hits as f64 / reads as f64);
        }
    }
}

/// A cache's workers, and the requests that are still to come.
struct Replay<'a, K> {
    workers: Workers<'a, K>,
    workload: Workload,
    ids: Ids<'static>,
}

impl<'a, K: Key> Replay<'a, K> {
    fn warmed_up(cache: &'a dyn Cache<K>, pool: &'a ThreadPool, workload: Workload) -> Self {
        cache.preload(workload.preloaded_ids(CAPACITY));
        let workers = Workers::new(cache, pool);
        let mut replay = Self { workers, workload, ids: workload.ids(CAPACITY) };
        replay.advance(CAPACITY * WARM_UP_PER_ENTRY);
        replay
    }

    fn advance(&mut self, requests: usize) -> Vec<Batch> {
        let batches = (0..requests).step_by(MAX_BATCH).map(|done| {
            let ids = self.ids.by_ref().take(MAX_BATCH.min(requests - done));
            self.workers.run(&Vec::from_iter(ids.map(K::from_id)), self.workload.access())
        });
        batches.collect()
    }
}

impl<K: Key> Cache<K> for Mutex<LfuCache<K, K::Value>> {
    #[inline]
    fn get(&self, key: &K) -> Option<K::Value> {
        self.lock().get(key).cloned()
    }

    #[inline]
    fn insert(&self, key: K, value: K::Value) {
        self.lock().insert(key, value);
    }

    fn entries(&self) -> Option<usize> {
        Some(self.lock().len())
    }
}
