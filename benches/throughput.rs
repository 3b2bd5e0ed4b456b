//! Requests per second from threads that share one cache, beside `quick_cache` and a single lock.
//!
//! `cargo bench --bench throughput -- '^churn/u64/.*/2_threads'`
//!
//! Names are `WORKLOAD/KEY/CACHE/N_threads`, and `shards/WORKLOAD/N_threads/CACHE/SHARDS` for the
//! sweep. A miss costs more than a hit, so each result is followed by its hit ratio.

mod support {
    pub mod launch;
    pub mod shared_caches;
    pub mod workload;
}

use std::borrow::Borrow;
use std::hint::black_box;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::time::{Duration, Instant};

use criterion::measurement::WallTime;
use criterion::{BenchmarkGroup, BenchmarkId, Criterion, SamplingMode, Throughput};
use parking_lot::Mutex;
use rayon::{ThreadPool, ThreadPoolBuilder};
use sharded_lfu::{LfuCache, Policy, ShardedLfu, TieBreak};
use support::shared_caches::{SharedCache, quick_cache_with_shards};
use support::workload::{CAPACITY, Key, Workload};

const THREADS: [usize; 4] = [1, 2, 4, 8];
const SWEEP_THREADS: [usize; 2] = [2, 8];
const SWEEP_SHARDS: [usize; 6] = [1, 4, 16, 64, 256, 1024];
const POLICIES: [(&str, Policy); 2] =
    [("adaptive", Policy::Adaptive), ("exact", Policy::Exact(TieBreak::Oldest))];

/// The requests of one iteration, which a thread claims at once: claiming then costs nothing.
const BATCH: usize = 1_000;

/// Enough to fill the cache several times over before the clock starts.
const WARM_UP_BATCHES: usize = 20 * CAPACITY / BATCH;

fn main() {
    if !support::launch::is_cargo_bench() {
        return;
    }
    // Few long samples, so that threads that outnumber the cores are preempted within each.
    let mut criterion = Criterion::default()
        .sample_size(10)
        .warm_up_time(Duration::from_millis(500))
        .measurement_time(Duration::from_secs(2))
        .configure_from_args();
    for workload in [Workload::Hits, Workload::Churn, Workload::Writes] {
        compare_caches::<u64>(&mut criterion, workload);
        compare_caches::<String>(&mut criterion, workload);
    }
    for workload in [Workload::Hits, Workload::Churn] {
        for threads in SWEEP_THREADS {
            sweep_shards(&mut criterion, workload, threads);
        }
    }
    criterion.final_summary();
}

fn compare_caches<K: Key>(criterion: &mut Criterion, workload: Workload) {
    let mut group = Group::new(criterion, format!("{}/{}", workload.name(), K::NAME), workload);
    let our_shards = ShardedLfu::<K, u64>::new(CAPACITY).shard_count();
    for threads in THREADS {
        let id = |cache| BenchmarkId::new(cache, format!("{threads}_threads"));
        for (name, policy) in POLICIES {
            let build = || ShardedLfu::<K, u64>::builder(CAPACITY).policy(policy).build();
            group.bench(id(name), threads, build);
        }
        group.bench(id("quick_cache"), threads, || {
            quick_cache::sync::Cache::<K, u64>::new(CAPACITY)
        });
        // Its default is fewer shards than ours, and it is faster with more.
        group.bench(id("quick_cache_same_shards"), threads, || {
            quick_cache_with_shards::<K>(our_shards)
        });
        group.bench(id("mutex_lfu_cache"), threads, || {
            Mutex::new(LfuCache::<K, u64>::new(CAPACITY))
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
            group.bench(id(name), threads, || builder().shards(shards).build());
        }
        group.bench(id("quick_cache"), threads, || quick_cache_with_shards::<u64>(shards));
    }
}

struct Group<'a> {
    benchmarks: BenchmarkGroup<'a, WallTime>,
    workload: Workload,
}

impl<'a> Group<'a> {
    fn new(criterion: &'a mut Criterion, name: String, workload: Workload) -> Self {
        let mut benchmarks = criterion.benchmark_group(name);
        benchmarks.sampling_mode(SamplingMode::Flat).throughput(Throughput::Elements(BATCH as u64));
        Self { benchmarks, workload }
    }

    /// Sets nothing up unless the filter selects `id`. All samples share one cache.
    fn bench<K: Key, C: SharedCache<K>>(
        &mut self,
        id: BenchmarkId,
        threads: usize,
        build: impl Fn() -> C,
    ) {
        let (mut replay, mut batches, mut misses) = (None, 0, 0);
        self.benchmarks.bench_function(id, |bencher| {
            let replay =
                replay.get_or_insert_with(|| Replay::warmed_up(build(), self.workload, threads));
            bencher.iter_custom(|iterations| {
                let start = Instant::now();
                misses += replay.advance(iterations as usize);
                batches += iterations as usize;
                start.elapsed()
            });
        });
        if batches > 0 {
            let reads = batches * if self.workload == Workload::Writes { BATCH / 2 } else { BATCH };
            // Not on standard output, which tools parse.
            eprintln!("{:24}hits:   {:.1}%\n", "", 100.0 * (1.0 - misses as f64 / reads as f64));
        }
    }
}

/// A cache, its threads, and how far they have come in the workload's stream.
struct Replay<C> {
    cache: C,
    workload: Workload,
    pool: ThreadPool,
    batches_done: usize,
}

impl<C> Replay<C> {
    fn warmed_up<K: Key>(cache: C, workload: Workload, threads: usize) -> Self
    where
        C: SharedCache<K>,
    {
        for id in workload.preloaded() {
            cache.insert(K::with_id(id).borrow().clone(), id.into());
        }
        let pool = ThreadPoolBuilder::new().num_threads(threads).build().expect("threads start");
        let mut replay = Self { cache, workload, pool, batches_done: 0 };
        replay.advance(WARM_UP_BATCHES);
        replay
    }

    /// Runs the stream's next batches and returns the misses. The threads share one position:
    /// with one each, a thread could trail another and hit on all that it had just inserted.
    fn advance<K: Key>(&mut self, batches: usize) -> usize
    where
        C: SharedCache<K>,
    {
        let (stream, _) = self.workload.stream().as_chunks::<BATCH>();
        let next = AtomicUsize::new(self.batches_done);
        self.batches_done += batches;
        let misses = self.pool.broadcast(|_| {
            let claims = std::iter::repeat_with(|| next.fetch_add(1, Ordering::Relaxed));
            let claims = claims.take_while(|&batch| batch < self.batches_done);
            claims.map(|batch| self.serve(&stream[batch % stream.len()])).sum::<usize>()
        });
        misses.into_iter().sum()
    }

    fn serve<K: Key>(&self, ids: &[u32]) -> usize
    where
        C: SharedCache<K>,
    {
        let (has_writes, mut misses) = (self.workload == Workload::Writes, 0);
        for (position, &id) in ids.iter().enumerate() {
            let key = K::with_id(id);
            let is_write = has_writes && position % 2 == 1;
            if is_write || black_box(self.cache.get(key.borrow())).is_none() {
                self.cache.insert(key.borrow().clone(), id.into());
                misses += usize::from(!is_write);
            }
        }
        misses
    }
}
