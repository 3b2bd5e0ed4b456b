//! Tells the format of a text trace.

use anyhow::{Result, ensure};

use super::dialect::Dialect;
use super::format::Format;
use super::lines::{Lines, trim};
use super::options::TableOptions;
use super::row::Delimiter;
use super::shape::has_time_of_day;
use super::split::Split;
use super::text::excerpt;
use super::{arc, json_lines, redis_monitor, w3c};

/// Goes by what the lines cannot be mistaken for, then the options and the name, then likeness.
pub fn format(lines: &Lines, options: &TableOptions, by_name: Option<Format>) -> Result<Format> {
    let head = || lines.head().map(|line| trim(&line.text));
    let most_are =
        |test: fn(&[u8]) -> bool| head().filter(|line| test(line)).count() * 2 > head().len();
    if head().any(|line| w3c::field_list(line).is_some()) {
        return Ok(Format::W3c);
    }
    if options.delimiter.is_some() || options.header.is_some() {
        return Ok(Format::Csv);
    }
    ensure!(
        !json_lines::is_document(lines),
        "this is a JSON document, not one object a line; convert it with `jq -c '.[]'` \
         (`jq -c .` if it is no array), or pass --format keys if a line is one key"
    );
    if most_are(json_lines::is_entry) {
        return Ok(Format::JsonLines);
    }
    if head().take(2).any(redis_monitor::is_entry) || most_are(redis_monitor::is_entry) {
        return Ok(Format::RedisMonitor);
    }
    if let Some(format) = options.any_given().then_some(Format::Csv).or(by_name) {
        return Ok(format);
    }
    if Dialect::of(lines).is_some() {
        return Ok(Format::AccessLog);
    }
    // Any text is a valid list of keys, so what resembles another format is never taken for one.
    ensure!(
        !most_are(arc::is_entry),
        "the lines have four numbers each; pass --format arc, --key-column for a table, \
         or --format keys if a line is one key"
    );
    ensure!(
        !head().take(3).any(opens_varnish_transaction),
        "this is the output of varnishlog, which has many lines a request; use that of varnishncsa"
    );
    ensure!(
        !Split::by_punctuation(lines).is_regular(lines),
        "the lines look like a table; pass --key-column, or --format keys if a line is one key"
    );
    Ok(Format::Keys)
}

/// Such as `*   << Request  >> 32770`.
fn opens_varnish_transaction(line: &[u8]) -> bool {
    line.strip_prefix(b"*").is_some_and(|rest| rest.trim_ascii_start().starts_with(b"<< "))
}

/// A warning for a list of keys that may be a table. It is no error, since keys may hold spaces.
pub fn columns_in_keys(lines: &Lines) -> Option<String> {
    let split = Split::by(Delimiter::Spaces, lines);
    let is_most = |count: usize| count * 2 > lines.head().len();
    // Lines of many widths are more likely phrases than a log, unless they tell the time.
    let timed = lines.head().filter(|line| has_time_of_day(&line.text)).count();
    // With one column that varies, the whole line is as good a key as that column.
    ((is_most(split.agreeing) || is_most(timed)) && split.varying_columns() > 1).then(|| {
        format!(
            "warning: each line was taken for one key, but has {} columns parted by spaces; \
             pass --key-column with a name or a number, or --format keys if a line is one key",
            split.width
        )
    })
}

/// A warning for a list of keys that holds entries of a log. The format is told from the first
/// lines, so this is what shows that files of different formats were joined.
pub fn entries_in_keys<'a>(keys: impl Iterator<Item = &'a [u8]>) -> Option<String> {
    let is_entry = |key: &&[u8]| {
        key.contains(&b'"') && (json_lines::is_entry(key) || Dialect::Custom.parse(key).is_some())
    };
    let mut entries = keys.filter(is_entry);
    let example = excerpt(entries.next()?);
    Some(format!(
        "warning: {} of the keys are whole lines of a log, such as {example}; \
         pass files of different formats apart, or --format keys if a line is one key",
        entries.count() + 1
    ))
}
