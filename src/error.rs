//! The errors of building a cache, of `try_insert`, and of a wait with a limit.

use std::error::Error;
use std::fmt;

/// A builder setting that no cache can have.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum ConfigError {
    /// `shards` was 0.
    ZeroShards,
    /// `shards` was above the limit.
    #[non_exhaustive]
    TooManyShards {
        /// The number asked for.
        requested: usize,
        /// The most that a cache can have.
        limit: usize,
    },
    /// `threads` was 0.
    ZeroThreads,
}

impl fmt::Display for ConfigError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::ZeroShards => f.write_str("`shards` must be at least 1"),
            Self::TooManyShards { requested, limit } => {
                write!(f, "`shards` must be at most {limit}, but is {requested}")
            }
            Self::ZeroThreads => f.write_str("`threads` must be at least 1"),
        }
    }
}

impl Error for ConfigError {}

/// Why `try_insert` or `insert_pinned` stored nothing. It holds the key and the value that were offered.
#[derive(Clone, PartialEq, Eq)]
#[non_exhaustive]
pub enum InsertError<K, V> {
    /// The key is already in the cache.
    Occupied {
        /// The key that was offered.
        key: K,
        /// The value that was offered.
        value: V,
    },
    /// The entry is heavier than the whole cache.
    TooHeavy {
        /// The key that was offered.
        key: K,
        /// The value that was offered.
        value: V,
    },
    /// The entry has not [earned](crate::Admission::Earned) the room that it needs.
    Declined {
        /// The key that was offered.
        key: K,
        /// The value that was offered.
        value: V,
    },
    /// The entry does not fit beside the [pinned](crate::ShardedLfu::insert_pinned) ones.
    CrowdedOut {
        /// The key that was offered.
        key: K,
        /// The value that was offered.
        value: V,
    },
}

impl<K, V> InsertError<K, V> {
    /// Hands back the key and the value.
    pub fn into_inner(self) -> (K, V) {
        let (Self::Occupied { key, value }
        | Self::TooHeavy { key, value }
        | Self::Declined { key, value }
        | Self::CrowdedOut { key, value }) = self;
        (key, value)
    }
}

/// Leaves out the key and the value, so that `unwrap` and `?` work for any types.
impl<K, V> fmt::Debug for InsertError<K, V> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let name = match self {
            Self::Occupied { .. } => "Occupied",
            Self::TooHeavy { .. } => "TooHeavy",
            Self::Declined { .. } => "Declined",
            Self::CrowdedOut { .. } => "CrowdedOut",
        };
        f.debug_struct(name).finish_non_exhaustive()
    }
}

impl<K, V> fmt::Display for InsertError<K, V> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::Occupied { .. } => "the key is already in the cache",
            Self::TooHeavy { .. } => "the entry is heavier than the cache's whole capacity",
            Self::Declined { .. } => "the entry would displace far more use than it has shown",
            Self::CrowdedOut { .. } => "the entry does not fit beside the pinned entries",
        })
    }
}

impl<K, V> Error for InsertError<K, V> {}

/// A call gave up waiting for another caller's load of its key.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct LoadInProgress;

impl fmt::Display for LoadInProgress {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("another caller is still loading the key")
    }
}

impl Error for LoadInProgress {}
