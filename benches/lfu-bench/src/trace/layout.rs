//! Finds a table's delimiter, header and columns in its first lines.

use std::str::FromStr;

use anyhow::{Context, Error, Result, bail, ensure};
use clap::Args;

use super::lines::{HEAD_LINES, Lines};
use super::table::Row;
use super::{excerpt, parse};

/// In rising order of preference on a tie: commas also occur inside cells.
const DELIMITERS: [u8; 4] = [b'|', b',', b';', b'\t'];

#[derive(Args, Clone, Default)]
pub struct TableOptions {
    /// The key's column in a CSV or TSV file: a name, or a number from 1 [default: key]
    #[arg(long, value_name = "COLUMN")]
    key_column: Option<Column>,
    /// The column of sizes: capacities are then bytes
    #[arg(long, value_name = "COLUMN")]
    pub size_column: Option<Column>,
    /// One character, or `tab` [default: found among comma, semicolon, tab and |]
    #[arg(long, value_parser = parse_delimiter)]
    delimiter: Option<u8>,
    /// Whether the table has a header, where numbered columns leave it unclear
    #[arg(long, value_name = "yes|no", hide_possible_values = true,
          value_parser = clap::builder::BoolishValueParser::new())]
    header: Option<bool>,
}

impl TableOptions {
    pub fn any_given(&self) -> bool {
        self.key_column.is_some()
            || self.size_column.is_some()
            || self.delimiter.is_some()
            || self.header.is_some()
    }
}

fn parse_delimiter(text: &str) -> Result<u8> {
    match text.as_bytes() {
        b"tab" | b"\\t" => Ok(b'\t'),
        &[byte] if !b"\"\r\n".contains(&byte) => Ok(byte),
        _ => bail!("expected `tab` or one ASCII character other than a quote"),
    }
}

#[derive(Clone)]
pub enum Column {
    Named(String),
    Index(usize),
}

impl FromStr for Column {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self> {
        match text.parse::<usize>() {
            Ok(0) => bail!("columns are numbered from 1"),
            Ok(number) => Ok(Self::Index(number - 1)),
            Err(_) => Ok(Self::Named(text.trim().into())),
        }
    }
}

/// One of the first lines, split into cells.
struct Sample {
    number: u64,
    cells: Vec<Vec<u8>>,
}

impl Sample {
    fn filled(&self) -> usize {
        self.cells.iter().filter(|cell| !cell.is_empty()).count()
    }

    fn positions(&self, name: &str) -> Vec<usize> {
        let name = name.to_lowercase();
        let is_name = |&at: &usize| String::from_utf8_lossy(&self.cells[at]).to_lowercase() == name;
        (0..self.cells.len()).filter(is_name).collect()
    }

    fn locate(&self, column: &Column) -> Result<usize> {
        let (number, width) = (self.number, self.cells.len());
        match column {
            Column::Index(index) if *index < width => Ok(*index),
            Column::Index(index) => bail!("line {number}: no column {} among {width}", index + 1),
            Column::Named(name) => match self.positions(name)[..] {
                [index] => Ok(index),
                [] => bail!("line {number}: no column {name:?} in {}", self.shown()),
                _ => bail!("line {number}: several columns are named {name:?}; give a number"),
            },
        }
    }

    fn shown(&self) -> String {
        excerpt(&self.cells.join(&b", "[..]))
    }
}

pub struct Layout {
    pub delimiter: u8,
    /// The header or the first row; what lies above is a title.
    pub first_line: u64,
    pub header: Option<Vec<Vec<u8>>>,
    pub key: usize,
    pub size: Option<usize>,
    /// The widths differ where the first line ends in delimiters.
    pub min_width: usize,
    pub max_width: usize,
}

impl Layout {
    pub fn find(lines: &Lines, options: &TableOptions, weighted: bool) -> Result<Self> {
        let delimiter = options.delimiter.or_else(|| best_delimiter(lines));
        let delimiter = delimiter.unwrap_or(b',');
        let rows = sample(lines, delimiter);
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
        let key = first.locate(&key)?;
        let size = size.as_ref().map(|size| first.locate(size));
        let size = size.transpose()?;
        let last_filled = first.cells.iter().rposition(|cell| !cell.is_empty());
        let last_needed = last_filled.max(size).max(Some(key)).unwrap_or(key);
        Ok(Self {
            delimiter,
            // With no header nothing marks a title, so no line is passed over.
            first_line: header.map_or(0, |header| header.number),
            header: header.map(|header| header.cells[..=last_needed].to_vec()),
            key,
            size,
            min_width: last_needed + 1,
            max_width: first.cells.len(),
        })
    }
}

/// The delimiter that splits nearly all of the first lines into the same number of cells.
pub fn common_delimiter(lines: &Lines) -> Option<u8> {
    let total = lines.head().len();
    let (agreeing, delimiter) = most_agreed(lines);
    (agreeing > 1 && agreeing * 10 >= total * 9).then_some(delimiter)
}

/// Unlike [`common_delimiter`], for a file known to be a table, however untidy.
fn best_delimiter(lines: &Lines) -> Option<u8> {
    let (agreeing, delimiter) = most_agreed(lines);
    (agreeing > 0).then_some(delimiter)
}

/// The most lines that one delimiter splits alike, and that delimiter.
fn most_agreed(lines: &Lines) -> (usize, u8) {
    let scored = DELIMITERS.map(|delimiter| {
        let rows = sample(lines, delimiter);
        let (width, agreeing) = most_common(rows.iter().map(|row| row.cells.len()));
        (if width > 1 { agreeing } else { 0 }, delimiter)
    });
    let best = scored.into_iter().max_by_key(|&(agreeing, _)| agreeing);
    best.unwrap_or((0, b','))
}

fn sample(lines: &Lines, delimiter: u8) -> Vec<Sample> {
    let mut row = Row::new(delimiter);
    let rows =
        lines.head().map(|line| Sample { number: line.number, cells: row.split(&line.text) });
    rows.filter(|row| row.filled() > 0).collect()
}

/// The most common value, the larger on a tie, and how often it occurs.
fn most_common(values: impl Iterator<Item = usize> + Clone) -> (usize, usize) {
    let count = |value| values.clone().filter(|&other| other == value).count();
    let best = values.clone().map(|value| (count(value), value)).max();
    best.map_or((0, 0), |(count, value)| (value, count))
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
    let numeric = |row: &Sample, column: usize| {
        let cell = row.cells.get(column);
        cell.is_some_and(|cell| parse::<f64>(cell).is_some())
    };
    let (first, rest) = (&rows[0], &rows[1..]);
    let mut columns = 0..first.cells.len();
    let named_numbers = columns.clone().any(|column| {
        let numbers = rest.iter().filter(|row| numeric(row, column)).count();
        numbers * 2 > rest.len() && !numeric(first, column) && !first.cells[column].is_empty()
    });
    ensure!(
        named_numbers || columns.any(|column| numeric(first, column)),
        "line {} may be a header or a request: {}; pass --header yes or --header no",
        first.number,
        first.shown()
    );
    Ok(named_numbers)
}
