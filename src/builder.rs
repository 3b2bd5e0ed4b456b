//! Configuring a cache.

use std::fmt;
use std::num::NonZeroUsize;
use std::sync::OnceLock;
use std::thread;
use std::time::Duration;

use crate::cache::{Measurers, ShardedLfu, ThreadReaders};
use crate::error::ConfigError;
use crate::expiry::{Clock, Pacing, Rules};
use crate::facts::Sizing;
use crate::hash::DefaultHashBuilder;
use crate::policy::{Admission, Policy};
use crate::removal::{Listener, RemovalCause};
use crate::shard_set::{SMALL_BELOW, ShardSet, ShardSettings};

const MAX_SHARDS: usize = 1 << 16;

/// With this many, a thread finds a given shard locked one time in 16 at worst.
const SHARDS_PER_THREAD: usize = 16;

/// Fewer shards contend even on two cores. More make an empty cache large.
const DEFAULT_SHARDS: (usize, usize) = (64, 1024);

/// A shard's index and slabs are each in one piece up to several times this many entries, and a lookup
/// then waits for memory less often. That leaves room for uneven shards, and for a higher capacity.
const ENTRIES_IN_ONE_PIECE: usize = 1_800;

/// A capacity above this is taken to mean "no limit", and says nothing of the entries to come.
const MAX_LIKELY_ENTRIES: usize = 1 << 30;

/// Smaller shards cost hit ratio.
const CAPACITY_PER_SHARD: usize = 128;

/// Up to this many, shards may be half that size: with fewer, even two threads wait for each other.
const FEW_SHARDS: usize = 16;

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
    small_below: usize,
    policy: Policy,
    admission: Admission,
    measurers: Measurers<K, V>,
    time: Rules,
    listener: Option<Box<Listener<K, V>>>,
    new_readers: Option<NewReaders<K, V>>,
}

/// Makes the readers of [`Builder::thread_local_reads`], for a number of threads.
type NewReaders<K, V> = fn(&ShardSet<K, V>, usize) -> ThreadReaders<K, V>;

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
            small_below: SMALL_BELOW,
            policy: Policy::default(),
            admission: Admission::default(),
            measurers: Measurers::none(),
            time: Rules::new(),
            listener: None,
            new_readers: None,
        };
        Builder { settings, hasher: DefaultHashBuilder::new() }
    }
}

impl<K, V, S> Builder<K, V, S> {
    /// Sets the number of shards, from 1 to 65,536. It does not change how much the cache holds.
    ///
    /// The default is 16 for each [thread](Self::threads), or one for every 1,800 entries if that is
    /// more, within 64 to 1,024, but no more than one for every 128 of capacity (64 for the first 16).
    /// It may change between releases. Each takes 512 bytes, so give 1 to a cache that is built for
    /// one request or one thread.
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

    /// Gives each thread a [`Reader`](crate::Reader) of its own, which [`get`](ShardedLfu::get), the
    /// loading methods and a `LoadingCache` then use. Threads and tasks that read the same hot keys no
    /// longer slow each other. Where most calls miss or write, it costs about a tenth of the speed.
    ///
    /// ```
    /// let cache = sharded_lfu::ShardedLfu::builder(100).thread_local_reads().build();
    /// cache.insert("flag", true);
    /// assert!((0..1_000).all(|_| cache.get("flag") == Some(true)));
    /// assert_eq!(cache.stats().hits, 1_000);
    /// ```
    ///
    /// No call returns a value that was replaced, removed or has expired, and refreshes come on time.
    /// [`stats`](ShardedLfu::stats), [`frequency`](ShardedLfu::frequency) and the policy see every hit,
    /// also those of a thread that is idle or has ended. A time to idle restarts with each hit, to
    /// within 0.2 ms or a tick of the [default clock](Clock#the-default-clock).
    /// [`read`](ShardedLfu::read) and [`reload_if`](crate::Lookup::reload_if) still lock the shard.
    ///
    /// # Memory
    ///
    /// The setting adds about 48 KiB, and each reader is [limited](crate::Reader#memory) to 16,384
    /// clones and in weight. A new thread takes over the reader of one that has ended. There are at
    /// most 64 readers, or twice the [threads](Self::threads) rounded up to a power of two if that is
    /// more. Further threads share them.
    ///
    /// Dropping the cache drops every copy, and `remove`, `retain`, `clear` and `set_capacity` drop those
    /// of the values that they remove. **A copy of a value that has gone in another way, such as a
    /// replaced one, stays** until later reads come upon it, on any thread, or until
    /// [`purge_expired`](ShardedLfu::purge_expired). Call that now and then if values hold something
    /// that must be released while the cache is idle, or set a `LoadingCache`'s `purge_every`.
    pub fn thread_local_reads(mut self) -> Self
    where
        K: Eq + Clone + Send + 'static,
        V: Clone + Send + 'static,
    {
        self.settings.new_readers = Some(ThreadReaders::new);
        self
    }

