//! Why a snapshot could not be saved or loaded.

use std::error::Error;
use std::{fmt, io};

use super::frame::VERSION;

/// Why a snapshot could not be saved or loaded. The cache is as it was.
#[derive(Debug)]
#[non_exhaustive]
pub enum SnapshotError {
    /// The reader, the writer or the file system failed.
    Io(io::Error),
    /// The data does not start as a snapshot does.
    NotASnapshot,
    /// The snapshot has a format version that this release does not know.
    UnsupportedVersion(u32),
    /// The data ends before the snapshot does.
    Truncated,
    /// A checksum is wrong, or data follows the end.
    Corrupt,
    /// A key or a value failed to serialize, or would not load again.
    Encode(Box<dyn Error + Send + Sync>),
    /// The snapshot is whole, but its keys or values are not of this cache's types, or are nested
    /// too deeply.
    Decode(Box<dyn Error + Send + Sync>),
}

/// Includes the underlying error's message, so `source` does not repeat it.
impl fmt::Display for SnapshotError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Io(error) => write!(f, "snapshot I/O failed: {error}"),
            Self::NotASnapshot => f.write_str("not a sharded-lfu snapshot: wrong magic number"),
            Self::UnsupportedVersion(found) => write!(
                f,
                "the snapshot has format version {found}, and this release reads 1 to {VERSION}"
            ),
            Self::Truncated => {
                f.write_str("the snapshot is cut short, or a length in it is damaged")
            }
            Self::Corrupt => f.write_str("the snapshot is damaged: it does not match its checksum"),
            Self::Encode(error) => write!(f, "an entry could not be serialized: {error}"),
            Self::Decode(error) => {
                write!(f, "the snapshot does not hold this cache's key and value types: {error}")
            }
        }
    }
}

impl Error for SnapshotError {}

impl From<io::Error> for SnapshotError {
    fn from(error: io::Error) -> Self {
        Self::Io(error)
    }
}

/// An I/O error comes back as it was, so `?` works in a function that returns `io::Result`.
impl From<SnapshotError> for io::Error {
    fn from(error: SnapshotError) -> Self {
        match error {
            SnapshotError::Io(error) => error,
            other => Self::new(io::ErrorKind::InvalidData, other),
        }
    }
}
