//! Decides whether a row of an unusual width still has its key and its cost in the usual columns.
//!
//! Logs that are parted by spaces often hold text without quotes, so their rows vary in width.

use anyhow::{Result, ensure};

use super::sample::Sample;
use super::shape::Shape;
use super::text::excerpt;

pub struct Ragged {
    key: usize,
    /// What each column holds in the rows of the usual width, where they agree.
    shapes: Vec<Option<Shape>>,
    is_known_log: bool,
}

impl Ragged {
    pub fn new(rows: &[Sample], width: usize, key: usize, is_known_log: bool) -> Self {
        let usual = rows.iter().filter(|row| row.cells.len() == width);
        let shape = |column| Shape::usual(usual.clone().map(|row| row.cell(column)));
        Self { key, shapes: (0..width).map(shape).collect(), is_known_log }
    }

    /// The key's column in this row.
    pub fn locate_key(&self, cells: &[&[u8]]) -> Result<usize> {
        let (key, width) = (self.key, self.shapes.len());
        // A request line cannot be mistaken for anything else, so it may be anywhere.
        if self.shapes[key] == Some(Shape::RequestLine)
            && let Some(at) = cells.iter().position(|cell| Shape::of(cell) == Shape::RequestLine)
        {
            return Ok(at);
        }
        if cells.len() == width {
            return Ok(key);
        }
        let is_as_usual = |column: usize| self.is_as_usual(column, cells.get(column));
        // In an unknown format a key of text may hold a space, which only the next column reveals.
        let may_be_cut = key + 1 == width && self.shapes[key] == Some(Shape::Text);
        let is_in_place = match self.is_known_log {
            true => is_as_usual(key) || self.shapes[key] == Some(Shape::RequestLine),
            false => !may_be_cut && (0..=key + 1).all(is_as_usual),
        };
        ensure!(
            key < cells.len() && is_in_place,
            "{} fields where the table has {width}, and the key may have moved: column {} holds {}",
            cells.len(),
            key + 1,
            excerpt(cells.get(key).copied().unwrap_or_default())
        );
        Ok(key)
    }

    /// The column in this row of a cost that is usually in `cost`, given where the key was found.
    pub fn locate_cost(&self, cells: &[&[u8]], cost: usize, found_key: usize) -> Result<usize> {
        let (key, width) = (self.key, self.shapes.len());
        // What follows the key has moved with it.
        let moved = |column: usize| if cost > key { column + found_key - key } else { column };
        if cells.len() == moved(width) {
            return Ok(moved(cost));
        }
        let first = if cost > key { key + 1 } else { 0 };
        // After the last column there is none whose kind could show that the cost has moved.
        let may_be_pushed_on = cost + 1 == width && cells.len() > moved(width);
        ensure!(
            !may_be_pushed_on
                && (first..=cost + 1).all(|at| self.is_as_usual(at, cells.get(moved(at)))),
            "{} fields where the table has {width}, and the cost may have moved: column {} holds {}",
            cells.len(),
            moved(cost) + 1,
            excerpt(cells.get(moved(cost)).copied().unwrap_or_default())
        );
        Ok(moved(cost))
    }

    fn is_as_usual(&self, column: usize, cell: Option<&&[u8]>) -> bool {
        match (self.shapes.get(column), cell) {
            (Some(&Some(usual)), Some(cell)) => [usual, Shape::Missing].contains(&Shape::of(cell)),
            _ => true,
        }
    }
}
