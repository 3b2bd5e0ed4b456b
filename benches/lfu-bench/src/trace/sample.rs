//! A table's first lines, from which its layout is told.

use super::lines::Lines;
use super::row::{Delimiter, Row};
use super::text::{excerpt, parse};

/// A row that is kept for later, such as one of the first lines.
#[derive(Clone)]
pub struct Sample {
    pub number: u64,
    pub cells: Vec<Vec<u8>>,
}

impl Sample {
    pub fn new<'a>(number: u64, cells: impl Iterator<Item = &'a [u8]>) -> Self {
        Self { number, cells: cells.map(<[u8]>::to_vec).collect() }
    }

    /// Empty beyond the row's end.
    pub fn cell(&self, column: usize) -> &[u8] {
        self.cells.get(column).map_or(&[], Vec::as_slice)
    }

    pub fn has_number(&self, column: usize) -> bool {
        parse::<f64>(self.cell(column)).is_some()
    }

    pub fn filled(&self) -> usize {
        self.cells.iter().filter(|cell| !cell.is_empty()).count()
    }

    pub fn positions(&self, name: &str) -> Vec<usize> {
        let name = name.to_lowercase();
        let is_name = |&at: &usize| String::from_utf8_lossy(&self.cells[at]).to_lowercase() == name;
        (0..self.cells.len()).filter(is_name).collect()
    }

    pub fn shown(&self) -> String {
        excerpt(&self.cells.join(&b", "[..]))
    }
}

/// The first lines that hold a whole row with something in it.
pub fn sample(lines: &Lines, delimiter: Delimiter) -> Vec<Sample> {
    let mut row = Row::new(delimiter);
    let rows = lines.head().filter_map(|line| {
        row.read_line(&line.text).ok().filter(|&is_complete| is_complete && !row.is_empty())?;
        Some(Sample::new(line.number, row.cells()))
    });
    rows.collect()
}

/// The most common value, the larger on a tie, and how often it occurs.
pub fn most_common(values: impl Iterator<Item = usize> + Clone) -> (usize, usize) {
    let count = |value| values.clone().filter(|&other| other == value).count();
    let best = values.clone().map(|value| (count(value), value)).max();
    best.map_or((0, 0), |(count, value)| (value, count))
}
