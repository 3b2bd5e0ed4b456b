//! `LoadingCache`, on tokio's paused time.

mod absence;
mod bulk;
mod errors;
mod limit;
mod loads;
mod memory;
mod nesting;
mod refresh;
mod rig;
mod runtimes;
