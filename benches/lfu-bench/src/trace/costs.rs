//! What each request costs if it misses.

use anyhow::{Result, ensure};
use flate2::Crc;

/// With synthetic costs, one key in this many is expensive.
const KEYS_PER_EXPENSIVE_KEY: u32 = 10;

/// The synthetic cost of an expensive key. Any other key costs 1.
const EXPENSIVE: f32 = 100.0;

/// What the least cost above 0 becomes as a whole number. Rounding then errs by 3% at most.
const LEAST_WHOLE: f64 = 16.0;

/// Costs that are further apart than this would not all fit in a `u64`.
const MAX_SPREAD: f64 = 1e18;

/// A cost for each request, in the trace's own unit. At least one is above 0.
pub struct Costs(Vec<f32>);

impl Costs {
    /// A request with no cost takes the latest of its key, or else the key's first, or else 0.
    pub fn from_logged(logged: &[Option<f32>], requests: &[u32], keys: usize) -> Result<Self> {
        let mut known = vec![0.0; keys];
        for (&id, cost) in requests.iter().zip(logged).rev() {
            known[id as usize] = cost.unwrap_or(known[id as usize]);
        }
        let costs = Vec::from_iter(requests.iter().zip(logged).map(|(&id, cost)| {
            known[id as usize] = cost.unwrap_or(known[id as usize]);
            known[id as usize]
        }));
        ensure!(
            costs.iter().any(|&cost| cost > 0.0),
            "every cost is 0 or missing; choose another column with --cost-column"
        );
        Ok(Self(costs))
    }

    pub fn iter(&self) -> impl Iterator<Item = f64> {
        self.0.iter().map(|&cost| cost.into())
    }

    /// The costs as `miss_cost` takes them. They are the same whichever unit the trace uses.
    pub fn as_whole_numbers(&self) -> impl Iterator<Item = u64> {
        let least = self.iter().filter(|&cost| cost > 0.0).fold(f64::INFINITY, f64::min);
        let unit = least.max(self.iter().fold(0.0, f64::max) / MAX_SPREAD);
        self.iter().map(move |cost| (cost / unit * LEAST_WHOLE).round() as u64)
    }
}

/// The hash is CRC-32, so that every platform, and any other tool, picks the same keys.
pub fn synthetic(key: &[u8]) -> f32 {
    let mut crc = Crc::new();
    crc.update(key);
    if crc.sum().is_multiple_of(KEYS_PER_EXPENSIVE_KEY) { EXPENSIVE } else { 1.0 }
}
