//! Reading a snapshot's rows, while holding little more than one of them.
//!
//! A block can be far larger than the cache that loads it: version 1 put thousands of entries in
//! one, and a damaged length can claim the rest of the file. So a large block is read in pieces.

use std::io::{BufReader, Read};
use std::time::Duration;

use serde::de::DeserializeOwned;

use super::SnapshotError;
use super::codec::wire::{self, Head, MAX_PREFIX_LEN};
use super::frame::BlockReader;
use super::rows::{self, Row};

/// A piece ends with the row that takes it to this size, or with its block. The blocks that `save`
/// writes are one piece each, so they are verified before any of their rows is decoded. The fuzzer
/// gets tiny pieces, because its inputs would never reach a second one otherwise.
const PIECE_BYTES: usize = if cfg!(fuzzing) { 32 } else { 256 << 10 };

pub(super) struct RowReader<R> {
    blocks: BlockReader<BufReader<R>>,
    /// The bytes of the current block that have been read and not yet decoded.
    buffer: Vec<u8>,
}

impl<R: Read> RowReader<R> {
    /// Reads the header, and returns the time of saving with the reader.
    pub(super) fn open(input: R) -> Result<(Self, Duration), SnapshotError> {
        let (mut blocks, mut header) = (BlockReader::new(BufReader::new(input))?, Vec::new());
        if !blocks.begin_block()? {
            return Err(SnapshotError::Corrupt);
        }
        blocks.read(PIECE_BYTES, &mut header)?;
        blocks.skip_block()?;
        let saved_at = rows::from_span(rows::decode(&mut header.as_slice())?);
        Ok((Self { blocks, buffer: Vec::new() }, saved_at))
    }

    /// Decodes every row. Those that `take` has seen count only if this succeeds.
    pub(super) fn for_each<K: DeserializeOwned, V: DeserializeOwned>(
        mut self,
        mut take: impl FnMut(Row<K, V>),
    ) -> Result<(), SnapshotError> {
        while self.blocks.begin_block()? {
            let decoded = self.decode_block(&mut take);
            // Damage makes rows look wrong too, so the checksum decides which error it is.
            if let Err(SnapshotError::Decode(_)) = decoded {
                self.blocks.skip_block()?;
            }
            decoded?;
        }
        Ok(())
    }

    fn decode_block<K: DeserializeOwned, V: DeserializeOwned>(
        &mut self,
        take: &mut impl FnMut(Row<K, V>),
    ) -> Result<(), SnapshotError> {
        if self.blocks.version == 1 {
            let (Head::Array(_), first_row) = self.head_at(0)? else {
                return Err(malformed("a block is not an array of rows"));
            };
            self.buffer.drain(..first_row);
        }
        while !self.buffer.is_empty() || self.blocks.unread() > 0 {
            let len = self.read_piece()?;
            let mut piece = &self.buffer[..len];
            while !piece.is_empty() {
                take(rows::decode(&mut piece)?);
            }
            self.buffer.drain(..len);
        }
        Ok(())
    }

    /// Makes the buffer begin with a piece, and returns the piece's length.
    fn read_piece(&mut self) -> Result<usize, SnapshotError> {
        self.fill_to(PIECE_BYTES)?;
        let mut len = 0;
        while len < PIECE_BYTES && self.blocks.unread() > 0 {
            len = self.read_row(len)?;
        }
        Ok(if self.blocks.unread() == 0 { self.buffer.len() } else { len })
    }

    /// Brings the row that begins at `start` into the buffer, and returns where it ends.
    fn read_row(&mut self, start: usize) -> Result<usize, SnapshotError> {
        // This stops a damaged block length at the block's true end, where no row follows.
        let (Head::Array(mut pending @ 4), mut end) = self.head_at(start)? else {
            return Err(malformed("a row is not an array of four"));
        };
        while pending > 0 {
            let head;
            (head, end) = self.head_at(end)?;
            pending = (pending - 1).saturating_add(head.children());
            // Each value takes a byte or more, so a false length is refused before it is read.
            let least_end = end.saturating_add(pending);
            if least_end.saturating_sub(self.buffer.len()) as u64 > self.blocks.unread() {
                return Err(malformed("a value runs past the end of its block"));
            }
            self.fill_to(least_end)?;
        }
        Ok(end)
    }

    /// The head at `offset`, and where it ends. The data of a scalar may not have been read yet.
    fn head_at(&mut self, offset: usize) -> Result<(Head, usize), SnapshotError> {
        self.fill_to(offset + MAX_PREFIX_LEN)?;
        let mut rest = &self.buffer[offset..];
        let (head, data_len) = wire::take_prefix(&mut rest).map_err(malformed)?;
        Ok((head, (self.buffer.len() - rest.len()).saturating_add(data_len)))
    }

    /// Reads until the buffer holds `len` bytes, or the block has ended.
    fn fill_to(&mut self, len: usize) -> Result<(), SnapshotError> {
        match len.saturating_sub(self.buffer.len()) {
            0 => Ok(()),
            // Reading ahead spares a row of many small values a call for each.
            missing => self.blocks.read(missing.max(PIECE_BYTES / 16), &mut self.buffer),
        }
    }
}

fn malformed(cause: impl Into<Box<dyn std::error::Error + Send + Sync>>) -> SnapshotError {
    SnapshotError::Decode(cause.into())
}
