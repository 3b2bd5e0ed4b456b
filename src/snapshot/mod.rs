//! Saving a cache and loading it again. `docs/snapshots.md` describes the format.

mod error;
mod frame;
mod load;
mod rows;
mod save;

pub use self::error::SnapshotError;
