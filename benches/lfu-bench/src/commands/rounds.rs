//! Speeds that were measured in alternating rounds.

use super::median;

/// One cache's speed in each round.
#[derive(Clone, Default)]
pub struct Rates(Vec<f64>);

impl Rates {
    pub fn push(&mut self, rate: f64) {
        self.0.push(rate);
    }

    pub fn median(&self) -> f64 {
        median(self.0.iter().copied())
    }

    pub fn min(&self) -> f64 {
        self.0.iter().copied().fold(f64::INFINITY, f64::min)
    }

    pub fn max(&self) -> f64 {
        self.0.iter().copied().fold(0.0, f64::max)
    }

    /// The median of the ratios within each round, which cancels the machine's slow spells.
    pub fn ratio_to(&self, other: &Self) -> f64 {
        median(self.0.iter().zip(&other.0).map(|(a, b)| a / b))
    }
}

/// The order of the caches in a round. Each round starts with another, so that none always follows
/// the making of the keys.
pub fn turns(round: usize, caches: usize) -> impl Iterator<Item = usize> {
    (0..caches).map(move |turn| (turn + round) % caches)
}
