//! Saving a cache and loading it again. `docs/snapshots.md` describes the format.

pub(crate) mod codec;
mod error;
mod frame;
mod load;
mod reader;
mod replace;
mod rows;
mod save;
mod shortlist;
mod temporary;

pub use self::error::SnapshotError;
