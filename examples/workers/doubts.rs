//! Notices a file that is not a list of keys. Any line is a valid key, so this can only warn.

use std::collections::HashSet;

/// Enough lines to tell a format by. They come from all over the file, which may be several joined.
const LINES_EXAMINED: usize = 1000;

/// A handful of requests may all differ by chance.
const MIN_REQUESTS: usize = 10;

/// Why the hit ratio for these requests is probably not the one that the user is after.
pub fn warning(requests: &[String]) -> Option<String> {
    let sample: String = requests.get(requests.len() / 2)?.chars().take(80).collect();
    let examined = requests.iter().step_by(requests.len().div_ceil(LINES_EXAMINED));
    if let Some((what, command)) = other_format(&Vec::from_iter(examined.cloned())) {
        return Some(format!(
            "this looks like {what}, but each whole line is taken for a key, such as {sample:?}. \
             Pipe the keys in, as with `{command}`, and pass - as the file; \
             or use lfu-bench, which reads such files"
        ));
    }
    let keys = HashSet::<_>::from_iter(requests).len();
    let few_repeat = |all: usize| all >= MIN_REQUESTS && (all - keys) * 50 < all;
    if few_repeat(requests.len()) {
        return Some(format!(
            "almost no line repeats, so no cache can hit. Each whole line is taken for a key, \
             such as {sample:?}; if it holds a time or a request's id, cut that out"
        ));
    }
    few_repeat(requests.chunk_by(|a, b| a == b).count()).then(|| {
        format!(
            "almost no line comes back after another one, so a cache of one entry would do. \
             Lines such as {sample:?} may be times, or the file was sorted"
        )
    })
}

/// What the lines are instead, and a command that would take the keys out of them.
fn other_format(lines: &[String]) -> Option<(&'static str, &'static str)> {
    // Few keys look like JSON or a log, so a small share of such lines is evidence enough.
    let some = |test: &dyn Fn(&str) -> bool| {
        lines.iter().filter(|line| test(line)).count() * 50 > lines.len()
    };
    // Some keys have a comma in them, but in a table nearly every line does.
    let parted_by = |delimiter: char| {
        lines.iter().filter(|line| line.contains(delimiter)).count() * 10 >= lines.len() * 9
    };
    Some(match lines {
        _ if some(&|line| line.starts_with(['{', '[', '"']) && line.contains("\":")) => {
            ("JSON", "jq -r .key")
        }
        _ if some(&|line| line.contains(" HTTP/") && line.contains('"')) => {
            ("an access log", "grep -o '\"GET [^ ]*' | cut -c6-")
        }
        _ if parted_by('\t') => ("a table parted by tabs", "cut -f1"),
        _ if parted_by(';') => ("a table parted by semicolons", "cut -d';' -f1"),
        _ if parted_by(',') => ("a CSV table", "cut -d, -f1"),
        _ if parted_by('|') => ("a table parted by |", "cut -d'|' -f1"),
        _ if parted_by(' ') && varying_columns(lines) > 1 => {
            ("a log or a table parted by spaces", "awk '{print $1}'")
        }
        _ => return None,
    })
}

/// Where only one column varies, as in `user 12`, the whole line is as good a key as that column.
/// Lines without a digit are more likely phrases than rows, and count as having no columns.
fn varying_columns(lines: &[String]) -> usize {
    let has_digit = |line: &&String| line.contains(|c: char| c.is_ascii_digit());
    let rows = lines.iter().filter(has_digit).map(|line| Vec::from_iter(line.split_whitespace()));
    let rows = Vec::from_iter(rows);
    if rows.len() * 2 <= lines.len() {
        return 0;
    }
    let varies = |&column: &usize| rows.iter().any(|row| row.get(column) != rows[0].get(column));
    (0..rows[0].len()).filter(varies).count()
}
