//! Models of the cache's races. Each runs the real source under loom, for each policy and mode.

mod capacity;
mod displacing;
mod exclusive;
mod expiry;
mod freezing;
mod keys;
mod listener;
mod loading;
mod model;
mod one_key;
mod pinning;
mod reader;
mod refresh;
mod run;
mod superseding;
mod sweeps;
mod updating;
