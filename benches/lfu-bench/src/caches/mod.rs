//! The caches under test, by name.

mod concurrent;
mod locked;
mod maps;
mod ours;
mod reader;
mod variant;

use std::fmt;
use std::time::Duration;

use anyhow::{Result, bail};
use clap::ValueEnum;
use foyer_memory::{LfuConfig, S3FifoConfig};
use sharded_lfu::{Policy, TieBreak};

use crate::harness::{Cache, Key, Weigher};
pub use ours::{Loaded, OurOptions, with_miss_cost};
pub use variant::Variant;

/// A column of the results.
#[derive(Clone, Copy, PartialEq, Eq, ValueEnum)]
#[value(rename_all = "snake_case")]
pub enum Kind {
    #[value(name = "adaptive")]
    Adaptive,
    #[value(name = "exact-oldest")]
    ExactOldest,
    #[value(name = "exact-newest")]
    ExactNewest,
    Optimal,
    Lru,
    LfuCache,
    QuickCache,
    QuickCacheOurShards,
    Moka,
    Tinyufo,
    FoyerLfu,
    FoyerS3fifo,
    Dashmap,
    Gdsf,
    Reader,
    Earned,
    Scc,
    FibreCache,
    Papaya,
    OurLru,
    MissCost,
}

impl Kind {
    /// Yardsticks for the hit ratio, with no cache behind them to time or weigh.
    pub const SIMULATED: [Self; 2] = [Self::Optimal, Self::Gdsf];

    /// These run only when named, or in the case of `MissCost` when a trace has costs.
    const OPT_IN: [Self; 7] = [
        Self::Reader,
        Self::Earned,
        Self::Scc,
        Self::FibreCache,
        Self::Papaya,
        Self::OurLru,
        Self::MissCost,
    ];

    pub fn all() -> impl Iterator<Item = Self> {
        Self::value_variants().iter().copied()
    }

    /// The kinds that run by default, less `left_out`.
    pub fn defaults_except(left_out: &[Self]) -> Vec<Self> {
        Self::all()
            .filter(|kind| !Self::OPT_IN.contains(kind) && !left_out.contains(kind))
            .collect()
    }

    pub fn is_ours(self) -> bool {
        matches!(
            self,
            Self::Adaptive
                | Self::ExactOldest
                | Self::ExactNewest
                | Self::Reader
                | Self::Earned
                | Self::OurLru
                | Self::MissCost
        )
    }

    /// Another crate's cache that keeps to its capacity.
    pub fn is_peer(self) -> bool {
        let holds_more = matches!(self, Self::Dashmap | Self::Papaya | Self::Scc);
        !self.is_ours() && !Self::SIMULATED.contains(&self) && !holds_more
    }

    pub fn has_expiry(self) -> bool {
        self.is_ours() || matches!(self, Self::Moka | Self::FibreCache)
    }

    /// Whether it has a call that takes a key and the closure that loads it.
    pub fn has_loader(self) -> bool {
        self.is_ours() || matches!(self, Self::Moka | Self::QuickCache | Self::QuickCacheOurShards)
    }

    /// Builds the cache, or says why it cannot have these settings.
    pub fn build<K: Key>(self, settings: &Settings) -> Result<Box<dyn Cache<K>>> {
        if settings.time_to_live.or(settings.time_to_idle).is_some() && !self.has_expiry() {
            bail!("{self} has no expiry");
        }
        Ok(match self {
            Self::Adaptive => ours::build(Policy::Adaptive, settings)?,
            Self::ExactOldest => ours::build(Policy::Exact(TieBreak::Oldest), settings)?,
            Self::ExactNewest => ours::build(Policy::Exact(TieBreak::Newest), settings)?,
            Self::Optimal => bail!("optimal must know the future, so only hit-ratio has it"),
            Self::Gdsf => bail!("gdsf is a simulation, so only hit-ratio has it"),
            Self::Lru => locked::lru(settings)?,
            Self::LfuCache => locked::lfu_cache(settings)?,
            Self::QuickCache => concurrent::quick_cache(settings, None),
            Self::QuickCacheOurShards => {
                concurrent::quick_cache(settings, Some(ours::shard_count(settings)?))
            }
            Self::Moka => concurrent::moka(settings),
            Self::Tinyufo => concurrent::tinyufo(settings)?,
            Self::FoyerLfu => concurrent::foyer(settings, LfuConfig::default().into()),
            Self::FoyerS3fifo => concurrent::foyer(settings, S3FifoConfig::default().into()),
            Self::Dashmap => maps::dashmap(),
            Self::Reader => ours::with_readers(settings)?,
            Self::Earned => ours::earned(settings)?,
            Self::Scc => concurrent::scc(settings)?,
            Self::FibreCache => concurrent::fibre_cache(settings)?,
            Self::Papaya => maps::papaya(settings),
            Self::OurLru => ours::build(Policy::Lru, settings)?,
            Self::MissCost => bail!("miss_cost needs a trace's costs, so only hit-ratio has it"),
        })
    }
}

impl fmt::Display for Kind {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(self.to_possible_value().ok_or(fmt::Error)?.get_name())
    }
}

/// The caches that the user chose, each once, or else `default`.
pub fn chosen_or<T: Copy + PartialEq + From<Kind>>(chosen: &[T], default: Vec<Kind>) -> Vec<T> {
    let first_mentions = (0..chosen.len()).filter(|&at| !chosen[..at].contains(&chosen[at]));
    match chosen {
        [] => default.into_iter().map(T::from).collect(),
        _ => first_mentions.map(|at| chosen[at]).collect(),
    }
}

#[derive(Clone, Copy)]
pub struct Settings {
    pub capacity: usize,
    pub ours: OurOptions,
    pub weights: Option<Weights>,
    pub time_to_live: Option<Duration>,
    pub time_to_idle: Option<Duration>,
    pub has_thread_local_reads: bool,
    /// foyer splits its capacity among shards, so one shard shows its policies at their best.
    pub single_foyer_shard: bool,
}

impl Settings {
    /// Every peer as it comes.
    pub fn new(capacity: usize, ours: OurOptions) -> Self {
        Self {
            capacity,
            ours,
            weights: None,
            time_to_live: None,
            time_to_idle: None,
            has_thread_local_reads: false,
            single_foyer_shard: false,
        }
    }

    fn expected_entries(&self) -> usize {
        self.weights.map_or(self.capacity, |weights| weights.expected_entries)
    }
}

/// What a cache needs to know in advance about its entries' weights.
#[derive(Clone, Copy)]
pub struct Weights {
    pub weigher: Weigher,
    pub expected_entries: usize,
    pub largest: u32,
    pub common_divisor: u32,
}
