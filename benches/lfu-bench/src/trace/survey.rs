//! Looks at the columns that a request does not use, for signs that it should have used them.

use std::borrow::Cow;
use std::collections::{HashMap, HashSet};

use super::selection::{Counts, Operations};
use super::shape::Shape;
use super::text::is_among;

/// Every column is looked at in this many entries. After that, only the likely ones are.
const SAMPLED_ENTRIES: usize = 1000;

/// Fewer repeats than this may agree with the key by chance.
const MIN_REPEATS: usize = 20;

/// Names of what describes a request without saying what was asked for.
const NOT_KEYS: &str = "status status_code statuscode sc-status http_status response_code \
    size bytes length len sc-bytes body_bytes_sent bytes_sent content_length key_size value_size \
    obj_size object_size objectsize io_size method request_method cs-method op opcode operation \
    op_count time timestamp @timestamp ts date datetime op_time time_local time_iso8601 \
    duration latency request_time time-taken ttl protocol";

pub struct Survey {
    names: Vec<String>,
    key: usize,
    /// The first entries, a column at a time.
    sample: Vec<Vec<Vec<u8>>>,
    operations: Vec<(usize, Operations)>,
    counts: Vec<(usize, Counts)>,
}

impl Survey {
    /// `used` are the columns that the reader already follows, and so need no report.
    pub fn new(names: &[String], key: usize, used: &[usize], has_counts: bool) -> Self {
        let unused = || names.iter().enumerate().filter(|(at, _)| *at != key && !used.contains(at));
        let counts = unused().filter_map(|(at, name)| Some((at, Counts::if_named_so(name)?)));
        Self {
            names: names.into(),
            key,
            sample: vec![Vec::new(); names.len()],
            operations: unused().map(|(at, name)| (at, Operations::new(name))).collect(),
            counts: counts.filter(|_| !has_counts).collect(),
        }
    }

    pub fn add<'a>(&mut self, value: impl Fn(usize) -> Cow<'a, [u8]>) {
        self.operations.iter_mut().for_each(|(at, tally)| tally.add(&value(*at)));
        self.counts.iter_mut().for_each(|(at, tally)| tally.add(&value(*at)));
        if self.sample[self.key].len() < SAMPLED_ENTRIES {
            for (at, column) in self.sample.iter_mut().enumerate() {
                column.push(value(at).into_owned());
            }
            if self.sample[self.key].len() == SAMPLED_ENTRIES {
                self.operations.retain(|(_, tally)| tally.is_likely());
            }
        }
    }

    pub fn reports(&self) -> impl Iterator<Item = String> {
        let operations = self.operations.iter().filter_map(|(_, tally)| tally.report());
        let counts = self.counts.iter().filter_map(|(_, tally)| tally.report());
        self.wrong_key().into_iter().chain(operations).chain(counts)
    }

    fn wrong_key(&self) -> Option<String> {
        let name = &self.names[self.key];
        let own_name = name.rsplit('.').next().unwrap_or(name);
        let shape = |at: usize| Shape::usual(self.sample[at].iter().map(Vec::as_slice));
        let others = || (0..self.names.len()).filter(|&at| at != self.key);
        let targets =
            others().find(|&at| matches!(shape(at), Some(Shape::Target | Shape::RequestLine)));
        let hint = |at: usize| format!("--key-column {}", self.names[at]);
        if is_among(own_name.as_bytes(), NOT_KEYS) {
            return Some(format!(
                "warning: the key is {name}, which by its name does not say what was asked for; \
                 choose another with {}",
                targets.map_or("--key-column".into(), hint)
            ));
        }
        // A column with no name is easily miscounted, and a size or a duration looks like an id.
        if name.parse::<usize>().is_err() || shape(self.key) != Some(Shape::Number) {
            return None;
        }
        if let Some(at) = targets {
            return Some(format!(
                "warning: the key, column {name}, is a number, while another column holds the \
                 requests' targets; for those, pass {}. A quoted cell counts as one column",
                hint(at)
            ));
        }
        let at = others().find(|&at| follows_from(&self.sample[self.key], &self.sample[at]))?;
        Some(format!(
            "warning: the key, column {name}, follows from column {}, as a size follows from an \
             id, and tells fewer requests apart; perhaps you meant {}",
            self.names[at],
            hint(at)
        ))
    }
}

/// Whether `other` has more values than `keys`, and a value that returns brings the same key.
fn follows_from(keys: &[Vec<u8>], other: &[Vec<u8>]) -> bool {
    let mut latest = HashMap::new();
    let (mut returns, mut agreeing) = (0, 0);
    for (row, value) in other.iter().enumerate() {
        // Neighbouring rows often share both a time and a key, so they prove nothing.
        if let Some(before) = latest.insert(value, row).filter(|before| before + 1 < row) {
            returns += 1;
            agreeing += usize::from(keys[before] == keys[row]);
        }
    }
    returns >= MIN_REPEATS
        && agreeing * 10 >= returns * 9
        && latest.len() > HashSet::<_>::from_iter(keys).len()
}