    /// Sets the number of entries a shard below which the shards act as one cache. With 0 they never
    /// do, so a few entries are evicted as in a large cache. For this crate's tests; not a stable API.
    #[doc(hidden)]
    pub fn small_shards_below(mut self, entries: usize) -> Self {
        self.settings.small_below = entries;
        self
    }

    /// Sets the eviction policy. The default is [`Policy::Adaptive`].
    #[doc(alias = "eviction_policy")]
    pub fn policy(mut self, policy: Policy) -> Self {
        self.settings.policy = policy;
        self
    }

    /// Sets whether a heavy entry must earn the room that it takes from others. The default is
    /// [`Admission::Always`]. Without a [weigher](Self::weigher) it changes nothing.
    pub fn admission(mut self, admission: Admission) -> Self {
        self.settings.admission = admission;
        self
    }

    /// Sets the hasher. The default is [`DefaultHashBuilder`].
    #[doc(alias = "build_with_hasher")]
    pub fn hasher<T>(self, hasher: T) -> Builder<K, V, T> {
        Builder { settings: self.settings, hasher }
    }

    /// Measures the capacity in the weigher's units, such as bytes, rather than in entries.
    ///
    /// An entry is weighed when it is written or updated, and a weight of 0 counts as 1. Anything up
    /// to the whole capacity is stored, unless [`admission`](Self::admission) says otherwise.
    /// In [`compute`](ShardedLfu::compute) and [`update`](ShardedLfu::update) the weigher runs under a
    /// lock, so it must not call the cache.
    ///
    /// While a sharded cache of 16,384 entries or more is evicting, it may leave a thousandth of its
    /// unpinned capacity unused, which makes inserts cheaper. After a removal or an expiry it fills that too.
    #[doc(alias = "weighter")]
    pub fn weigher(mut self, weigher: impl Fn(&K, &V) -> usize + Send + Sync + 'static) -> Self {
        self.settings.measurers.weigher = Some(Box::new(weigher));
        self
    }

    /// Has the cache keep what is expensive to load again. `cost_of` gives the cost of a miss for an
    /// entry, in any unit, such as the microseconds that its load took.
    ///
    /// An entry then needs half the uses to stay for four times the cost. That lowers the total cost
    /// of the misses, and also the hit ratio: by two points on average, but by far more on some
    /// workloads. Only [`Policy::Adaptive`] looks at costs, and
    /// only when it evicts for a write.
    ///
    /// It is called wherever the [weigher](Self::weigher) would be, and a cost of 0 counts as 1.
    ///
    /// ```
    /// use sharded_lfu::ShardedLfu;
    ///
    /// struct Page { micros_to_render: u64 }
    ///
    /// let pages = ShardedLfu::builder(100).miss_cost(|_, page: &Page| page.micros_to_render).build();
    /// pages.insert(0, Page { micros_to_render: 90_000 });
    /// (1..1_000).for_each(|key| _ = pages.insert(key, Page { micros_to_render: 50 }));
    /// assert!(pages.contains_key(&0));
    /// ```
    #[doc(alias("cost", "miss_penalty", "latency"))]
    pub fn miss_cost(mut self, cost_of: impl Fn(&K, &V) -> u64 + Send + Sync + 'static) -> Self {
        self.settings.measurers.miss_cost = Some(Box::new(cost_of));
        self
    }

