//! The workloads, the caches' common interface and the timed loop.
//!
//! Both `lfu-bench` and the `throughput` benchmark compile this module, so it may use only the
//! crates that both depend on.

mod cache;
mod key;
mod ours;
pub mod quick;
mod weigher;
mod workers;
mod workload;

pub use cache::{Access, Cache, Direct, Worker};
pub use key::Key;
pub use weigher::Weigher;
pub use workers::{Batch, Workers};
pub use workload::{Ids, Workload};
