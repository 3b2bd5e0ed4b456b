//! One call at a time, with values of 200 bytes: each level beside a plain `GET`, and the delay of
//! a notice.

use std::collections::BTreeMap;
use std::io;
use std::time::Instant;

use anyhow::{Context, Result, ensure};
use redis::AsyncCommands;
use sharded_lfu::ShardedLfu;
use sharded_lfu::redis::NearCache;
use tokio::sync::mpsc;

use crate::quantile;

const SAMPLES: u64 = 10_000;

async fn load(_: u64) -> io::Result<Option<String>> {
    Ok(Some("x".repeat(200)))
}

pub async fn print(url: String) -> Result<()> {
    let (removed, mut removals) = mpsc::unbounded_channel();
    let listening =
        ShardedLfu::builder(100).removal_listener(move |_, _, _| _ = removed.send(Instant::now()));
    let reader = NearCache::connect(&url, "latency", listening.build(), load).await?;
    let writer = NearCache::connect(&url, "latency", ShardedLfu::new(100), load).await?;
    let connect = async || NearCache::connect(&url, "hits", ShardedLfu::new(100), load).await;
    connect().await?.get_many(&Vec::from_iter(0..SAMPLES)).await?;
    let newcomer = connect().await?;
    let mut plain = redis::Client::open(&*url)?.get_multiplexed_async_connection().await?;
    plain.set::<_, _, ()>("plain", "x".repeat(200)).await?;

    let mut samples = BTreeMap::<_, Vec<f64>>::new();
    let mut note = |name, from: Instant, to: Instant| {
        samples.entry(name).or_default().push((to - from).as_secs_f64() * 1e6);
    };
    for key in 0..SAMPLES {
        let start = Instant::now();
        plain.get::<_, String>("plain").await?;
        note("plain GET", start, Instant::now());

        let start = Instant::now();
        newcomer.get(&key).await?;
        note("Redis hit", start, Instant::now());
    }
    ensure!(newcomer.stats().redis_hits == SAMPLES, "{:?}", newcomer.stats());

    for key in 0..SAMPLES {
        for (name, replica) in [
            ("load and store", &writer),
            // If the notice arrives during the lookup, the reader has to ask again.
            ("Redis hit that races the notice of its store", &reader),
            ("local hit", &reader),
        ] {
            let start = Instant::now();
            replica.get(&key).await?;
            note(name, start, Instant::now());
        }
        let start = Instant::now();
        writer.invalidate(&key).await?;
        note("invalidate", start, Instant::now());
        let dropped = removals.recv().await.context("the reader is gone")?;
        note("from calling invalidate until another replica drops the value", start, dropped);
    }
    let stats = reader.stats();
    ensure!((stats.redis_hits, stats.local.hits) == (SAMPLES, SAMPLES), "{stats:?}");

    println!("\nmedian_us\tp99_us\tcall");
    for (name, mut micros) in samples {
        println!("{:.2}\t{:.2}\t{name}", quantile(&mut micros, 0.5), quantile(&mut micros, 0.99));
    }
    Ok(())
}
