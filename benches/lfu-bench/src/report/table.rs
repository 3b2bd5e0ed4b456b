//! Rows of text, aligned or as CSV.

use std::iter;

use anyhow::Result;

pub struct Table {
    title: String,
    columns: Vec<String>,
    rows: Vec<Vec<String>>,
}

/// A number for a table; a missing one is an empty cell.
pub fn figure(value: impl Into<Option<f64>>, decimals: usize) -> String {
    let text = value.into().map(|value| format!("{value:.decimals$}"));
    text.unwrap_or_default()
}

impl Table {
    pub fn new(title: &str, columns: impl IntoIterator<Item = impl Into<String>>) -> Self {
        Self {
            title: title.into(),
            columns: columns.into_iter().map(Into::into).collect(),
            rows: Vec::new(),
        }
    }

    /// Adds a row, with empty cells where it ends early.
    pub fn push(&mut self, mut row: Vec<String>) {
        row.resize(self.columns.len(), String::new());
        self.rows.push(row);
    }

    pub fn csv(&self) -> Result<String> {
        let mut writer = csv::Writer::from_writer(Vec::new());
        self.lines().try_for_each(|line| writer.write_record(line))?;
        Ok(String::from_utf8(writer.into_inner()?)?)
    }

    /// Numbers to the right, names to the left, and `-` in an empty cell.
    pub fn aligned(&self) -> String {
        let shapes: Vec<(usize, bool)> = (0..self.columns.len())
            .map(|at| {
                let width = self.lines().map(|line| line[at].chars().count()).max();
                let mut cells = self.rows.iter().map(|row| &row[at]);
                let numeric = cells.all(|cell| cell.is_empty() || cell.parse::<f64>().is_ok());
                (width.unwrap_or(0), numeric)
            })
            .collect();
        let mut text = format!("{}\n", self.title);
        for line in self.lines() {
            let cells = line.iter().zip(&shapes).map(|(cell, &(width, numeric))| {
                let cell = if cell.is_empty() { "-" } else { cell };
                match numeric {
                    true => format!("{cell:>width$}"),
                    false => format!("{cell:width$}"),
                }
            });
            text += Vec::from_iter(cells).join("  ").trim_end();
            text.push('\n');
        }
        text
    }

    fn lines(&self) -> impl Iterator<Item = &Vec<String>> {
        iter::once(&self.columns).chain(&self.rows)
    }
}
