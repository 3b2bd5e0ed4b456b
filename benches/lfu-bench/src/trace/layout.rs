//! Finds a table's delimiter, header and columns in its first lines.

use anyhow::{Context, Result, bail, ensure};

use super::lines::{HEAD_LINES, Lines};
use super::options::{Column, TableOptions};
use super::row::Delimiter;
use super::sample::{Sample, most_common};
use super::split::Split;
use super::units::rows_of_units;

pub struct Layout {
    pub delimiter: Delimiter,
    /// The header or the first row; what lies above is a title.
    pub first_line: u64,
    /// The header, if there is one, and then any rows of units.
    pub headings: Vec<Sample>,
    pub key: usize,
    pub size: Option<usize>,
    /// The widths differ where the first line ends in delimiters.
    pub min_width: usize,
    pub max_width: usize,
}

impl Layout {
    pub fn find(lines: &Lines, options: &TableOptions, weighted: bool) -> Result<Self> {
        let Split { delimiter, rows, .. } = match options.delimiter {
            Some(delimiter) => Split::by(delimiter, lines),
            None => best_split(lines, options),
        };
        ensure!(!rows.is_empty(), "no complete row in the first lines");

        // A title fills fewer cells than the rows below it.
        let usual_filled = most_common(rows.iter().map(Sample::filled)).0;
        let top = rows.iter().position(|row| row.filled() >= usual_filled);
        let body = &rows[top.unwrap_or(0)..];

        let has_key_header = rows.iter().any(|row| !row.positions("key").is_empty());
        let key = match &options.key_column {
            Some(column) => column.clone(),
            None if has_key_header && options.header != Some(false) => Column::Named("key".into()),
            None if body[0].cells.len() == 1 => Column::Index(0),
            None => bail!(
                "choose the key with --key-column, by name or number; line {} has {}",
                body[0].number,
                body[0].shown()
            ),
        };

        let size = options.size_column.clone().or(weighted.then(|| Column::Named("size".into())));

        let header = match (&key, &size) {
            (Column::Named(name), _) | (_, Some(Column::Named(name))) => {
                ensure!(options.header != Some(false), "a named column needs a header");
                Some(header_with(name, &rows, &body[0])?)
            }
            _ => {
                let has_header = options.header.map_or_else(|| starts_with_header(body), Ok)?;
                has_header.then(|| &body[0])
            }
        };
        let first = header.unwrap_or(&body[0]);
        let key = locate(&key, first)?;
        let size = size.as_ref().map(|size| locate(size, first));
        let size = size.transpose()?;
        let last_filled = first.cells.iter().rposition(|cell| !cell.is_empty());
        let last_needed = last_filled.max(size).max(Some(key)).unwrap_or(key);
        let mut headings = Vec::new();
        if let Some(header) = header {
            let below = &rows[rows.partition_point(|row| row.number <= header.number)..];
            headings.push(Sample { cells: header.cells[..=last_needed].to_vec(), ..*header });
            headings.extend_from_slice(rows_of_units(below, key));
        }
        Ok(Self {
            delimiter,
            // With no header nothing marks a title, so no line is passed over.
            first_line: header.map_or(0, |header| header.number),
            headings,
            key,
            size,
            min_width: last_needed + 1,
            max_width: first.cells.len(),
        })
    }
}

/// Spaces also occur inside cells, so they part the columns only where punctuation does not.
fn best_split(lines: &Lines, options: &TableOptions) -> Split {
    let key = options.key_column.clone().unwrap_or(Column::Named("key".into()));
    let has_key = |split: &Split| match &key {
        Column::Index(index) => *index < split.width,
        Column::Named(name) => {
            let mut named = split.rows.iter().filter(|row| !row.positions(name).is_empty());
            named.any(|row| row.cells.len() >= split.width)
        }
    };
    let (punctuated, spaced) = (Split::by_punctuation(lines), Split::by(Delimiter::Spaces, lines));
    let is_spaced = spaced.agreeing * 2 > lines.head().len()
        && match (has_key(&spaced), has_key(&punctuated)) {
            (true, false) => true,
            (false, true) => false,
            // A header of one cell, such as `key`, marks a table of one column.
            (true, true) if punctuated.width == 1 => spaced.rows[0].cells.len() > 1,
            _ => spaced.agreeing > 2 * punctuated.agreeing && options.key_column.is_some(),
        };
    if is_spaced { spaced } else { punctuated }
}

fn locate(column: &Column, row: &Sample) -> Result<usize> {
    let (number, width) = (row.number, row.cells.len());
    match column {
        Column::Index(index) if *index < width => Ok(*index),
        Column::Index(index) => bail!("line {number}: no column {} among {width}", index + 1),
        Column::Named(name) => match row.positions(name)[..] {
            [index] => Ok(index),
            [] => bail!("line {number}: no column {name:?} in {}", row.shown()),
            _ => bail!("line {number}: several columns are named {name:?}; give a number"),
        },
    }
}

fn header_with<'a>(name: &str, rows: &'a [Sample], top: &Sample) -> Result<&'a Sample> {
    let mut named = rows.iter().filter(|row| !row.positions(name).is_empty());
    // A title may be the very name, so a row with other cells comes first.
    let wide = named.clone().find(|row| row.filled() > 1);
    wide.or_else(|| named.next()).with_context(|| {
        format!(
            "no column {name:?} in the first {HEAD_LINES} lines; line {} has {}",
            top.number,
            top.shown()
        )
    })
}

/// A column of numbers tells: its first cell is a number too, or a name.
fn starts_with_header(rows: &[Sample]) -> Result<bool> {
    let (first, rest) = (&rows[0], &rows[1..]);
    let mut columns = 0..first.cells.len();
    let named_numbers = columns.clone().any(|column| {
        let numbers = rest.iter().filter(|row| row.has_number(column)).count();
        numbers * 2 > rest.len() && !first.has_number(column) && !first.cells[column].is_empty()
    });
    ensure!(
        named_numbers || columns.any(|column| first.has_number(column)),
        "line {} may be a header or a request: {}; pass --header yes or --header no",
        first.number,
        first.shown()
    );
    Ok(named_numbers)
}
