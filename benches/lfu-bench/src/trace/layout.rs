//! Finds a table's delimiter, header and columns in its first lines.

use anyhow::{Context, Result, bail, ensure};

use super::dialect::Dialect;
use super::fields::{Places, method_for};
use super::http_log::is_cacheable;
use super::lines::{HEAD_LINES, Lines, trim};
use super::options::{Column, TableOptions};
use super::ragged::Ragged;
use super::row::Delimiter;
use super::sample::{Sample, most_common};
use super::shape::is_missing;
use super::split::Split;
use super::units::rows_of_units;

pub struct Layout {
    pub delimiter: Delimiter,
    /// The header or the first row; what lies above is a title.
    pub first_line: u64,
    /// The header, if there is one, and then any rows of units.
    pub headings: Vec<Sample>,
    /// Each column's name, or its number from 1 if it has none.
    pub names: Vec<String>,
    pub places: Places,
    /// The kind of access log, if the table is one.
    pub log: Option<Dialect>,
    /// Present if the rows may vary in width.
    pub ragged: Option<Ragged>,
    /// The widths differ where the first line ends in delimiters.
    pub min_width: usize,
    pub max_width: usize,
}

impl Layout {
    pub fn find(lines: &Lines, options: &TableOptions, weighted: bool) -> Result<Self> {
        let log = access_log(lines, options);
        let Split { delimiter, mut rows, .. } = match options.delimiter {
            Some(delimiter) => Split::by(delimiter, lines),
            None if log.is_some() => Split::by(Delimiter::Spaces, lines),
            None => best_split(lines, options),
        };
        if let Some(log) = log {
            let messages = lines.head().filter(|line| log.is_message(trim(&line.text)));
            let messages = Vec::from_iter(messages.map(|line| line.number));
            rows.retain(|row| !messages.contains(&row.number));
        }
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

        let columns = Vec::from_iter([&key].into_iter().chain(&size).chain(options.columns()));
        let header = match columns.iter().find(|column| matches!(column, Column::Named(_))) {
            Some(Column::Named(name)) => {
                ensure!(options.header != Some(false), "a named column needs a header");
                Some(header_with(name, &rows, &body[0])?)
            }
            _ => {
                let has_header = options.header.or(log.map(|_| false));
                let has_header = has_header.map_or_else(|| starts_with_header(body), Ok)?;
                has_header.then(|| &body[0])
            }
        };
        let is_ragged = delimiter == Delimiter::Spaces && header.is_none();
        let usual_width = most_common(rows.iter().map(|row| row.cells.len())).0;
        let usual_row = rows.iter().find(|row| is_ragged && row.cells.len() == usual_width);
        let first = header.or(usual_row).unwrap_or(&body[0]);
        let key = locate(&key, first)?;
        let size = size.as_ref().map(|size| locate(size, first));
        let size = size.transpose()?;
        let cost = options.cost_column.as_ref().map(|cost| locate(cost, first)).transpose()?;
        let last_filled = first.cells.iter().rposition(|cell| !cell.is_empty());
        let last_needed = last_filled.max(size).max(cost).max(Some(key)).unwrap_or(key);
        let mut headings = Vec::new();
        if let Some(header) = header {
            let below = &rows[rows.partition_point(|row| row.number <= header.number)..];
            headings.push(Sample { cells: header.cells[..=last_needed].to_vec(), ..*header });
            headings.extend_from_slice(rows_of_units(below, key));
        }
        let names = Vec::from_iter((0..first.cells.len()).map(|column| name_of(column, header)));
        // In a table, `method` may as well be a way to pay.
        let method = method_for(&names, key)
            .filter(|&method| rows.iter().any(|row| is_cacheable(row.cell(method))));
        Ok(Self {
            delimiter,
            // With no header nothing marks a title, so no line is passed over.
            first_line: header.map_or(0, |header| header.number),
            headings,
            names,
            places: Places { key, query: None, method, size, cost },
            log,
            ragged: is_ragged.then(|| Ragged::new(&rows, usual_width, key, log.is_some())),
            min_width: last_needed + 1,
            max_width: first.cells.len(),
        })
    }
}

/// The kind of access log whose columns the options number, if the lines are one.
fn access_log(lines: &Lines, options: &TableOptions) -> Option<Dialect> {
    let is_numbered = matches!(options.key_column, Some(Column::Index(_)));
    let is_spaced = options.delimiter.is_none_or(|delimiter| delimiter == Delimiter::Spaces);
    let log = Dialect::of(lines).filter(|_| is_numbered && is_spaced)?;
    // A first line that is no entry is a header, unless the server opens with messages.
    let first = trim(&lines.head().next()?.text);
    (log.opens_with_messages() || log.parse(first).is_some()).then_some(log)
}

fn name_of(column: usize, header: Option<&Sample>) -> String {
    match header.map(|header| header.cell(column)) {
        None | Some([]) => (column + 1).to_string(),
        Some(name) => String::from_utf8_lossy(name).into(),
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
    let most_agree = spaced.agreeing * 2 > lines.head().len();
    let is_spaced = match (has_key(&spaced), has_key(&punctuated)) {
        // Rows with no header may vary in width.
        (true, false) => most_agree || matches!(key, Column::Index(_)),
        (false, true) => false,
        _ if !most_agree => false,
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
        Column::Index(index) => bail!(
            "line {number}: no column {} among {width}; a quoted cell counts as one",
            index + 1
        ),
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
        numbers * 2 > rest.len() && !first.has_number(column) && !is_missing(&first.cells[column])
    });
    ensure!(
        named_numbers || columns.any(|column| first.has_number(column)),
        "line {} may be a header or a request: {}; pass --header yes or --header no",
        first.number,
        first.shown()
    );
    Ok(named_numbers)
}