    /// Expires each value this long after it was written.
    ///
    /// ```
    /// use std::time::Duration;
    /// use sharded_lfu::ShardedLfu;
    ///
    /// let sessions: ShardedLfu<u64, String> = ShardedLfu::builder(10_000)
    ///     .time_to_live(Duration::from_secs(8 * 3600))
    ///     .time_to_idle(Duration::from_secs(15 * 60))
    ///     .build();
    /// ```
    pub fn time_to_live(mut self, ttl: Duration) -> Self {
        self.settings.time.time_to_live = Some(ttl);
        self
    }

    /// Expires each value this long after the last call that counted a use of it. With a time to
    /// live as well, the earlier of the two ends it.
    pub fn time_to_idle(mut self, tti: Duration) -> Self {
        self.settings.time.time_to_idle = Some(tti);
        self
    }

    /// Lets each value set its own time to live, when it is written or loaded. `None` leaves it
    /// to [`time_to_live`](Self::time_to_live).
    ///
    /// In [`compute`](ShardedLfu::compute) this runs under a lock, so it must not call the cache.
    ///
    /// ```
    /// use std::time::Duration;
    /// use sharded_lfu::ShardedLfu;
    ///
    /// #[derive(Clone)]
    /// struct Token { expires_in: Duration }
    ///
    /// let tokens = ShardedLfu::builder(100)
    ///     .expire_after(|_: &String, token: &Token| Some(token.expires_in))
    ///     .build();
    /// tokens.get_or_insert_with("api", || Token { expires_in: Duration::from_secs(300) });
    /// assert!(tokens.time_left("api").unwrap() <= Duration::from_secs(300));
    /// ```
    #[doc(alias("Expiry", "expire_after_create"))]
    pub fn expire_after(
        mut self,
        ttl_of: impl Fn(&K, &V) -> Option<Duration> + Send + Sync + 'static,
    ) -> Self {
        self.settings.measurers.expire_after = Some(Box::new(ttl_of));
        self
    }

    /// Reloads a value that was written this long ago.
    ///
    /// The first [loading call](ShardedLfu::get_or_insert_with) after that runs its loader and
    /// returns the new value. Meanwhile, the others get the present value at once. If the reload
    /// fails, the present value serves until it expires, and the next loading call tries again,
    /// unless refreshes are [paced](Self::pace_refreshes).
    #[doc(alias = "refresh_after_write")]
    pub fn refresh_after(mut self, age: Duration) -> Self {
        self.settings.time.refresh_after = Some(age);
        self
    }

    /// Lets each value set the age at which it is reloaded, when it is written or loaded. `None`
    /// leaves it to [`refresh_after`](Self::refresh_after), whose rules apply.
    ///
    /// This may run under a shard's lock, so it must not call the cache.
    ///
    /// ```
    /// use std::time::Duration;
    /// use sharded_lfu::ShardedLfu;
    ///
    /// struct Token { life: Duration }
    ///
    /// let tokens = ShardedLfu::builder(100)
    ///     .expire_after(|_: &String, token: &Token| Some(token.life))
    ///     .refresh_after_with(|_, token| Some(token.life * 4 / 5))
    ///     .build();
    /// ```
    pub fn refresh_after_with(
        mut self,
        age_of: impl Fn(&K, &V) -> Option<Duration> + Send + Sync + 'static,
    ) -> Self {
        self.settings.measurers.refresh_after = Some(Box::new(age_of));
        self
    }

    /// Spares the source of [refreshes](Self::refresh_after). A `LoadingCache` always does.
    ///
    /// Each key is refreshed up to a quarter of the age early, so that keys written together spread
    /// out. And attempts on one key are a pause apart: about a second, which doubles with each
    /// refresh in the cache that fails or is given up, to the age or 30 seconds at most. One that
    /// succeeds resets it. Later releases may refine these figures.
    #[doc(alias("jitter", "backoff"))]
    pub fn pace_refreshes(mut self) -> Self {
        self.settings.time.pacing = Some(Pacing::default());
        self
    }

