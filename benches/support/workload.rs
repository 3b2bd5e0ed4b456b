//! The requests of the throughput benchmark. Each table is made on first use.

use std::borrow::Borrow;
use std::hash::Hash;
use std::sync::LazyLock;

use rand::rngs::Xoshiro256PlusPlus;
use rand::{RngExt, SeedableRng};
use rand_distr::Zipf;

pub const CAPACITY: usize = 100_000;
const FEW_KEYS: u32 = 80_000;
const MANY_KEYS: u32 = 2_000_000;
const ZIPF_EXPONENT: f64 = 0.99;

/// One pass over many keys meets ten times as many as the cache holds, so the next misses as often.
const STREAM_LEN: usize = 1 << 23;

#[derive(Clone, Copy, PartialEq)]
pub enum Workload {
    /// Reads of keys that all fit.
    Hits,
    /// Reads of 20 times as many keys as fit, with an insert after each miss.
    Churn,
    /// As `Churn`, but every second request is an insert.
    Writes,
}

impl Workload {
    pub fn name(self) -> &'static str {
        match self {
            Self::Hits => "hits",
            Self::Churn => "churn",
            Self::Writes => "writes",
        }
    }

    /// The ids of the keys to insert before the first request.
    pub fn preloaded(self) -> impl Iterator<Item = u32> {
        0..if self == Self::Hits { FEW_KEYS } else { 0 }
    }

    /// The ids of the requested keys.
    pub fn stream(self) -> &'static [u32] {
        static FEW: LazyLock<Vec<u32>> = LazyLock::new(|| zipf_stream(FEW_KEYS));
        static MANY: LazyLock<Vec<u32>> = LazyLock::new(|| zipf_stream(MANY_KEYS));
        if self == Self::Hits { &FEW } else { &MANY }
    }
}

fn zipf_stream(keys: u32) -> Vec<u32> {
    let zipf = Zipf::new(f64::from(keys), ZIPF_EXPONENT).expect("the parameters are valid");
    let ranks = Xoshiro256PlusPlus::seed_from_u64(0).sample_iter(zipf);
    ranks.map(|rank| rank as u32 - 1).take(STREAM_LEN).collect()
}

/// A type of key. A lookup borrows it, and only an insert clones it.
pub trait Key: Clone + Eq + Hash + Send + Sync + 'static {
    const NAME: &str;

    fn with_id(id: u32) -> impl Borrow<Self>;
}

impl Key for u64 {
    const NAME: &str = "u64";

    #[inline]
    fn with_id(id: u32) -> impl Borrow<Self> {
        Self::from(id)
    }
}

impl Key for String {
    const NAME: &str = "string";

    #[inline]
    fn with_id(id: u32) -> impl Borrow<Self> {
        static KEYS: LazyLock<Vec<String>> =
            LazyLock::new(|| (0..MANY_KEYS).map(|id| format!("user:{id:010}:profile")).collect());
        &KEYS[id as usize]
    }
}
