//! Splits lines into cells.

use std::ops::RangeInclusive;

use anyhow::{Result, bail, ensure};
use csv_core::{ReadRecordResult, ReaderBuilder};

use super::lines::{Line, Lines, MAX_LINE_BYTES, trim};
use super::words::words;

#[derive(Clone, Copy, PartialEq)]
pub enum Delimiter {
    /// As in CSV: two in a row enclose an empty cell.
    Byte(u8),
    /// Any run of spaces and tabs.
    Spaces,
}

/// The cells of one row, in buffers that serve every row.
pub struct Row {
    delimiter: Delimiter,
    parser: csv_core::Reader,
    text: Vec<u8>,
    ends: Vec<usize>,
    length: usize,
    width: usize,
}

impl Row {
    pub fn new(delimiter: Delimiter) -> Self {
        let mut row = Self {
            delimiter: Delimiter::Spaces,
            parser: csv_core::Reader::new(),
            text: vec![0; MAX_LINE_BYTES + 1],
            ends: vec![0; MAX_LINE_BYTES + 1],
            length: 0,
            width: 0,
        };
        row.set_delimiter(delimiter);
        row
    }

    pub fn set_delimiter(&mut self, delimiter: Delimiter) {
        if let Delimiter::Byte(byte) = delimiter
            && delimiter != self.delimiter
        {
            self.parser = ReaderBuilder::new().delimiter(byte).build();
        }
        self.delimiter = delimiter;
    }

    /// Parses one line as a row; false if it ends inside quotes.
    pub fn read_line(&mut self, line: &[u8]) -> Result<bool> {
        self.parser.reset();
        (self.length, self.width) = (0, 0);
        if self.delimiter != Delimiter::Spaces {
            return self.feed_line(line);
        }
        // The mark in `# time key` heads no column.
        let line = trim(line);
        for word in words(line.strip_prefix(b"# ").unwrap_or(line)) {
            self.text[self.length..][..word.len()].copy_from_slice(word);
            self.length += word.len();
            self.ends[self.width] = self.length;
            self.width += 1;
        }
        Ok(true)
    }

    /// Parses the row that starts at `line`, taking more lines while a quote is open.
    pub fn read(&mut self, line: &mut Line, lines: &mut Lines) -> Result<()> {
        let mut is_complete = self.read_line(&line.text)?;
        while !is_complete {
            ensure!(lines.next_into(line)?, "a quote is not closed");
            is_complete = self.feed_line(&line.text)?;
        }
        Ok(())
    }

    /// Whether the row is complete.
    fn feed_line(&mut self, line: &[u8]) -> Result<bool> {
        self.feed(line)?;
        self.feed(b"\n")
    }

    fn feed(&mut self, input: &[u8]) -> Result<bool> {
        let (text, ends) = (&mut self.text[self.length..], &mut self.ends[self.width..]);
        let (result, _, written, ended) = self.parser.read_record(input, text, ends);
        self.length += written;
        self.width += ended;
        match result {
            ReadRecordResult::InputEmpty => Ok(false),
            ReadRecordResult::Record | ReadRecordResult::End => Ok(true),
            ReadRecordResult::OutputFull | ReadRecordResult::OutputEndsFull => bail!(
                "the row is longer than the limit of {MAX_LINE_BYTES} bytes; is a quote not closed?"
            ),
        }
    }

    pub fn is_empty(&self) -> bool {
        self.cells().all(<[u8]>::is_empty)
    }

    fn cell(&self, column: usize) -> &[u8] {
        let start = column.checked_sub(1).map_or(0, |left| self.ends[left]);
        trim(&self.text[start..self.ends[column]])
    }

    pub fn cells(&self) -> impl Iterator<Item = &[u8]> {
        (0..self.width).map(|column| self.cell(column))
    }
}

/// Whether a row has one of these widths, not counting empty cells beyond them.
pub fn fits(cells: &[&[u8]], widths: RangeInclusive<usize>) -> bool {
    cells.len() >= *widths.start() && cells.iter().skip(*widths.end()).all(|cell| cell.is_empty())
}
