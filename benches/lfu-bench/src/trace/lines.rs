//! Splits text into numbered lines, whatever its byte-order mark and line endings.

use std::collections::VecDeque;
use std::io::{BufRead, BufReader};

use anyhow::{Context, Result, ensure};
use encoding_rs_io::DecodeReaderBytesBuilder;

use super::input::Bytes;

/// Bounds the memory that a file with no line breaks can take.
pub const MAX_LINE_BYTES: usize = 64 * 1024;

/// Enough to see past a title and to tell the format.
pub const HEAD_LINES: usize = 100;

/// A line that is not blank, without its ending.
#[derive(Default)]
pub struct Line {
    pub number: u64,
    pub text: Vec<u8>,
}

pub struct Lines {
    reader: BufReader<Bytes>,
    head: VecDeque<Line>,
    lines_read: u64,
    after_carriage_return: bool,
    may_cut: fn(&[u8]) -> bool,
}

impl Lines {
    /// A line past the limit is an error, unless `may_cut` finds its start to be enough.
    pub fn new(bytes: Bytes, may_cut: fn(&[u8]) -> bool) -> Result<Self> {
        // Without a mark the bytes pass unchanged: keys are only compared, so any code page works.
        let decoded =
            DecodeReaderBytesBuilder::new().utf8_passthru(true).strip_bom(true).build(bytes);
        let mut lines = Self {
            reader: BufReader::new(Box::new(decoded)),
            head: VecDeque::new(),
            lines_read: 0,
            after_carriage_return: false,
            may_cut,
        };
        while lines.head.len() < HEAD_LINES {
            let mut line = Line::default();
            if !lines.read_not_blank(&mut line)? {
                break;
            }
            lines.head.push_back(line);
        }
        ensure!(!lines.head.is_empty(), "no requests found: it is empty");
        Ok(lines)
    }

    /// The first lines, without consuming them.
    pub fn head(&self) -> impl ExactSizeIterator<Item = &Line> + Clone {
        self.head.iter()
    }

    /// Puts the next line in `line`; false at the end.
    pub fn next_into(&mut self, line: &mut Line) -> Result<bool> {
        match self.head.pop_front() {
            Some(next) => {
                *line = next;
                Ok(true)
            }
            None => self.read_not_blank(line),
        }
    }

    /// Passes each line, trimmed, to `read`, and adds the line's number to an error.
    pub fn for_each(mut self, mut read: impl FnMut(&[u8]) -> Result<()>) -> Result<()> {
        let mut line = Line::default();
        while self.next_into(&mut line)? {
            read(trim(&line.text)).with_context(|| format!("line {}", line.number))?;
        }
        Ok(())
    }

    fn read_not_blank(&mut self, line: &mut Line) -> Result<bool> {
        loop {
            self.lines_read += 1;
            line.number = self.lines_read;
            let more =
                self.read_line(&mut line.text).with_context(|| format!("line {}", line.number))?;
            if !more || !trim(&line.text).is_empty() {
                return Ok(more);
            }
        }
    }

    fn read_line(&mut self, text: &mut Vec<u8>) -> Result<bool> {
        text.clear();
        loop {
            let buffer = self.reader.fill_buf()?;
            let Some(&first) = buffer.first() else {
                return Ok(!text.is_empty());
            };
            if std::mem::take(&mut self.after_carriage_return) && first == b'\n' {
                self.reader.consume(1);
                continue;
            }
            let end = buffer.iter().position(|b| matches!(b, b'\n' | b'\r' | 0));
            let (taken, ending) = (end.unwrap_or(buffer.len()), end.map(|end| buffer[end]));
            ensure!(
                ending != Some(0),
                "a NUL byte, so this is not text: UTF-16 needs its byte-order mark, \
                 and a binary trace needs --format oracle-general"
            );
            let kept = taken.min(MAX_LINE_BYTES - text.len());
            text.extend_from_slice(&buffer[..kept]);
            ensure!(
                kept == taken || (self.may_cut)(text),
                "longer than the limit of {MAX_LINE_BYTES} bytes"
            );
            self.reader.consume(taken + usize::from(ending.is_some()));
            if let Some(ending) = ending {
                self.after_carriage_return = ending == b'\r';
                return Ok(true);
            }
        }
    }
}

/// Removes what does not show from both ends: white space, the byte-order marks that joining
/// files leaves behind, zero-width spaces and the DOS end-of-file mark.
pub fn trim(text: &[u8]) -> &[u8] {
    let invisible = |c: char| c.is_whitespace() || matches!(c, '\u{feff}' | '\u{200b}' | '\u{1a}');
    match str::from_utf8(text) {
        Ok(text) => text.trim_matches(invisible).as_bytes(),
        Err(_) => text.trim_ascii(),
    }
}