    /// Lets a new call take over a load that has run this long, so that a loader or a guard's holder that
    /// hangs does not hold up its key for ever. By default a load may take any time.
    ///
    /// The next loading call for the key then runs its own loader, and the waiters get that one's
    /// answer. The older load cannot be cancelled, but it is beaten, as by a write.
    ///
    /// ```
    /// use std::time::Duration;
    /// use sharded_lfu::{ManualClock, ShardedLfu};
    ///
    /// let (clock, limit) = (ManualClock::new(), Duration::from_secs(5));
    /// let cache = ShardedLfu::builder(10).take_over_loads_after(limit).clock(clock.clone()).build();
    /// let hung = cache.get_or_guard(&7).unwrap_err();
    /// clock.advance(limit);
    /// assert_eq!(cache.get_or_insert_with(&7, || "new"), "new");
    /// assert!(!hung.insert("old"));
    /// ```
    #[doc(alias = "load_timeout")]
    pub fn take_over_loads_after(mut self, age: Duration) -> Self {
        self.settings.time.take_over_loads_after = Some(age);
        self
    }

    /// Sets the source of time, such as a [`ManualClock`](crate::ManualClock) in a test.
    pub fn clock(mut self, clock: impl Clock) -> Self {
        self.settings.time.set_clock(Box::new(clock));
        self
    }

    /// Calls `listener` once for each value that leaves the cache or is rejected by it.
    ///
    /// It runs on the thread that removed the value, before that call returns and with no lock
    /// held, so it may call the cache. Notices from different threads come in any order. There is
    /// none for a value that `try_insert` hands back, for a load that a write has beaten, or for
    /// the values in a cache that is dropped or consumed. So to close each connection or file once,
    /// do that in its `Drop`, and store it in an `Arc`.
    ///
    /// ```
    /// use sharded_lfu::{RemovalCause, ShardedLfu};
    ///
    /// let (sender, notices) = std::sync::mpsc::channel();
    /// let cache = ShardedLfu::builder(1)
    ///     .removal_listener(move |&key, _, cause| sender.send((key, cause)).unwrap())
    ///     .build();
    /// cache.insert("first", 1);
    /// cache.insert("second", 2);
    /// assert_eq!(notices.try_recv(), Ok(("first", RemovalCause::Evicted)));
    /// ```
    #[doc(alias("eviction_listener", "Lifecycle", "on_evict"))]
    pub fn removal_listener(
        mut self,
        listener: impl Fn(&K, &V, RemovalCause) + Send + Sync + 'static,
    ) -> Self {
        self.settings.listener = Some(Box::new(listener));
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
        let Settings {
            capacity,
            small_below,
            policy,
            admission,
            mut measurers,
            mut time,
            listener,
            threads,
            new_readers,
            ..
        } = self.settings;
        time.refreshes = time.refresh_after.is_some() || measurers.refresh_after.is_some();
        if time.refreshes
            || measurers.expire_after.is_some()
            || time.time_to_live.or(time.time_to_idle).is_some()
        {
            time.start_using_settings();
        }
        // The other policies would only store the costs.
        measurers.miss_cost.take_if(|_| policy != Policy::Adaptive);
        let sizing = match (&measurers.weigher, &measurers.miss_cost) {
            (None, None) => Sizing::Alike,
            (Some(_), None) => Sizing::ByWeight,
            (_, Some(_)) => Sizing::ByWeightAndCost,
        };
        let shards = ShardSet::new(ShardSettings {
            shards,
            small_below,
            capacity,
            policy,
            admission,
            sizing,
            listener,
        });
        Ok(ShardedLfu {
            readers: new_readers.map(|new| new(&shards, threads.unwrap_or_else(cores))),
            shards,
            hasher: self.hasher,
            measurers: measurers.into_boxed(),
            time,
            has_memos: false,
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
                let counts_entries =
                    self.measurers.weigher.is_none() && self.capacity <= MAX_LIKELY_ENTRIES;
                let wanted = wanted.max(if counts_entries {
                    self.capacity / ENTRIES_IN_ONE_PIECE
                } else {
                    0
                });
                let affordable = (self.capacity / (CAPACITY_PER_SHARD / 2))
                    .clamp(1, FEW_SHARDS)
                    .max(self.capacity / CAPACITY_PER_SHARD);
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
