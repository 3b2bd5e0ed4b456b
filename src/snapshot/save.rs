//! Writing a snapshot.

use std::io::{BufWriter, Write};
use std::path::Path;

use serde::Serialize;
use serde::de::DeserializeOwned;

use super::frame::BlockWriter;
use super::replace::replace_file;
use super::rows::{self, Row};
use super::{SnapshotError, codec};
use crate::cache::{Errand, Position, ShardedLfu};

/// A block ends with the row that takes it to this size, so that `load` can verify a block before
/// it decodes any of it.
const BLOCK_BYTES: usize = 64 << 10;

/// A batch ends with the row that takes it to this size, which bounds both the memory of a save and
/// its hold on a lock. Each batch lists a few thousand entries anew, so smaller ones would be slow.
const BATCH_BYTES: usize = 1 << 20;

impl<K: Serialize, V: Serialize, S> ShardedLfu<K, V, S> {
    /// Writes the live entries with their counts and remaining lifetimes, for
    /// [`load`](Self::load), and returns how many there were. Needs the `serde` feature.
    ///
    /// The cache stays in use. Entries are serialized in batches of about 1 MiB under their shard's
    /// lock, so `Serialize` must not call the cache; `writer` runs with no lock held. A key that is
    /// written meanwhile may be missed.
    ///
    /// # Errors
    ///
    /// If the writer fails, or an entry does not serialize or is seen not to load again. What was
    /// written by then is no snapshot, and `load` refuses it. Some types can be checked only by
    /// [`save_to_path_verified`](Self::save_to_path_verified).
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
        self.write_snapshot(writer, |_, _, _| Ok(None))
    }

    /// Like [`save`](Self::save), but replaces the file at `path` atomically and durably: after a
    /// crash it holds the old snapshot or the new one. Needs the `serde` feature.
    ///
    /// Symbolic links are followed. The file keeps its permissions, and its owner and group as far
    /// as the process may set them. On Unix, a new one is readable by its owner only. Temporary
    /// files that killed saves left in the directory are deleted.
    ///
    /// # Errors
    ///
    /// As for `save`, or if the directory cannot be written, or `path` is not a regular file. The
    /// old file stays. An I/O error names the path.
    pub fn save_to_path(&self, path: impl AsRef<Path>) -> Result<usize, SnapshotError> {
        replace_file(path.as_ref(), |file| self.save(file))
    }

    /// Like [`save_to_path`](Self::save_to_path), but decodes each entry again and compares it with
    /// the original. So it also catches a type whose `Deserialize` does not undo its `Serialize`.
    /// Needs the `serde` feature.
    ///
    /// `Deserialize` and `PartialEq` run under a shard's lock, and must not call the cache. A value
    /// that differs from itself, as NaN does, only has to decode.
    ///
    /// # Errors
    ///
    /// As for `save_to_path`, or [`SnapshotError::Encode`] if an entry would not load as it is.
    ///
    /// ```
    /// #[derive(PartialEq, serde::Serialize, serde::Deserialize)]
    /// #[serde(untagged)]
    /// enum Contact {
    ///     Name(String),
    ///     Email(String),
    /// }
    /// let directory = tempfile::tempdir()?;
    /// let cache = sharded_lfu::ShardedLfu::new(10);
    /// cache.insert(1, Contact::Email("ada@example.com".to_owned()));
    /// // It would come back as a `Name`.
    /// assert!(cache.save_to_path_verified(directory.path().join("contacts")).is_err());
    /// # Ok::<(), std::io::Error>(())
    /// ```
    pub fn save_to_path_verified(&self, path: impl AsRef<Path>) -> Result<usize, SnapshotError>
    where
        K: DeserializeOwned + PartialEq,
        V: DeserializeOwned + PartialEq,
    {
        let read_back = |mut row: &[u8], key: &K, value: &V| {
            let (key_copy, value_copy, ..): Row<K, V> =
                codec::decode_next(&mut row).map_err(|error| {
                    SnapshotError::Encode(format!("it would not load again: {error}").into())
                })?;
            let is_faithful = is_faithful(&key_copy, key) && is_faithful(&value_copy, value);
            Ok(Some(ReadBack { is_faithful, _entry: (key_copy, value_copy) }))
        };
        replace_file(path.as_ref(), |file| self.write_snapshot(file, read_back))
    }

    /// `read_back` sees each encoded row with the key and value that it was made from.
    fn write_snapshot(
        &self,
        writer: impl Write,
        read_back: impl Fn(&[u8], &K, &V) -> Result<Option<ReadBack<K, V>>, SnapshotError>,
    ) -> Result<usize, SnapshotError> {
        self.ask_readers(Errand::ReportUses(None));
        // In this order, a delay between the two shortens lifetimes rather than extends them.
        let (unix_time, now) = (self.time.clock.unix_time(), self.time.clock.now());
        let mut blocks = BlockWriter::new(BufWriter::new(writer))?;
        let mut header = Vec::new();
        rows::encode(&rows::to_span(unix_time), &mut header)?;
        blocks.block(&header)?;

        let (mut saved, mut position) = (0, Position::default());
        // Declared outside the lock's scope, so that no destructor runs under it.
        let mut copies = Vec::new();
        let (mut batch, mut block_starts) = (Vec::new(), Vec::new());
        while let Some((locked, slots)) = self.next_resumable_batch(&mut position) {
            let row = |&(place, slot)| -> (Position, Row<&K, &V>) {
                let (key, value) = locked.shard[slot].as_pair();
                let remaining = rows::remaining(locked.shard.lifetime(slot), now);
                (place, (key, value, locked.shard.count(slot), remaining))
            };
            let mut last_place = None;
            // Gathering the rows first lets their memory reads overlap.
            for (place, row @ (key, value, ..)) in Vec::from_iter(slots.iter().map(row)) {
                let start = batch.len();
                // Resuming between two entries of one place would save the first of them twice.
                if start >= BATCH_BYTES && last_place != Some(place) {
                    position = place;
                    break;
                }
                if block_starts.last().is_none_or(|block| start - block >= BLOCK_BYTES) {
                    block_starts.push(start);
                }
                rows::encode(&row, &mut batch)?;
                copies.extend(read_back(&batch[start..], key, value)?);
                last_place = Some(place);
                saved += 1;
            }
            locked.unlock_fair();
            if copies.drain(..).any(|copy| !copy.is_faithful) {
                return Err(SnapshotError::Encode("it would load as a different value".into()));
            }
            block_starts.push(batch.len());
            for bounds in block_starts.windows(2) {
                blocks.block(&batch[bounds[0]..bounds[1]])?;
            }
            batch.clear();
            block_starts.clear();
        }
        blocks.finish()?;
        Ok(saved)
    }
}

/// An entry as `load` would decode it.
struct ReadBack<K, V> {
    is_faithful: bool,
    /// Held until the shard is unlocked.
    _entry: (K, V),
}

fn is_faithful<T: PartialEq>(copy: &T, original: &T) -> bool {
    // Nothing can equal an original that does not equal itself.
    copy == original || !original.eq(original)
}
