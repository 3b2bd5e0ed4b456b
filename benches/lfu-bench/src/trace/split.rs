//! Finds what parts a table's columns, by how alike it splits the first lines.

use super::lines::Lines;
use super::row::Delimiter;
use super::sample::{Sample, most_common, sample};

/// In rising order of preference on a tie: commas also occur inside cells.
const PUNCTUATION: [u8; 4] = [b'|', b',', b';', b'\t'];

/// The first lines, as one delimiter splits them.
pub struct Split {
    pub delimiter: Delimiter,
    pub rows: Vec<Sample>,
    /// The usual number of cells.
    pub width: usize,
    /// The lines with that many; 0 if the delimiter leaves most lines whole.
    pub agreeing: usize,
}

impl Split {
    pub fn by(delimiter: Delimiter, lines: &Lines) -> Self {
        let rows = sample(lines, delimiter);
        let (width, agreeing) = most_common(rows.iter().map(|row| row.cells.len()));
        Self { delimiter, rows, width, agreeing: if width > 1 { agreeing } else { 0 } }
    }

    /// By the punctuation that most lines agree on, or else by commas.
    pub fn by_punctuation(lines: &Lines) -> Self {
        let splits = PUNCTUATION.map(|byte| Self::by(Delimiter::Byte(byte), lines));
        let best = splits
            .into_iter()
            .filter(|split| split.agreeing > 0)
            .max_by_key(|split| split.agreeing);
        best.unwrap_or_else(|| Self::by(Delimiter::Byte(b','), lines))
    }

    /// Whether nearly all of the first lines are split alike.
    pub fn is_regular(&self, lines: &Lines) -> bool {
        self.agreeing > 1 && self.agreeing * 10 >= lines.head().len() * 9
    }

    /// The columns that differ from row to row.
    pub fn varying_columns(&self) -> usize {
        let rows = Vec::from_iter(self.rows.iter().filter(|row| row.cells.len() == self.width));
        let varies =
            |&column: &usize| rows.iter().any(|row| row.cell(column) != rows[0].cell(column));
        (0..self.width).filter(varies).count()
    }
}
