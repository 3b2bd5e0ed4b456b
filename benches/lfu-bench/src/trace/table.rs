//! CSV and TSV rows.

use anyhow::{Context, Result, bail, ensure};
use csv_core::{ReadRecordResult, ReaderBuilder};

use super::layout::{Layout, TableOptions};
use super::lines::{Line, Lines, MAX_LINE_BYTES, trim};
use super::parse_size;
use super::recorder::Recorder;

pub fn read(mut lines: Lines, options: &TableOptions, recorder: &mut Recorder) -> Result<()> {
    let layout = Layout::find(&lines, options, recorder.keeps_sizes())?;
    let mut row = Row::new(layout.delimiter);
    let mut line = Line::default();
    let mut totals_line = None;
    while lines.next_into(&mut line)? {
        let number = line.number;
        if number < layout.first_line {
            continue;
        }
        row.read(&mut line, &mut lines)
            .and_then(|()| record(&row, &layout, recorder))
            .with_context(|| format!("line {number}"))?;
        if !row.is_empty() {
            let labelled_total = layout.key > 0 && row.cell(0).eq_ignore_ascii_case(b"total");
            totals_line = labelled_total.then_some(number);
        }
    }
    if let Some(number) = totals_line {
        bail!("line {number}: the last row holds totals, not a request; remove it");
    }
    Ok(())
}

fn record(row: &Row, layout: &Layout, recorder: &mut Recorder) -> Result<()> {
    // A header comes again where files were joined.
    let is_header = |header: &Vec<Vec<u8>>| row.cells().take(header.len()).eq(header);
    if row.is_empty() || layout.header.as_ref().is_some_and(is_header) {
        return Ok(());
    }
    // In a row of another width the key may have moved to another column.
    ensure!(
        row.width >= layout.min_width && row.cells().skip(layout.max_width).all(<[u8]>::is_empty),
        "{} fields where the table has {}",
        row.width,
        layout.min_width
    );
    let key = row.cell(layout.key);
    ensure!(!key.is_empty(), "no key in column {}", layout.key + 1);
    ensure!(!key.contains(&b'\n'), "the key runs over several lines; is a quote not closed?");
    let size = layout.size.map(|column| parse_size(row.cell(column)));
    recorder.record(key, size.unwrap_or(Ok(1))?)
}

/// The cells of one row, in buffers that serve every row.
pub struct Row {
    parser: csv_core::Reader,
    text: Vec<u8>,
    ends: Vec<usize>,
    length: usize,
    width: usize,
}

impl Row {
    pub fn new(delimiter: u8) -> Self {
        Self {
            parser: ReaderBuilder::new().delimiter(delimiter).build(),
            text: vec![0; MAX_LINE_BYTES + 1],
            ends: vec![0; MAX_LINE_BYTES + 1],
            length: 0,
            width: 0,
        }
    }

    /// The cells of one line; none if it ends inside quotes.
    pub fn split(&mut self, line: &[u8]) -> Vec<Vec<u8>> {
        self.parser.reset();
        (self.length, self.width) = (0, 0);
        match self.feed_line(line) {
            Ok(true) => self.cells().map(<[u8]>::to_vec).collect(),
            _ => Vec::new(),
        }
    }

    /// Parses the row that starts at `line`, taking more lines while a quote is open.
    fn read(&mut self, line: &mut Line, lines: &mut Lines) -> Result<()> {
        (self.length, self.width) = (0, 0);
        while !self.feed_line(&line.text)? {
            ensure!(lines.next_into(line)?, "a quote is not closed");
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

    fn is_empty(&self) -> bool {
        self.cells().all(<[u8]>::is_empty)
    }

    fn cell(&self, column: usize) -> &[u8] {
        let start = column.checked_sub(1).map_or(0, |left| self.ends[left]);
        trim(&self.text[start..self.ends[column]])
    }

    fn cells(&self) -> impl Iterator<Item = &[u8]> {
        (0..self.width).map(|column| self.cell(column))
    }
}
