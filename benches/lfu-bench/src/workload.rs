//! Streams of key ids. The built-in ones never repeat, so churn stays churn however long it runs.

use std::fmt;
use std::iter;

use clap::ValueEnum;
use rand::rngs::SmallRng;
use rand::{RngExt, SeedableRng};
use rand_distr::Zipf;

use crate::trace::Trace;

const ZIPF_EXPONENT: f64 = 0.99;
const HOT_KEY_SHARE: f64 = 0.9;

pub type Ids<'a> = Box<dyn Iterator<Item = u64> + 'a>;

#[derive(Clone, Copy, PartialEq, ValueEnum)]
pub enum Workload {
    /// Zipf 0.99 over 0.8 x capacity keys
    Hits,
    /// Zipf 0.99 over 20 x capacity keys
    Churn,
    /// The keys of churn; every second request is an insert
    Writes,
    /// 2 x capacity keys, equally likely
    Uniform,
    /// One key takes 90% of the requests; the rest are as in hits
    HotKey,
}

impl Workload {
    /// Ids are below this.
    pub fn keys(self, capacity: usize) -> u64 {
        let capacity = capacity as u64;
        match self {
            Self::Hits | Self::HotKey => (capacity * 4 / 5).max(1),
            Self::Churn | Self::Writes => capacity * 20,
            Self::Uniform => capacity * 2,
        }
    }

    /// An endless stream, the same on each call.
    pub fn ids(self, capacity: usize) -> Ids<'static> {
        let keys = self.keys(capacity);
        let mut rng = SmallRng::seed_from_u64(0);
        let zipf = Zipf::new(keys as f64, ZIPF_EXPONENT).expect("there is at least one key");
        Box::new(iter::repeat_with(move || match self {
            Self::Uniform => rng.random_range(0..keys),
            Self::HotKey if rng.random_bool(HOT_KEY_SHARE) => 0,
            _ => rng.sample(zipf) as u64 - 1,
        }))
    }
}

impl fmt::Display for Workload {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(self.to_possible_value().ok_or(fmt::Error)?.get_name())
    }
}

/// One pass over a trace.
pub fn trace_ids(trace: &Trace) -> impl Iterator<Item = u64> + Clone {
    trace.requests.iter().map(|&id| id.into())
}
