//! Random sequences of calls, checked step by step against a naive model.
//!
//! To add a call, name it and give it a share in `scenario`, make it on the cache in `driver`, and
//! say what it does in `naive`. `Run::call_model` in `sharded` joins the two. To add a setting, give
//! `Scenario` a field and pass it on in `driver::build`. Which entries may be evicted is decided in
//! `Run::follow_evictions`, and a policy whose order is fully specified also joins `Run::exact_order`.

mod driver;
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
