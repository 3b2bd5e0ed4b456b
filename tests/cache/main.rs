//! The behaviour of the caches, through their public API. One binary, because linking is slow.

mod adaptation;
mod admission;
mod capacity;
mod concurrency;
mod configuration;
mod expiry;
mod hashing;
mod iteration;
mod least_used;
mod lfu_cache;
mod linearizability;
mod listener;
mod loading;
mod model;
mod paper;
mod policy;
mod reclaiming;
mod refresh;
mod soak;
mod stats;
mod std_traits;
mod support;
mod user_code;
mod weighted_policy;
mod weights;
