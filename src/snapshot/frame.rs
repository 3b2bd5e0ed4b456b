//! The container: a magic number, a version, and checksummed blocks. See `docs/snapshots.md`.

use std::io::{self, Read, Write};

use crc32fast::Hasher;

use super::SnapshotError;

const MAGIC: [u8; 8] = *b"\x89SHLFU\r\n";
pub(super) const VERSION: u32 = 2;

/// A block that is skipped is read in pieces of this size.
const SKIP_BYTES: usize = 64 << 10;

/// Each checksum covers the blocks before it too, so none can be dropped, repeated or moved.
pub(super) struct BlockWriter<W> {
    output: W,
    checksum: Hasher,
}

impl<W: Write> BlockWriter<W> {
    pub(super) fn new(output: W) -> io::Result<Self> {
        let mut writer = Self { output, checksum: Hasher::new() };
        writer.write(&MAGIC)?;
        writer.write(&VERSION.to_le_bytes())?;
        Ok(writer)
    }

    /// An empty block ends the snapshot.
    pub(super) fn block(&mut self, payload: &[u8]) -> io::Result<()> {
        self.write(&(payload.len() as u64).to_le_bytes())?;
        self.write(payload)?;
        self.output.write_all(&self.checksum.clone().finalize().to_le_bytes())
    }

    pub(super) fn finish(mut self) -> io::Result<()> {
        self.block(&[])?;
        self.output.flush()
    }

    fn write(&mut self, bytes: &[u8]) -> io::Result<()> {
        self.checksum.update(bytes);
        self.output.write_all(bytes)
    }
}

/// Hands out payloads in pieces, because a block's length is not to be trusted until the checksum
/// after it has been read.
pub(super) struct BlockReader<R> {
    input: R,
    checksum: Hasher,
    /// The bytes of the current block's payload that have not been read.
    unread: u64,
    pub(super) version: u32,
}

impl<R: Read> BlockReader<R> {
    pub(super) fn new(input: R) -> Result<Self, SnapshotError> {
        let mut reader = Self { input, checksum: Hasher::new(), unread: 0, version: VERSION };
        let magic = reader.read_up_to(MAGIC.len())?;
        if !MAGIC.starts_with(&magic) {
            return Err(SnapshotError::NotASnapshot);
        }
        let version = reader.read_array()?;
        reader.version = u32::from_le_bytes(version);
        if !(1..=VERSION).contains(&reader.version) {
            return Err(SnapshotError::UnsupportedVersion(reader.version));
        }
        reader.checksum.update(&magic);
        reader.checksum.update(&version);
        Ok(reader)
    }

    /// Begins the next block, or returns false at the end of the snapshot. The block before must
    /// have been read or skipped.
    pub(super) fn begin_block(&mut self) -> Result<bool, SnapshotError> {
        let len = self.read_array()?;
        self.checksum.update(&len);
        self.unread = u64::from_le_bytes(len);
        if self.unread > 0 {
            return Ok(true);
        }
        self.verify()?;
        if self.read_up_to(1)?.is_empty() { Ok(false) } else { Err(SnapshotError::Corrupt) }
    }

    pub(super) fn unread(&self) -> u64 {
        self.unread
    }

    /// Appends the next `len` bytes of the block, or all that it has left. The read that reaches
    /// the block's end verifies it. Memory grows only as the bytes arrive.
    pub(super) fn read(&mut self, len: usize, output: &mut Vec<u8>) -> Result<(), SnapshotError> {
        let (start, len) = (output.len(), self.unread.min(len as u64));
        if len == 0 {
            return Ok(());
        }
        if self.input.by_ref().take(len).read_to_end(output)? as u64 != len {
            return Err(SnapshotError::Truncated);
        }
        self.checksum.update(&output[start..]);
        self.unread -= len;
        if self.unread == 0 { self.verify() } else { Ok(()) }
    }

    /// Verifies the block, without keeping the rest of it.
    pub(super) fn skip_block(&mut self) -> Result<(), SnapshotError> {
        let mut piece = Vec::new();
        while self.unread > 0 {
            piece.clear();
            self.read(SKIP_BYTES, &mut piece)?;
        }
        Ok(())
    }

    fn verify(&mut self) -> Result<(), SnapshotError> {
        let is_whole = self.read_array()? == self.checksum.clone().finalize().to_le_bytes();
        if is_whole { Ok(()) } else { Err(SnapshotError::Corrupt) }
    }

    fn read_array<const N: usize>(&mut self) -> Result<[u8; N], SnapshotError> {
        self.read_up_to(N)?.try_into().map_err(|_| SnapshotError::Truncated)
    }

    fn read_up_to(&mut self, len: usize) -> io::Result<Vec<u8>> {
        let mut bytes = Vec::new();
        self.input.by_ref().take(len as u64).read_to_end(&mut bytes)?;
        Ok(bytes)
    }
}
