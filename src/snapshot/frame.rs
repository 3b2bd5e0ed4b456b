//! The container: a magic number, a version, and checksummed blocks. See `docs/snapshots.md`.

use std::io::{self, Read, Write};

use crc32fast::Hasher;

use super::SnapshotError;

const MAGIC: [u8; 8] = *b"\x89SHLFU\r\n";
pub(super) const VERSION: u32 = 2;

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

pub(super) struct BlockReader<R> {
    input: R,
    checksum: Hasher,
    pub(super) version: u32,
}

impl<R: Read> BlockReader<R> {
    pub(super) fn new(input: R) -> Result<Self, SnapshotError> {
        let mut reader = Self { input, checksum: Hasher::new(), version: VERSION };
        let magic = reader.read_up_to(MAGIC.len() as u64)?;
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

    /// The next block's verified payload, or `None` at the end of the snapshot.
    pub(super) fn block(&mut self) -> Result<Option<Vec<u8>>, SnapshotError> {
        let len = self.read_array()?;
        let payload = self.read_up_to(u64::from_le_bytes(len))?;
        self.checksum.update(&len);
        self.checksum.update(&payload);
        if self.read_array()? != self.checksum.clone().finalize().to_le_bytes() {
            return Err(SnapshotError::Corrupt);
        }
        if !payload.is_empty() {
            return Ok(Some(payload));
        }
        if self.read_up_to(1)?.is_empty() { Ok(None) } else { Err(SnapshotError::Corrupt) }
    }

    fn read_array<const N: usize>(&mut self) -> Result<[u8; N], SnapshotError> {
        self.read_up_to(N as u64)?.try_into().map_err(|_| SnapshotError::Truncated)
    }

    /// Allocates as the bytes arrive, so a false length costs no more than the input's real size.
    fn read_up_to(&mut self, len: u64) -> io::Result<Vec<u8>> {
        let mut bytes = Vec::new();
        self.input.by_ref().take(len).read_to_end(&mut bytes)?;
        Ok(bytes)
    }
}
