//! A concurrent O(1) LFU cache, in safe Rust.
//!
//! [`ShardedLfu`] is the cache to share between threads and tasks. [`Builder`] has its settings:
//! weights, expiry, refresh, a removal listener and the [`Policy`]. A worker thread can read
//! through a [`Reader`], whose hits on hot keys take no lock, and [`Builder::thread_local_reads`]
//! gives every thread one. [`LfuCache`] is the same frequency list for one thread.
//!
//! ```
//! use std::time::Duration;
//! use sharded_lfu::ShardedLfu;
//!
//! let cache = ShardedLfu::builder(10_000).time_to_live(Duration::from_secs(60)).build();
//! cache.insert("ada".to_owned(), 1815);
//! assert_eq!(cache.get("ada"), Some(1815));
//! // However many threads ask at once, one of them runs its loader.
//! assert_eq!(cache.get_or_insert_with("alan", || 1912), 1912);
//! ```
//!
//! # Promises
//!
//! 1. **The capacity is one number for the whole cache.** N keys fit in capacity N at any number
//!    of shards. [`weight`](ShardedLfu::weight) is never above it, from any thread; after it is
//!    lowered, from when [`set_capacity`](ShardedLfu::set_capacity) returns.
//! 2. **Anything that fits the cache is stored.** An entry heavier than the whole cache, or than what
//!    its [pinned](ShardedLfu::insert_pinned) entries leave, evicts no other key, removes the stale
//!    value under its own, and is reported. [`Admission::Earned`] lets the cache decline a heavy
//!    entry in the same way.
//! 3. **An insert is readable when it returns**, until a later write displaces it or it expires.
//! 4. **Operations on one key are linearizable.** The full key is compared, never only its hash.
//! 5. **O(1).** No get or insert walks a shard, ageing included. Only growth is amortized, and a
//!    heavy insert pays for each entry that it evicts. Memory follows the entries held.
//! 6. **Loaders, listeners and destructors run with no lock held**, and may call the cache.
//!    [Other user code](ShardedLfu#what-runs-under-a-lock) may run under one. A panic in any of it
//!    leaves the cache consistent and usable.
//! 7. **An expired value is never returned**, by the cache's [clock](Clock#the-default-clock).
//! 8. **One load per key at a time, and a write beats it.** After a write, a load that began
//!    earlier stores nothing. Its callers still get their value. A load that is
//!    [taken over](Builder::take_over_loads_after) is beaten in the same way.
//! 9. **No background thread, no async runtime, no unsafe code.** That is the default build. With
//!    the feature `tokio`, a `LoadingCache` spawns its loads on the caller's runtime, or on one that
//!    you choose. It may start one timer thread if it has a limit and no timeout, as may a `NearCache`.
//!
//! With a timeout and a limit on loads, a `LoadingCache` keeps five more while its source is
//! overloaded, hung or down. Its own page gives their bounds.
//!
//! - Every call ends.
//! - Overload costs only the excess.
//! - Work and memory are bounded by the live callers and the settings.
//! - One key's trouble is its own.
//! - Recovery is prompt.
//!
//! # Features
//!
//! None is on by default.
//!
//! | Feature | Adds |
//! |---|---|
//! | `tokio` | `LoadingCache`, which owns an async loader and refreshes in the background, and `TokioClock` |
//! | `tracing` | A span for each load of a `LoadingCache`, linked to its caller's; turns on `tokio` |
//! | `redis` | `redis::NearCache`, one loading cache across replicas |
//! | `serde` | `ShardedLfu::save` and `load`, for warm restarts |
//! | `http` | `http::CacheLayer`, a shared HTTP cache for axum and tower |
//! | `metrics` | `ShardedLfu::publish_metrics`, for version 0.25 of the `metrics` crate |
//! | `metrics-0-24` | The same, for version 0.24 |

#![forbid(unsafe_code)]

mod backoff;
mod builder;
mod cache;
mod entry;
mod error;
mod expiry;
mod facts;
mod frequency_list;
mod hash;
mod hint;
#[cfg(feature = "http")]
pub mod http;
mod lfu_cache;
#[cfg(feature = "tokio")]
mod loading_cache;
mod loads;
#[cfg(any(feature = "metrics", feature = "metrics-0-24"))]
mod metrics;
mod policy;
#[cfg(feature = "redis")]
pub mod redis;
mod removal;
mod shard;
mod shard_set;
mod shared_error;
#[cfg(feature = "serde")]
mod snapshot;
mod stats;
mod storage;
mod sync;
mod time;

pub use builder::Builder;
pub use cache::{Compute, IntoIter, Iter, LoadGuard, Lookup, Reader, ShardedLfu};
pub use equivalent::Equivalent;
pub use error::{ConfigError, InsertError, LoadInProgress};
#[cfg(feature = "tokio")]
pub use expiry::TokioClock;
pub use expiry::{Clock, ManualClock};
pub use hash::{DefaultHashBuilder, DefaultHasher};
pub use lfu_cache::{LfuCache, LfuIter};
#[cfg(feature = "tokio")]
pub use loading_cache::{LoadError, LoadingBuilder, LoadingCache, LoadingStats};
pub use policy::{Admission, Policy, TieBreak};
pub use removal::RemovalCause;
pub use shared_error::SharedError;
#[cfg(feature = "serde")]
pub use snapshot::SnapshotError;
pub use stats::Stats;

#[cfg(all(doctest, feature = "http", feature = "metrics"))]
#[doc = include_str!("../docs/http.md")]
mod http_page {}

#[cfg(doctest)]
#[doc = include_str!("../docs/migrating.md")]
mod migrating_page {}

#[cfg(all(doctest, feature = "redis"))]
#[doc = include_str!("../docs/redis.md")]
mod redis_page {}

#[cfg(all(doctest, feature = "metrics", feature = "tokio"))]
#[doc = include_str!("../docs/services.md")]
mod services_page {}

#[cfg(doctest)]
#[doc = include_str!("../README.md")]
mod readme {}

#[cfg(all(doctest, feature = "serde"))]
#[doc = include_str!("../docs/snapshots.md")]
mod snapshots_page {}
