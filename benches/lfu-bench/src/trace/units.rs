//! Finds the rows between a table's header and its data: units, types, or a rule of dashes.

use super::sample::Sample;
use super::shape::is_placeholder;
use super::text::is_among;

/// Units, types and a rule, at the most.
const MAX_ROWS: usize = 3;

/// Fewer keys than this may all be numbers by chance.
const MIN_NUMERIC_KEYS: usize = 20;

const UNITS: &str = "ns us µs ms s sec secs seconds milliseconds utc epoch unix timestamp datetime \
    b byte bytes kb kib mb mib % count id url uri path text str string int integer float number";

/// The leading rows of `below_header` that describe the columns.
pub fn rows_of_units(below_header: &[Sample], key: usize) -> &[Sample] {
    let is_units = |row: &Sample| {
        let same_key = |other: &&Sample| other.cell(key) == row.cell(key);
        let is_a_key = !is_placeholder(row.cell(key))
            && !row.cell(key).is_empty()
            && below_header.iter().filter(same_key).any(|other| other.cells != row.cells);
        let has_number = (0..row.cells.len()).any(|column| row.has_number(column));
        !is_a_key && !has_number && (is_all_units(row) || names_numbers(row, below_header, key))
    };
    let count = below_header.iter().take_while(|row| is_units(row)).count();
    let (units, data) = below_header.split_at(count);
    // If later rows look the same, as keys in brackets would, then these are data too.
    let is_new = |row: &Sample| units.iter().all(|known| known.cells != row.cells);
    let data_is_alike = data.iter().any(|row| is_all_units(row) && is_new(row));
    if count > MAX_ROWS || data.is_empty() || data_is_alike { &[] } else { units }
}

fn is_all_units(row: &Sample) -> bool {
    let is_unit = |cell: &Vec<u8>| match cell[..] {
        [b'(', .., b')'] | [b'[', .., b']'] => true,
        _ if cell.iter().all(|byte| b"-=+: ".contains(byte)) => true,
        // Alone in its row, a short word is more likely a key.
        _ => row.cells.len() > 1 && is_among(cell, UNITS),
    };
    row.cells.iter().all(is_unit)
}

/// Whether `row` has a word in a column of numbers, dates or times.
fn names_numbers(row: &Sample, rows: &[Sample], key: usize) -> bool {
    let starts_with_digit = |cell: &[u8]| cell.first().is_some_and(u8::is_ascii_digit);
    row.cells.iter().enumerate().any(|(column, cell)| {
        let is_word = !cell.is_empty() && !starts_with_digit(cell) && !is_placeholder(cell);
        let numbers = rows.iter().filter(|other| starts_with_digit(other.cell(column))).count();
        // Keys are often a mix of words and numbers, so a word among them must be the only one.
        is_word
            && match column == key {
                true => numbers + 1 == rows.len() && numbers >= MIN_NUMERIC_KEYS,
                false => numbers * 2 > rows.len(),
            }
    })
}
