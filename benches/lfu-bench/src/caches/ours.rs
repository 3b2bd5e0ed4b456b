//! Sets up `ShardedLfu`.

use anyhow::Result;
use clap::Args;
use sharded_lfu::{Admission, Builder, DefaultHashBuilder, Policy, ShardedLfu};

use super::reader::WithReaders;
use super::{Settings, Weights};
use crate::amount::parse_threads;
use crate::harness::{Cache, Key, Weigher};

/// Departures from the defaults of `ShardedLfu::new`.
#[derive(Args, Clone, Copy, Default)]
#[command(next_help_heading = "sharded-lfu")]
pub struct OurOptions {
    /// A fixed hash seed, for repeatable hit ratios
    #[arg(long)]
    seed: Option<u64>,
    /// The number of shards
    #[arg(long)]
    pub shards: Option<usize>,
    /// Use the shards that a host with this many cores would get
    #[arg(long, conflicts_with = "shards", value_parser = parse_threads)]
    cores: Option<usize>,
}

impl OurOptions {
    /// Fails on a setting that the library refuses.
    pub fn check(self) -> Result<()> {
        shard_count(&Settings::new(1, self)).map(drop)
    }
}

pub fn build<K: Key>(policy: Policy, settings: &Settings) -> Result<Box<dyn Cache<K>>> {
    Ok(Box::new(configure::<K>(settings).policy(policy).try_build()?))
}

pub fn with_readers<K: Key>(settings: &Settings) -> Result<Box<dyn Cache<K>>> {
    Ok(Box::new(WithReaders(configure::<K>(settings).try_build()?)))
}

pub fn earned<K: Key>(settings: &Settings) -> Result<Box<dyn Cache<K>>> {
    Ok(Box::new(configure::<K>(settings).admission(Admission::Earned).try_build()?))
}

/// A value that says what it weighs, and what the miss that loaded it cost.
#[derive(Clone, Copy)]
pub struct Loaded {
    pub size: u32,
    pub cost: u64,
}

pub fn with_miss_cost(settings: &Settings) -> Result<ShardedLfu<u64, Loaded>> {
    let builder = configure_with(settings, |_, _, value: &Loaded| value.size);
    Ok(builder.miss_cost(|_, value| value.cost).try_build()?)
}

pub fn shard_count(settings: &Settings) -> Result<usize> {
    Ok(configure::<u64>(settings).try_build()?.shard_count())
}

fn configure<K: Key>(settings: &Settings) -> Builder<K, K::Value> {
    configure_with(settings, Weigher::weigh)
}

fn configure_with<K: Key, V: Clone + Send + 'static>(
    settings: &Settings,
    weight: impl Fn(Weigher, &K, &V) -> u32 + Send + Sync + 'static,
) -> Builder<K, V> {
    let Settings { capacity, ours, .. } = *settings;
    let mut builder = ShardedLfu::builder(capacity);
    if let Some(cores) = ours.cores {
        builder = builder.threads(cores);
    }
    if let Some(shards) = ours.shards {
        builder = builder.shards(shards);
    }
    if let Some(seed) = ours.seed {
        builder = builder.hasher(DefaultHashBuilder::with_seed(seed));
    }
    if let Some(Weights { weigher, .. }) = settings.weights {
        builder = builder.weigher(move |key, value| weight(weigher, key, value) as usize);
    }
    if let Some(time_to_live) = settings.time_to_live {
        builder = builder.time_to_live(time_to_live);
    }
    if let Some(time_to_idle) = settings.time_to_idle {
        builder = builder.time_to_idle(time_to_idle);
    }
    if settings.has_thread_local_reads {
        builder = builder.thread_local_reads();
    }
    builder
}
