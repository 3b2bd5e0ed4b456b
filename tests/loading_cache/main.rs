//! `LoadingCache`, on tokio's paused time.

mod absence;
mod bulk;
mod context;
mod errors;
mod isolation;
mod limit;
mod loads;
mod memory;
mod nesting;
mod outages;
mod overload;
mod purging;
mod refresh;
mod rig;
mod runtimes;
mod thread_local_reads;
mod turns;
