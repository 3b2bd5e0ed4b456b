//! Tells what kind of thing a cell holds from its text alone.

use super::http_log::is_request_line;
use super::text::{is_among, parse};

/// What logs, databases and spreadsheets write where they have no value.
const PLACEHOLDERS: &str = "- na n/a nan null none nil \\n #n/a unknown";

#[derive(Clone, Copy, PartialEq)]
pub enum Shape {
    Missing,
    Number,
    /// A path or a URL.
    Target,
    /// Such as `GET /a HTTP/1.1`.
    RequestLine,
    Text,
}

impl Shape {
    pub fn of(cell: &[u8]) -> Self {
        match cell {
            _ if number(cell).is_some() => Self::Number,
            _ if is_missing(cell) => Self::Missing,
            _ if is_request_line(cell) => Self::RequestLine,
            _ if is_target(cell) => Self::Target,
            _ => Self::Text,
        }
    }

    /// The shape of nine in ten of the cells that have a value.
    pub fn usual<'a>(cells: impl Iterator<Item = &'a [u8]>) -> Option<Self> {
        let shapes = Vec::from_iter(cells.map(Self::of).filter(|&shape| shape != Self::Missing));
        [Self::Number, Self::Target, Self::RequestLine, Self::Text].into_iter().find(|usual| {
            let count = shapes.iter().filter(|&shape| shape == usual).count();
            count > 0 && count * 10 >= shapes.len() * 9
        })
    }
}

pub fn number(cell: &[u8]) -> Option<f64> {
    parse(cell).filter(|number: &f64| number.is_finite())
}

pub fn is_missing(cell: &[u8]) -> bool {
    cell.is_empty() || is_placeholder(cell)
}

pub fn is_placeholder(cell: &[u8]) -> bool {
    is_among(cell, PLACEHOLDERS)
}

fn is_target(cell: &[u8]) -> bool {
    [&b"/"[..], b"http://", b"https://"].iter().any(|start| cell.starts_with(start))
}

pub fn has_time_of_day(text: &[u8]) -> bool {
    text.windows(5)
        .any(|text| matches!(text, [b'0'..=b'2', b'0'..=b'9', b':', b'0'..=b'5', b'0'..=b'9']))
}
