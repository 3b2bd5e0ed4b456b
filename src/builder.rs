//! Configuring a cache.

use std::fmt;
use std::num::NonZeroUsize;
use std::sync::OnceLock;
use std::thread;

use crate::cache::{ShardedLfu, Weigher};
use crate::error::ConfigError;
use crate::hash::DefaultHashBuilder;
use crate::policy::Policy;
use crate::shard_set::ShardSet;

const MAX_SHARDS: usize = 1 << 16;

/// With this many, a thread finds a given shard locked one time in 16 at worst.
const SHARDS_PER_THREAD: usize = 16;

/// Fewer shards contend even on two cores. More make an empty cache large.
const DEFAULT_SHARDS: (usize, usize) = (64, 1024);

/// Smaller shards cost hit ratio.
const CAPACITY_PER_SHARD: usize = 128;

/// The settings of a [`ShardedLfu`], from [`ShardedLfu::builder`].
///
/// ```
/// use sharded_lfu::ShardedLfu;
///
/// let cache = ShardedLfu::builder(64 << 20)
///     .weigher(|path: &String, body: &Vec<u8>| path.len() + body.len())
///     .build();
/// cache.insert("/logo".to_owned(), vec![0; 995]);
/// assert_eq!(cache.weight(), 1000);
/// ```
#[doc(alias("CacheBuilder", "OptionsBuilder"))]
#[must_use = "a builder does nothing until `build`"]
pub struct Builder<K, V, S = DefaultHashBuilder> {
    settings: Settings<K, V>,
    hasher: S,
}

struct Settings<K, V> {
    capacity: usize,
    shards: Option<usize>,
    threads: Option<usize>,
    policy: Policy,
    weigher: Option<Box<Weigher<K, V>>>,
}

impl<K, V> ShardedLfu<K, V> {
    /// Creates a cache for `capacity` entries, with the default policy and shards.
    ///
    /// Memory is taken as entries arrive. A capacity of 0 stores nothing.
    ///
    /// ```
    /// let cache = sharded_lfu::ShardedLfu::new(10_000);
    /// cache.insert("answer", 42);
    /// assert_eq!(cache.get("answer"), Some(42));
    /// ```
    #[must_use]
    pub fn new(capacity: usize) -> Self {
        Self::builder(capacity).build()
    }

    /// Starts a cache with other settings. `capacity` counts entries, or the units of the
    /// [weigher](Builder::weigher).
    #[doc(alias("max_capacity", "with_options", "with_weighter"))]
    pub fn builder(capacity: usize) -> Builder<K, V> {
        let settings = Settings {
            capacity,
            shards: None,
            threads: None,
            policy: Policy::default(),
            weigher: None,
        };
        Builder { settings, hasher: DefaultHashBuilder::new() }
    }
}

impl<K, V, S> Builder<K, V, S> {
    /// Sets the number of shards, from 1 to 65,536. It does not change how much the cache holds.
    ///
    /// The default is 16 for each [thread](Self::threads), within 64 to 1,024, but no more than
    /// one for every 128 of capacity. It may change between releases.
    #[doc(alias = "segments")]
    pub fn shards(mut self, shards: usize) -> Self {
        self.settings.shards = Some(shards);
        self
    }

    /// Sets how many threads will use the cache at once, which the default number of
    /// [shards](Self::shards) follows. The default is the number of cores.
    pub fn threads(mut self, threads: usize) -> Self {
        self.settings.threads = Some(threads);
        self
    }

    /// Sets the eviction policy. The default is [`Policy::Adaptive`].
    #[doc(alias = "eviction_policy")]
    pub fn policy(mut self, policy: Policy) -> Self {
        self.settings.policy = policy;
        self
    }

    /// Sets the hasher. The default is [`DefaultHashBuilder`].
    #[doc(alias = "build_with_hasher")]
    pub fn hasher<T>(self, hasher: T) -> Builder<K, V, T> {
        Builder { settings: self.settings, hasher }
    }

    /// Measures the capacity in the weigher's units, such as bytes, rather than in entries.
    ///
    /// An entry is weighed once, when it is written, and a weight of 0 counts as 1. Anything up
    /// to the whole capacity is stored. In [`compute`](ShardedLfu::compute) the weigher runs
    /// under a lock, so it must not call the cache.
    #[doc(alias = "weighter")]
    pub fn weigher(mut self, weigher: impl Fn(&K, &V) -> usize + Send + Sync + 'static) -> Self {
        self.settings.weigher = Some(Box::new(weigher));
        self
    }

    /// Creates the cache.
    ///
    /// # Panics
    ///
    /// On a bad setting, with the message that [`try_build`](Self::try_build) would return.
    #[must_use]
    #[track_caller]
    pub fn build(self) -> ShardedLfu<K, V, S> {
        match self.try_build() {
            Ok(cache) => cache,
            Err(error) => panic!("{error}"),
        }
    }

    /// Creates the cache from settings that may be wrong, such as those of a configuration file.
    ///
    /// # Errors
    ///
    /// A [`ConfigError`] that names the bad setting.
    ///
    /// ```
    /// use sharded_lfu::{ConfigError, ShardedLfu};
    ///
    /// let result = ShardedLfu::<u64, u64>::builder(100).shards(0).try_build();
    /// assert_eq!(result.unwrap_err(), ConfigError::ZeroShards);
    /// ```
    pub fn try_build(self) -> Result<ShardedLfu<K, V, S>, ConfigError> {
        let shards = self.settings.shard_count()?;
        let Settings { capacity, policy, weigher, .. } = self.settings;
        Ok(ShardedLfu {
            shards: ShardSet::new(shards, capacity, policy),
            hasher: self.hasher,
            weigher,
            listener: None,
        })
    }
}

impl<K, V> Settings<K, V> {
    fn shard_count(&self) -> Result<usize, ConfigError> {
        match (self.shards, self.threads) {
            (Some(0), _) => Err(ConfigError::ZeroShards),
            (_, Some(0)) => Err(ConfigError::ZeroThreads),
            (Some(requested), _) if requested > MAX_SHARDS => {
                Err(ConfigError::TooManyShards { requested, limit: MAX_SHARDS })
            }
            (Some(shards), _) => Ok(shards),
            (None, threads) => {
                let wanted = threads.unwrap_or_else(cores).saturating_mul(SHARDS_PER_THREAD);
                let affordable = (self.capacity / CAPACITY_PER_SHARD).max(1);
                Ok(wanted.clamp(DEFAULT_SHARDS.0, DEFAULT_SHARDS.1).min(affordable))
            }
        }
    }
}

/// Asked once, because the answer is read from files on Linux.
fn cores() -> usize {
    static CORES: OnceLock<usize> = OnceLock::new();
    *CORES.get_or_init(|| thread::available_parallelism().map_or(1, NonZeroUsize::get))
}

impl<K, V, S> fmt::Debug for Builder<K, V, S> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Builder")
            .field("capacity", &self.settings.capacity)
            .field("shards", &self.settings.shards)
            .field("policy", &self.settings.policy)
            .finish_non_exhaustive()
    }
}
