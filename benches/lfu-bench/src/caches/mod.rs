//! The caches under test, behind one trait.

mod concurrent;
mod key;
mod locked;
mod ours;

use std::fmt;
use std::hint::black_box;
use std::time::Duration;

use anyhow::{Result, bail};
use clap::ValueEnum;
use foyer_memory::{LfuConfig, S3FifoConfig};
use sharded_lfu::{Policy, TieBreak};

pub use key::Key;
pub use ours::OurOptions;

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
}

impl Kind {
    /// Yardsticks for the hit ratio, with no cache behind them to time or weigh.
    pub const SIMULATED: [Self; 2] = [Self::Optimal, Self::Gdsf];

    /// Every kind but `left_out`.
    pub fn all_except(left_out: &[Self]) -> Vec<Self> {
        let all = Self::value_variants().iter().copied();
        all.filter(|kind| !left_out.contains(kind)).collect()
    }

    /// The kinds that the user chose, each once, or else `default`.
    pub fn chosen_or(chosen: &[Self], default: Vec<Self>) -> Vec<Self> {
        let first_mentions = (0..chosen.len()).filter(|&at| !chosen[..at].contains(&chosen[at]));
        match chosen {
            [] => default,
            _ => first_mentions.map(|at| chosen[at]).collect(),
        }
    }

    pub fn is_ours(self) -> bool {
        matches!(self, Self::Adaptive | Self::ExactOldest | Self::ExactNewest)
    }

    /// Another crate's cache that keeps to its capacity.
    pub fn is_peer(self) -> bool {
        !self.is_ours() && !Self::SIMULATED.contains(&self) && self != Self::Dashmap
    }

    pub fn has_expiry(self) -> bool {
        self.is_ours() || self == Self::Moka
    }

    /// Builds the cache, or says why it cannot have these settings.
    pub fn build<K: Key>(self, settings: &Settings) -> Result<Box<dyn Cache<K>>> {
        if settings.time_to_live.is_some() && !self.has_expiry() {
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
            Self::QuickCache => concurrent::quick_cache(settings, None)?,
            Self::QuickCacheOurShards => {
                concurrent::quick_cache(settings, Some(ours::shard_count(settings)?))?
            }
            Self::Moka => concurrent::moka(settings),
            Self::Tinyufo => concurrent::tinyufo(settings)?,
            Self::FoyerLfu => concurrent::foyer(settings, LfuConfig::default().into()),
            Self::FoyerS3fifo => concurrent::foyer(settings, S3FifoConfig::default().into()),
            Self::Dashmap => Box::new(dashmap::DashMap::<K, K::Value>::new()),
        })
    }
}

impl fmt::Display for Kind {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(self.to_possible_value().ok_or(fmt::Error)?.get_name())
    }
}

#[derive(Clone, Copy)]
pub struct Settings {
    pub capacity: usize,
    pub ours: OurOptions,
    pub weights: Option<Weights>,
    pub time_to_live: Option<Duration>,
    /// foyer splits its capacity among shards, so one shard shows its policies at their best.
    pub single_foyer_shard: bool,
}

impl Settings {
    /// Every peer as it comes.
    pub fn new(capacity: usize, ours: OurOptions) -> Self {
        Self { capacity, ours, weights: None, time_to_live: None, single_foyer_shard: false }
    }

    fn expected_entries(&self) -> usize {
        self.weights.map_or(self.capacity, |weights| weights.expected_entries)
    }
}

/// What a cache needs to know in advance about a trace's sizes.
#[derive(Clone, Copy)]
pub struct Weights {
    pub expected_entries: usize,
    pub largest: u32,
    pub common_divisor: u32,
}

/// What a timed loop does with its keys.
#[derive(Clone, Copy)]
pub enum Access {
    /// Get, and insert on a miss.
    Read,
    /// Every second request is an insert instead.
    HalfWrites,
    /// The cache's own loading call.
    Load,
}

/// Provided methods are compiled for each cache, so [`Cache::run`] costs one dynamic call a batch.
pub trait Cache<K: Key>: Send + Sync {
    fn get(&self, key: &K) -> Option<K::Value>;

    fn insert(&self, key: K, value: K::Value);

    /// The entries held, if the cache can tell.
    fn entries(&self) -> Option<usize>;

    /// Finishes the work that the cache has put off.
    fn settle(&self) {}

    /// False if the cache has no such call.
    fn clear(&self) -> bool {
        false
    }

    /// False if the cache has no such call.
    fn shrink(&self, _capacity: usize) -> bool {
        false
    }

    /// Gets `key`, and inserts it on a miss. True on a hit.
    #[inline]
    fn request(&self, key: &K) -> bool {
        // `black_box` makes every cache produce the value, not just find the key.
        let hit = self.get(key).map(black_box).is_some();
        if !hit {
            self.insert(key.clone(), key.value());
        }
        hit
    }

    /// Like [`Cache::request`], through a loader where the cache has one.
    #[inline]
    fn load(&self, key: &K) -> bool {
        self.request(key)
    }

    /// Makes one request for each key, and returns the hits.
    fn run(&self, keys: &[K], access: Access) -> usize {
        match access {
            Access::Read => keys.iter().filter(|key| self.request(key)).count(),
            Access::Load => keys.iter().filter(|key| self.load(key)).count(),
            Access::HalfWrites => {
                let mut hits = 0;
                for pair in keys.chunks(2) {
                    hits += usize::from(self.request(&pair[0]));
                    if let Some(key) = pair.get(1) {
                        self.insert(key.clone(), key.value());
                    }
                }
                hits
            }
        }
    }
}
