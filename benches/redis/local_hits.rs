//! The speed of local hits beside a `LoadingCache`'s, in alternating rounds.

use std::hint::black_box;
use std::time::{Duration, Instant};
use std::{io, thread};

use anyhow::{Result, ensure};
use futures_lite::future::block_on;
use rand::SeedableRng;
use rand::rngs::SmallRng;
use rand_distr::{Distribution, Zipf};
use sharded_lfu::redis::NearCache;
use sharded_lfu::{LoadingCache, ShardedLfu};
use tokio::task::JoinSet;

use crate::quantile;

const KEYS: u64 = 100_000;
const READS: usize = 500_000;
const ROUNDS: usize = 21;

async fn load(key: u64) -> io::Result<Option<u64>> {
    Ok(Some(key))
}

pub async fn print(url: &str) -> Result<()> {
    let ranks =
        Zipf::new(KEYS as f64, 0.99).expect("it is valid").sample_iter(SmallRng::seed_from_u64(1));
    let zipf = Vec::from_iter(ranks.take(READS).map(|rank| rank as u64));
    let one_key = vec![1; READS];
    println!("ttl\tkeys\tthreads\tloading_ns\tnear_ns\tspeed_ratio");
    for has_ttl in [false, true] {
        let cache = || {
            let cache = ShardedLfu::builder(KEYS as usize);
            if has_ttl { cache.time_to_live(Duration::from_secs(600)) } else { cache }.build()
        };
        let loading = LoadingCache::new(cache(), load);
        let near = NearCache::connect(url, &format!("hits-{has_ttl}"), cache(), load).await?;
        for keys in zipf.chunks(500) {
            let reads = keys.iter().map(|&key| {
                let (loading, near) = (loading.clone(), near.clone());
                async move { loading.get(&key).await.and(near.get(&key).await) }
            });
            for read in JoinSet::from_iter(reads).join_all().await {
                read?;
            }
        }
        let misses = near.stats().local.misses;
        for (name, keys, threads) in [("zipf", &zipf, 1), ("zipf", &zipf, 2), ("one", &one_key, 1)]
        {
            let (mut plain, mut shared, mut ratios) = (Vec::new(), Vec::new(), Vec::new());
            for round in 0..ROUNDS {
                plain.push(nanos_per_read(keys, threads, |key| loading.get(key)));
                shared.push(nanos_per_read(keys, threads, |key| near.get(key)));
                ratios.push(plain[round] / shared[round]);
            }
            let [plain, shared, ratio] =
                [plain, shared, ratios].map(|mut it| quantile(&mut it, 0.5));
            println!("{has_ttl}\t{name}\t{threads}\t{plain:.1}\t{shared:.1}\t{ratio:.2}");
        }
        ensure!(near.stats().local.misses == misses, "not every read was a local hit");
    }
    Ok(())
}

fn nanos_per_read<'keys, F: Future>(
    keys: &'keys [u64],
    threads: usize,
    get: impl Fn(&'keys u64) -> F + Sync,
) -> f64 {
    let read_all = async |keys: &'keys [u64]| {
        for key in keys {
            black_box(get(key).await);
        }
    };
    let start = Instant::now();
    thread::scope(|scope| {
        for part in keys.chunks(keys.len() / threads) {
            scope.spawn(|| block_on(read_all(part)));
        }
    });
    start.elapsed().as_nanos() as f64 / keys.len() as f64
}
