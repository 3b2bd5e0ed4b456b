//! Random sequences of calls, checked step by step against a naive model.

mod naive;
mod scenario;
mod sharded;
mod single_threaded;

use proptest::test_runner::{Config, RngSeed};

/// Few keys, so that calls meet the same ones often.
const KEYS: usize = 24;

fn seeded(cases: u32) -> Config {
    Config { cases, rng_seed: RngSeed::Fixed(2010), failure_persistence: None, ..Config::default() }
}
