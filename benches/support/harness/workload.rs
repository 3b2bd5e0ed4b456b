//! Streams of key ids. They never repeat, so churn stays churn however long it runs.

use std::iter;
use std::ops::Range;

use rand::rngs::SmallRng;
use rand::{RngExt, SeedableRng};
use rand_distr::Zipf;

use super::Access;

const ZIPF_EXPONENT: f64 = 0.99;
const HOT_KEY_SHARE: f64 = 0.9;

pub type Ids<'a> = Box<dyn Iterator<Item = u64> + 'a>;

#[derive(Clone, Copy, PartialEq)]
pub enum Workload {
    Hits,
    Churn,
    Writes,
    Uniform,
    HotKey,
}

impl Workload {
    pub const ALL: [Self; 5] = [Self::Hits, Self::Churn, Self::Writes, Self::Uniform, Self::HotKey];

    pub fn name(self) -> &'static str {
        match self {
            Self::Hits => "hits",
            Self::Churn => "churn",
            Self::Writes => "writes",
            Self::Uniform => "uniform",
            Self::HotKey => "hot-key",
        }
    }

    pub fn description(self) -> &'static str {
        match self {
            Self::Hits => "Zipf 0.99 over 0.8 x capacity keys",
            Self::Churn => "Zipf 0.99 over 20 x capacity keys",
            Self::Writes => "The keys of churn; every second request is an insert",
            Self::Uniform => "2 x capacity keys, equally likely",
            Self::HotKey => "One key takes 90% of the requests; the rest are as in hits",
        }
    }

    pub fn access(self) -> Access {
        if self == Self::Writes { Access::HalfWrites } else { Access::Read }
    }

    /// Where all keys fit, each is loaded first: the rarest would otherwise miss in timed rounds.
    pub fn preloaded_ids(self, capacity: usize) -> Range<u64> {
        let keys = self.keys(capacity);
        0..if keys <= capacity as u64 { keys } else { 0 }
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

    /// Ids are below this.
    fn keys(self, capacity: usize) -> u64 {
        let capacity = capacity as u64;
        match self {
            Self::Hits | Self::HotKey => (capacity * 4 / 5).max(1),
            Self::Churn | Self::Writes => capacity * 20,
            Self::Uniform => capacity * 2,
        }
    }
}
