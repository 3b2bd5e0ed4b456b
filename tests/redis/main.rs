//! `NearCache` on real servers, which each test starts for itself on a loopback port.
//!
//! ```sh
//! cargo test --features redis --test redis -- --include-ignored
//! ```
//!
//! A server's clock cannot be paused, so these tests run in real time. They wait for conditions,
//! and assert no speed that a busy machine could miss.

#![cfg(unix)]

mod connecting;
mod faults;
mod history;
mod invalidation;
mod lifetimes;
mod rig;
mod server;
mod sharing;
mod storage;
mod usage;
