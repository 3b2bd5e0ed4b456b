//! The behaviour of the caches, through their public API. One binary, because linking is slow.

mod capacity;
mod concurrency;
mod configuration;
mod hashing;
mod iteration;
mod least_used;
mod lfu_cache;
mod linearizability;
mod paper;
mod policy;
mod std_traits;
mod support;
mod weights;
