//! Hints for the optimiser.

/// Marks the branch that calls it as unlikely, so that the other one is laid out as the straight
/// way. `std::hint::cold_path` does the same, but is newer than the oldest Rust that we support.
#[cold]
#[inline(always)]
pub(crate) fn cold_path() {}
