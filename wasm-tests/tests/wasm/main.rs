//! The default build in `wasm32-unknown-unknown`, where `usize` has 32 bits, there is one thread,
//! and the time comes from JavaScript.

#![cfg(target_family = "wasm")]

#[macro_use(test)]
extern crate wasm_tests;

mod clock;
mod loads;

/// The library's own behaviour tests, without the modules that are mostly about threads or panics.
#[path = "../../../tests/cache"]
mod behaviour {
    mod adaptation;
    mod admission;
    mod capacity;
    mod configuration;
    mod expiry;
    mod hashing;
    mod iteration;
    mod least_used;
    mod lfu_cache;
    mod listener;
    mod lru;
    mod miss_cost;
    mod model;
    mod pacing;
    mod paper;
    mod pinning;
    mod policy;
    mod reader;
    mod reclaiming;
    mod refresh;
    mod saturation;
    mod stats;
    mod std_traits;
    #[allow(dead_code, reason = "some helpers serve only the modules that are left out")]
    pub mod support;
    mod thread_local_reads;
    mod updating;
    mod weighted_policy;
    mod weights;
}

use behaviour::support;
