//! Tallies the columns that say which rows are reads, or how many requests a row stands for.
//! Nothing is left out on that evidence, because a disk's cache also serves writes, and a key of
//! the user's own may stand for a POST that is cached. The user is told which option to pass.

use std::collections::BTreeMap;

use super::operation::Operation;
use super::shape::is_missing;
use super::text::{is_among, parse, shell_word};

const OPERATION_NAMES: &str = "op ops opcode op_code optype op_type op_name operation method \
    http_method request_method verb cmd command iotype io_type rw is_write is_read";

const COUNT_NAMES: &str = "op_count opcount count cnt counts repeat repeats repeat_count requests \
    request_count num_requests hits accesses access_count times occurrences freq frequency views";

/// More than any protocol has operations in daily use.
const MAX_VALUES: usize = 64;

/// Enough to recognise a column by, in a message of one line.
const VALUES_SHOWN: usize = 8;

/// How often each value occurs in a column that may name operations.
pub struct Operations {
    name: String,
    values: BTreeMap<Vec<u8>, u64>,
    rows: u64,
}

impl Operations {
    pub fn new(name: &str) -> Self {
        Self { name: name.into(), values: BTreeMap::new(), rows: 0 }
    }

    pub fn add(&mut self, value: &[u8]) {
        if is_missing(value) {
            return;
        }
        self.rows += 1;
        if let Some(count) = self.values.get_mut(value) {
            *count += 1;
        } else if self.values.len() < MAX_VALUES {
            self.values.insert(value.into(), 1);
        }
    }

    /// Whether the name or the values so far suggest a column of operations.
    pub fn is_likely(&self) -> bool {
        let known = self.rows_of(Operation::Read) + self.rows_of(Operation::Other);
        self.has_usual_name() || known * 2 > self.rows
    }

    pub fn report(&self) -> Option<String> {
        let (name, rows, reads) = (&self.name, self.rows, self.rows_of(Operation::Read));
        let shown = self.shown();
        if !self.is_likely() || reads == rows {
            return None;
        }
        if reads == 0 {
            // Codes such as SCSI's `28` and `2a` mean different things from trace to trace.
            let is_worth_a_note = self.values.len() > 1 || self.rows_of(Operation::Other) > 0;
            let option = shell_word(&format!("{name}=VALUE"));
            return is_worth_a_note.then(|| {
                format!("every row counts, whatever column {name} holds ({shown}); --only {option} keeps some")
            });
        }
        let values =
            self.values.keys().filter(|value| Operation::of(value) == Some(Operation::Read));
        let values = Vec::from_iter(values.map(|value| String::from_utf8_lossy(value))).join(",");
        Some(format!(
            "warning: {} of {rows} rows are not reads, going by column {name} ({shown}), but all \
             were counted; pass --only {} for the reads alone, or list every value that should count",
            rows - reads,
            shell_word(&format!("{name}={values}"))
        ))
    }

    fn has_usual_name(&self) -> bool {
        is_among(last_part(&self.name), OPERATION_NAMES)
    }

    fn rows_of(&self, operation: Operation) -> u64 {
        let values =
            self.values.iter().filter(|(value, _)| Operation::of(value) == Some(operation));
        values.map(|(_, count)| count).sum()
    }

    fn shown(&self) -> String {
        let mut values = Vec::from_iter(&self.values);
        values.sort_by_key(|&(_, count)| std::cmp::Reverse(count));
        let show = |(value, count): (&Vec<u8>, _)| format!("{}: {count}", value.escape_ascii());
        Vec::from_iter(values.into_iter().take(VALUES_SHOWN).map(show)).join(", ")
    }
}

/// The sum of a column whose name suggests that it counts requests.
pub struct Counts {
    name: String,
    rows: u64,
    sum: u64,
}

impl Counts {
    pub fn if_named_so(name: &str) -> Option<Self> {
        is_among(last_part(name), COUNT_NAMES).then(|| Self { name: name.into(), rows: 0, sum: 0 })
    }

    pub fn add(&mut self, value: &[u8]) {
        if let Some(count) = parse::<f64>(value) {
            self.rows += 1;
            self.sum = self.sum.saturating_add(count as u64);
        }
    }

    pub fn report(&self) -> Option<String> {
        let Self { name, rows, sum } = self;
        (sum > rows).then(|| {
            format!(
                "warning: each of {rows} rows was counted once, but column {name} adds up to {sum}; \
                 if a row stands for that many requests, pass --count-column {}",
                shell_word(name)
            )
        })
    }
}

/// A JSON path ends in the field's own name.
fn last_part(name: &str) -> &[u8] {
    name.rsplit('.').next().unwrap_or(name).as_bytes()
}
