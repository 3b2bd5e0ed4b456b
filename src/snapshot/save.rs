//! Writing a snapshot.

use std::fs::{self, File};
use std::io::{self, BufWriter, Write};
use std::path::Path;

use serde::Serialize;
use tempfile::NamedTempFile;

use super::SnapshotError;
use super::frame::BlockWriter;
use super::rows::{self, Row};
use crate::cache::{Position, ShardedLfu};

impl<K: Serialize, V: Serialize, S> ShardedLfu<K, V, S> {
    /// Writes the live entries with their counts and remaining lifetimes, for
    /// [`load`](Self::load), and returns how many there were. Needs the `serde` feature.
    ///
    /// The cache stays in use. Entries are serialized in batches under their shard's lock, so
    /// `Serialize` must not call the cache; `writer` runs with no lock held. A key that is
    /// written meanwhile may be missed.
    ///
    /// # Errors
    ///
    /// If the writer fails, or an entry does not serialize. What was written by then is no
    /// snapshot, and `load` refuses it.
    ///
    /// ```
    /// use sharded_lfu::ShardedLfu;
    ///
    /// let before = ShardedLfu::new(100);
    /// before.insert("ada".to_owned(), 1815);
    /// let mut snapshot = Vec::new();
    /// before.save(&mut snapshot)?;
    ///
    /// let after = ShardedLfu::<String, u32>::new(100);
    /// after.load(snapshot.as_slice())?;
    /// assert_eq!(after.get("ada"), Some(1815));
    /// # Ok::<(), sharded_lfu::SnapshotError>(())
    /// ```
    pub fn save(&self, writer: impl Write) -> Result<usize, SnapshotError> {
        // In this order, a delay between the two shortens lifetimes rather than extends them.
        let (unix_time, now) = (self.time.clock.unix_time(), self.time.clock.now());
        let mut blocks = BlockWriter::new(BufWriter::new(writer))?;
        blocks.block(&rows::encode(&rows::to_span(unix_time))?)?;
        let (mut saved, mut position) = (0, Position::default());
        while let Some((locked, slots)) = self.next_batch(&mut position) {
            let row = |&slot| {
                let (key, value) = locked.shard[slot].as_pair();
                (
                    key,
                    value,
                    locked.shard.count(slot),
                    rows::remaining(locked.shard.lifetime(slot), now),
                )
            };
            let payload = rows::encode(&slots.iter().map(row).collect::<Vec<Row<&K, &V>>>())?;
            locked.unlock_fair();
            if !slots.is_empty() {
                blocks.block(&payload)?;
                saved += slots.len();
            }
        }
        blocks.finish()?;
        Ok(saved)
    }

    /// Like [`save`](Self::save), but replaces the file at `path` atomically and durably: after a
    /// crash it holds the old snapshot or the new one. Needs the `serde` feature.
    ///
    /// The file keeps its permissions. On Unix, a new one is readable by its owner only.
    ///
    /// # Errors
    ///
    /// As for `save`, or if the directory cannot be written. An I/O error names the path.
    pub fn save_to_path(&self, path: impl AsRef<Path>) -> Result<usize, SnapshotError> {
        let path = path.as_ref();
        replace_file(path, |file| self.save(file)).map_err(|error| match error {
            SnapshotError::Io(error) => {
                io::Error::new(error.kind(), format!("{}: {error}", path.display())).into()
            }
            other => other,
        })
    }
}

fn replace_file<T>(
    path: &Path,
    write: impl FnOnce(&File) -> Result<T, SnapshotError>,
) -> Result<T, SnapshotError> {
    // Renaming over a symbolic link would replace the link, and leave its target stale.
    let path = fs::canonicalize(path).or_else(|_| std::path::absolute(path))?;
    let directory = path.parent().unwrap_or(&path);
    let temporary = NamedTempFile::new_in(directory)?;
    let output = write(temporary.as_file())?;
    if let Ok(old) = fs::metadata(&path) {
        temporary.as_file().set_permissions(old.permissions())?;
    }
    temporary.as_file().sync_all()?;
    temporary.persist(&path).map_err(io::Error::from)?;
    if cfg!(unix) {
        File::open(directory)?.sync_all()?;
    }
    Ok(output)
}
