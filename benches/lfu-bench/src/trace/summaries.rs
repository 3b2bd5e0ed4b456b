//! Tells a table's rows of totals and averages from its requests.
//!
//! No list of words covers every language, and `total` may be a real key. So a row is also judged
//! by whether it adds up the rows above it, and by whether its cells differ in kind from theirs.

use super::shape::{is_placeholder, number};
use super::text::is_among;

const LABELS: &str = "total totals subtotal sum summary average avg mean median min max minimum \
    maximum count rows overall summe gesamt gesamtergebnis totale totaal somme suma summa razem \
    Итого ИТОГО Всего 合计 总计 合計 總計 합계";

/// Longer text is a description or a user agent, and is not searched for a label.
const MAX_LABEL_BYTES: usize = 40;

/// A sum of fewer numbers than this often matches the next one by chance, as in 1, 1, 2.
const MIN_TERMS: u64 = 3;

/// With this many numbers, a matching sum needs little other evidence.
const MANY_TERMS: u64 = 8;

/// After this many rows without a word in a column, the first one there stands out.
const MANY_ROWS: u64 = 20;

pub enum Verdict {
    Request,
    /// A summary if no request follows it.
    Doubtful,
    Summary,
}

/// What the requests so far have had in each column.
pub struct Summaries {
    key: usize,
    rows: u64,
    columns: Vec<History>,
}

#[derive(Clone, Default)]
struct History {
    had_word: bool,
    had_blank: bool,
    had_label: bool,
    overall: Sum,
    since_summary: Sum,
}

#[derive(Clone, Copy, Default)]
struct Sum {
    value: f64,
    terms: u64,
}

impl Summaries {
    pub fn new(key: usize, width: usize) -> Self {
        Self { key, rows: 0, columns: vec![History::default(); width] }
    }

    pub fn judge(&mut self, cells: &[&[u8]]) -> Verdict {
        let columns = || self.columns.iter().zip(cells);
        let terms = columns().map(|(history, cell)| history.terms_of(cell)).max().unwrap_or(0);
        let is_labelled = columns().any(|(history, cell)| !history.had_label && is_label(cell));
        let has_new_word = columns().any(|(history, cell)| !history.had_word && is_word(cell));
        let has_new_blank = columns().any(|(history, cell)| !history.had_blank && cell.is_empty());
        let key_is_word = cells.get(self.key).is_some_and(|key| is_word(key));

        if (terms >= MIN_TERMS && (is_labelled || has_new_word || has_new_blank))
            || (terms >= MANY_TERMS && key_is_word)
        {
            self.columns.iter_mut().for_each(|history| history.since_summary = Sum::default());
            return Verdict::Summary;
        }
        // A word elsewhere, such as the first `timeout` among durations, is a request's own.
        let leads_with_new_word = columns().enumerate().any(|(at, (history, cell))| {
            (at == 0 || at == self.key) && !history.had_word && is_word(cell)
        });
        let stands_out =
            self.rows >= MANY_ROWS && (leads_with_new_word || (has_new_word && has_new_blank));
        match is_labelled || stands_out || terms >= MANY_TERMS {
            true => Verdict::Doubtful,
            false => Verdict::Request,
        }
    }

    /// Takes in a row that was counted as a request.
    pub fn learn(&mut self, cells: &[&[u8]]) {
        self.rows += 1;
        for (history, cell) in self.columns.iter_mut().zip(cells) {
            history.had_word = history.had_word || is_word(cell);
            history.had_label = history.had_label || is_label(cell);
            history.had_blank |= cell.is_empty();
            if let Some(number) = number(cell).filter(|&number| number > 0.0) {
                for sum in [&mut history.overall, &mut history.since_summary] {
                    *sum = Sum { value: sum.value + number, terms: sum.terms + 1 };
                }
            }
        }
    }
}

impl History {
    /// How many numbers above add up to `cell`, or 0 if it is not their sum.
    fn terms_of(&self, cell: &[u8]) -> u64 {
        let Some(number) = number(cell) else { return 0 };
        // Fractions are rounded as they are added, and spreadsheets keep only 15 digits.
        let matches = |sum: &Sum| (sum.value - number).abs() <= number * 1e-12;
        [self.overall, self.since_summary].into_iter().find(matches).map_or(0, |sum| sum.terms)
    }
}

/// Prose, as opposed to a number, a time, a path or an id such as `user:12`.
fn is_word(cell: &[u8]) -> bool {
    let first = cell.split(|&byte| byte == b' ').next().unwrap_or(cell);
    first.iter().any(|byte| byte.is_ascii_alphabetic() || !byte.is_ascii())
        && !first.iter().any(|byte| byte.is_ascii_digit() || *byte == b'/')
        && !is_placeholder(cell)
}

pub fn is_label(cell: &[u8]) -> bool {
    let is_edge = |byte: &u8| b" :()*=".contains(byte);
    let is_label = |word: &[u8]| !word.iter().any(u8::is_ascii_digit) && is_among(word, LABELS);
    cell.len() <= MAX_LABEL_BYTES
        && !cell.starts_with(b"/")
        // A colon inside a word belongs to a key, such as `count:12`.
        && cell.split(|&byte| byte == b' ').any(|word| {
            let start = word.iter().take_while(|byte| is_edge(byte)).count();
            let end = word.len() - word.iter().rev().take_while(|byte| is_edge(byte)).count();
            start < end && is_label(&word[start..end])
        })
}
