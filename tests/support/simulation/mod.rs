//! The parts of a seeded simulation in virtual time that know nothing of the cache under test.
//!
//! A test target includes them with `#[path = "../support/simulation/mod.rs"] mod simulation;`. It
//! passes a scenario to [`run_seeds`], and the scenario puts its cache between some [`Callers`] and
//! a [`Source`], on a [`paused_runtime`]. A [`History`] judges what the callers read.
//!
//! A seed repeats exactly if every choice comes from its [`Dice`]. So seed the cache's hasher, fix
//! its shards, and avoid `tokio::select!` without `biased` and the order of a `HashMap`.

#![allow(dead_code, unused_imports, reason = "each test target uses only some of this")]

mod callers;
mod dice;
mod history;
mod moment;
mod phases;
mod seeds;
mod source;
mod verdict;

pub use callers::{Arrivals, Callers, Spacing};
pub use dice::Dice;
pub use history::{History, Read};
pub use moment::Moment;
pub use phases::{Health, Phases};
pub use seeds::{paused_runtime, run_seeds};
pub use source::{Connection, Key, Row, Source, SourceDown, SourcePlan};
pub(crate) use verdict::check;
pub use verdict::{explain_failure_with, report};
