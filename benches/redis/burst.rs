//! A new replica, with the default settings, asks at once for 100,000 keys that Redis holds.

use std::io;
use std::time::Instant;

use anyhow::{Result, ensure};
use sharded_lfu::ShardedLfu;
use sharded_lfu::redis::NearCache;
use tokio::task::JoinSet;

use crate::deployment::{Deployment, Topology};
use crate::quantile;

const KEYS: u64 = 100_000;
const ROUNDS: usize = 3;

type Replica = NearCache<u64, String, io::Error>;

#[derive(Clone, Copy, Debug)]
enum Call {
    /// A task for each key.
    Get,
    GetMany,
}

async fn connect(url: &str) -> Result<Replica> {
    let load = async |_| Ok(Some("x".repeat(200)));
    Ok(NearCache::connect(url, "burst", ShardedLfu::new(KEYS as usize), load).await?)
}

/// Returns the seconds until every key had its answer.
async fn ask(replica: &Replica, call: Call) -> Result<f64> {
    let start = Instant::now();
    let answers = match call {
        Call::GetMany => replica.get_many(&Vec::from_iter(0..KEYS)).await?,
        Call::Get => {
            let reads = JoinSet::from_iter((0..KEYS).map(|key| {
                let replica = replica.clone();
                async move { replica.get(&key).await }
            }));
            reads.join_all().await.into_iter().collect::<Result<_, _>>()?
        }
    };
    let seconds = start.elapsed().as_secs_f64();
    ensure!(answers.iter().flatten().count() as u64 == KEYS);
    Ok(seconds)
}

pub async fn print() -> Result<()> {
    println!("servers\tcall\tmedian_s\tmost_loads\tmost_errors");
    for topology in [Topology::Primary, Topology::Cluster] {
        let servers = Deployment::start(topology);
        // Not the deployment's own address, which for a single primary is a proxy.
        let url = servers.pairs[0].primary.url();
        let first = connect(&url).await?;
        let seconds = ask(&first, Call::Get).await?;
        let stats = first.stats();
        println!("{topology:?}\tGet, Redis empty\t{seconds:.2}\t{}\t{}", stats.loads, stats.errors);
        drop(first);
        // The rounds below need every key in Redis, so this stores any that the cold burst did not.
        let second = connect(&url).await?;
        let seconds = ask(&second, Call::GetMany).await?;
        let stats = second.stats();
        println!("{topology:?}\tGetMany, next\t{seconds:.2}\t{}\t{}", stats.loads, stats.errors);
        drop(second);
        for call in [Call::Get, Call::GetMany] {
            let (mut seconds, mut loads, mut errors) = (Vec::new(), 0, 0);
            for _ in 0..ROUNDS {
                let replica = connect(&url).await?;
                seconds.push(ask(&replica, call).await?);
                let stats = replica.stats();
                (loads, errors) = (loads.max(stats.loads), errors.max(stats.errors));
            }
            println!(
                "{topology:?}\t{call:?}\t{:.2}\t{loads}\t{errors}",
                quantile(&mut seconds, 0.5)
            );
        }
    }
    Ok(())
}
