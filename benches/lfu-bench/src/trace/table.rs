//! Reads the rows of a table: CSV, TSV, or columns parted by spaces.

use anyhow::{Context, Result, ensure};

use super::access_log::NO_REQUEST;
use super::fields::Fields;
use super::layout::Layout;
use super::lines::{Line, Lines, trim};
use super::options::TableOptions;
use super::recorder::Recorder;
use super::row::{Row, fits};
use super::sample::Sample;
use super::summaries::{Summaries, Verdict, is_label};
use super::text::excerpt;

/// More doubtful rows than this, one after another, are requests and not a closing summary.
const MAX_CLOSING_ROWS: usize = 8;

/// A table with a subtotal for each hour should not bury the other notes.
const SUMMARIES_SHOWN: usize = 5;

pub fn read(mut lines: Lines, options: &TableOptions, recorder: &mut Recorder) -> Result<()> {
    let layout = Layout::find(&lines, options, recorder.keeps_sizes())?;
    for row in layout.headings.iter().skip(1) {
        recorder.note(format!("left out line {}, taken for units: {}", row.number, row.shown()));
    }
    let mut body = Body {
        fields: Fields::new(&layout.names, layout.places, options)?,
        summaries: Summaries::new(layout.places.key, layout.max_width),
        layout: &layout,
        recorder,
        doubtful: Vec::new(),
        summary_count: 0,
        has_unusual_width: false,
    };
    let mut row = Row::new(layout.delimiter);
    let mut line = Line::default();
    let mut next_heading = 0;
    while lines.next_into(&mut line)? {
        let number = line.number;
        if number < layout.first_line {
            continue;
        }
        if layout.log.is_some_and(|log| log.is_message(trim(&line.text))) {
            body.recorder.skip(NO_REQUEST);
            continue;
        }
        row.read(&mut line, &mut lines).with_context(|| format!("line {number}"))?;
        if row.is_empty() {
            continue;
        }
        // The headings come again where files were joined.
        let is_heading =
            |&at: &usize| layout.headings.get(at).is_some_and(|known| repeats(&row, known));
        next_heading = [next_heading, 0].into_iter().find(is_heading).map_or(0, |at| at + 1);
        match next_heading {
            0 => {
                let cells = Vec::from_iter(row.cells());
                ensure!(
                    !is_another_header(&cells, &layout),
                    "line {number}: a header with other columns than the first; \
                     pass the files that were joined here apart"
                );
                body.add(number, &cells)?;
            }
            _ => body.end_section(),
        }
    }
    body.end_section();
    body.fields.finish(recorder);
    Ok(())
}

fn repeats(row: &Row, heading: &Sample) -> bool {
    let mut cells = row.cells();
    heading.cells.iter().all(|name| cells.next().is_some_and(|it| it.eq_ignore_ascii_case(name)))
}

/// One cell may equal a column's name by chance, so it takes the key's name and another.
fn is_another_header(cells: &[&[u8]], layout: &Layout) -> bool {
    let Some(header) = layout.headings.first() else { return false };
    let has =
        |name: &[u8]| !name.is_empty() && cells.iter().any(|it| it.eq_ignore_ascii_case(name));
    has(header.cell(layout.places.key)) && header.cells.iter().filter(|name| has(name)).count() > 1
}

/// The rows below the headings.
struct Body<'a> {
    layout: &'a Layout,
    recorder: &'a mut Recorder,
    fields: Fields,
    summaries: Summaries,
    /// Rows that are held back until it is known whether a request follows them.
    doubtful: Vec<Sample>,
    summary_count: usize,
    has_unusual_width: bool,
}

impl Body<'_> {
    fn add(&mut self, number: u64, cells: &[&[u8]]) -> Result<()> {
        if self.layout.log.is_some() {
            return self.record(number, cells).with_context(|| format!("line {number}"));
        }
        match self.summaries.judge(cells) {
            Verdict::Summary => self.leave_out(&Sample::new(number, cells.iter().copied())),
            Verdict::Doubtful if self.doubtful.len() < MAX_CLOSING_ROWS => {
                self.doubtful.push(Sample::new(number, cells.iter().copied()));
            }
            Verdict::Doubtful | Verdict::Request => {
                let labelled = |row: &&Sample| row.cells.iter().any(|cell| is_label(cell));
                if let Some(row) = self.doubtful.iter().find(labelled) {
                    self.recorder.note(format!(
                        "line {} may be a summary, but was counted because requests follow it: {}",
                        row.number,
                        row.shown()
                    ));
                }
                for row in std::mem::take(&mut self.doubtful) {
                    self.count(row.number, &Vec::from_iter(row.cells.iter().map(Vec::as_slice)))?;
                }
                self.count(number, cells)?;
            }
        }
        Ok(())
    }

    /// Called at the end of the file, and at the end of each file that was joined into it.
    fn end_section(&mut self) {
        for row in std::mem::take(&mut self.doubtful) {
            self.leave_out(&row);
        }
        self.summaries = Summaries::new(self.layout.places.key, self.layout.max_width);
    }

    fn leave_out(&mut self, row: &Sample) {
        self.recorder.skip("taken for summaries");
        self.summary_count += 1;
        if self.summary_count <= SUMMARIES_SHOWN {
            let (number, shown) = (row.number, row.shown());
            self.recorder.note(format!("left out line {number}, taken for a summary: {shown}"));
        }
    }

    fn count(&mut self, number: u64, cells: &[&[u8]]) -> Result<()> {
        self.summaries.learn(cells);
        self.record(number, cells).with_context(|| format!("line {number}"))
    }

    fn record(&mut self, number: u64, cells: &[&[u8]]) -> Result<()> {
        let Layout { places, ragged, min_width, max_width, .. } = self.layout;
        let has_usual_width = fits(cells, *min_width..=*max_width);
        let key_column = match ragged {
            Some(ragged) => ragged.locate_key(cells)?,
            None => {
                // In a row of another width the key may have moved to another column.
                ensure!(has_usual_width, "{} fields where the table has {min_width}", cells.len());
                places.key
            }
        };
        let key = cells[key_column];
        ensure!(!key.is_empty(), "no key in column {}", key_column + 1);
        ensure!(!key.contains(&b'\n'), "the key runs over several lines; is a quote not closed?");
        if !has_usual_width && !std::mem::replace(&mut self.has_unusual_width, true) {
            self.recorder.note(format!(
                "the rows vary in width; line {number} has {} fields, not {max_width}, \
                 and its key was taken to be {}",
                cells.len(),
                excerpt(key)
            ));
        }
        let cell = |column| {
            let at = match ragged {
                _ if column == places.key => key_column,
                Some(ragged) if Some(column) == places.cost => {
                    ragged.locate_cost(cells, column, key_column)?
                }
                _ => column,
            };
            Ok(cells.get(at).copied().unwrap_or_default().into())
        };
        self.fields.record(cell, self.recorder)
    }
}
