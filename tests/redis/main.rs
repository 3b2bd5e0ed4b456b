//! `NearCache` on real servers, which each test starts for itself on a loopback port.
//!
//! ```sh
//! cargo test --features redis --test redis -- --include-ignored
//! ```
//!
//! A server's clock cannot be paused, so these tests run in real time. They wait for conditions,
//! and assert no speed that a busy machine could miss.

#![cfg(unix)]

mod bursts;
mod cluster;
mod connecting;
mod deployment;
mod failover;
mod faults;
mod history;
mod invalidation;
mod lifetimes;
mod limit;
mod loading;
mod operations;
mod overload;
mod pressure;
mod recovery;
mod refresh;
mod released;
mod rig;
mod rolling_deploy;
mod sentinel;
mod server;
mod sharing;
#[path = "../support/simulation/mod.rs"]
mod simulation;
mod slowness;
mod storage;
mod tls;
mod topologies;
mod usage;
