//! A concurrent O(1) LFU cache.
//!
//! # Promises

#![forbid(unsafe_code)]

mod builder;
mod cache;
mod entry;
mod error;
mod expiry;
mod frequency_list;
mod hash;
#[cfg(feature = "http")]
pub mod http;
mod lfu_cache;
mod loads;
#[cfg(feature = "metrics")]
mod metrics;
mod policy;
mod removal;
mod shard;
mod shard_set;
#[cfg(feature = "serde")]
mod snapshot;
mod stats;
mod storage;
mod sync;
mod weights;

pub use builder::Builder;
pub use cache::{Compute, IntoIter, Iter, ShardedLfu};
pub use equivalent::Equivalent;
pub use error::{ConfigError, InsertError};
pub use expiry::{Clock, ManualClock};
pub use hash::{DefaultHashBuilder, DefaultHasher};
pub use lfu_cache::{LfuCache, LfuIter};
pub use policy::{Policy, TieBreak};
pub use removal::RemovalCause;
#[cfg(feature = "serde")]
pub use snapshot::SnapshotError;
pub use stats::Stats;

#[cfg(doctest)]
#[doc = include_str!("../docs/migrating.md")]
mod migrating_page {}

#[cfg(all(doctest, feature = "metrics"))]
#[doc = include_str!("../docs/services.md")]
mod services_page {}
