//! Reads the rows of a table: CSV, TSV, or columns parted by spaces.

use anyhow::{Context, Result, bail, ensure};

use super::layout::Layout;
use super::lines::{Line, Lines};
use super::options::TableOptions;
use super::recorder::Recorder;
use super::row::Row;
use super::sample::Sample;
use super::text::parse_size;

pub fn read(mut lines: Lines, options: &TableOptions, recorder: &mut Recorder) -> Result<()> {
    let layout = Layout::find(&lines, options, recorder.keeps_sizes())?;
    for row in layout.headings.iter().skip(1) {
        recorder.note(format!("left out line {}, taken for units: {}", row.number, row.shown()));
    }
    let mut row = Row::new(layout.delimiter);
    let mut line = Line::default();
    let mut next_heading = 0;
    let mut totals_line = None;
    while lines.next_into(&mut line)? {
        let number = line.number;
        if number < layout.first_line {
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
        if next_heading == 0 {
            record(&row, &layout, recorder).with_context(|| format!("line {number}"))?;
        }
        let labelled_total = layout.key > 0 && row.cell(0).eq_ignore_ascii_case(b"total");
        totals_line = labelled_total.then_some(number);
    }
    if let Some(number) = totals_line {
        bail!("line {number}: the last row holds totals, not a request; remove it");
    }
    Ok(())
}

fn repeats(row: &Row, heading: &Sample) -> bool {
    row.cells().take(heading.cells.len()).eq(&heading.cells)
}

fn record(row: &Row, layout: &Layout, recorder: &mut Recorder) -> Result<()> {
    // In a row of another width the key may have moved to another column.
    ensure!(
        row.fits(layout.min_width..=layout.max_width),
        "{} fields where the table has {}",
        row.width(),
        layout.min_width
    );
    let key = row.cell(layout.key);
    ensure!(!key.is_empty(), "no key in column {}", layout.key + 1);
    ensure!(!key.contains(&b'\n'), "the key runs over several lines; is a quote not closed?");
    let size = layout.size.map(|column| parse_size(row.cell(column)));
    recorder.record(key, size.unwrap_or(Ok(1))?)
}
