//! JSON Lines: an object a line. A field is named by its path, such as `request.uri`.

use std::borrow::Cow;

use anyhow::{Result, bail, ensure};
use serde_json::Value;

use super::fields::Fields;
use super::lines::{Lines, trim};
use super::options::{Column, TableOptions};
use super::recorder::Recorder;
use super::text::excerpt;

pub fn read(lines: Lines, options: &TableOptions, recorder: &mut Recorder) -> Result<()> {
    ensure!(
        !options.columns().any(|column| matches!(column, Column::Index(_))),
        "JSON fields have no numbers; name one by its path, such as --key-column request.uri"
    );
    // A server's other messages share the log, so the fields may first appear on any line.
    let mut paths = Paths::default();
    for entry in lines.head().filter_map(|line| parse(trim(&line.text)).ok()) {
        paths.learn(&entry);
    }
    let mut fields = Fields::choose(&paths.dotted, options, recorder);
    lines.for_each(|line| {
        let entry = parse(line)?;
        if fields.is_err() && paths.learn(&entry) {
            fields = Fields::choose(&paths.dotted, options, recorder);
        }
        match &mut fields {
            Ok(fields) => fields.record(|field| paths.text(field, &entry), recorder)?,
            Err(_) => recorder.skip("above the first line with the fields"),
        }
        Ok(())
    })?;
    fields.map(|fields| fields.finish(recorder))
}

/// Looks no further than the opening, so that a damaged line is reported as bad JSON.
pub fn is_entry(line: &[u8]) -> bool {
    let Some(inside) = line.strip_prefix(b"{\"").or_else(|| line.strip_prefix(b"{ \"")) else {
        return false;
    };
    let after_name = inside.splitn(2, |&byte| byte == b'"').nth(1);
    after_name.is_some_and(|rest| rest.trim_ascii_start().starts_with(b":"))
}

/// Whether the lines open an array of objects, or an object spread over several lines.
pub fn is_document(lines: &Lines) -> bool {
    let opening = Vec::from_iter(lines.head().take(3).map(|line| trim(&line.text))).concat();
    let spans_lines = lines.head().take(1).any(|line| trim(&line.text) == b"{");
    match opening.strip_prefix(b"[") {
        Some(items) => is_entry(trim(items)),
        None => spans_lines && is_entry(&opening),
    }
}

fn parse(line: &[u8]) -> Result<Value> {
    // nginx copies a request's bytes as they came. Taken as Latin-1, different ones stay different.
    let as_latin1 = |_| line.iter().copied().map(char::from).collect();
    let text: Cow<'_, str> = str::from_utf8(line).map_or_else(as_latin1, Cow::Borrowed);
    match serde_json::from_str(&text) {
        Ok(entry @ Value::Object(_)) => Ok(entry),
        Ok(_) => bail!("expected a JSON object, found {}", excerpt(line)),
        Err(error) if text.contains("\\x") => {
            bail!(
                "not JSON at column {}; nginx needs escape=json in its log_format",
                error.column()
            )
        }
        Err(error) => bail!("not JSON at column {} of {}", error.column(), excerpt(line)),
    }
}

/// The paths of the plain values seen so far, in two spellings.
#[derive(Default)]
struct Paths {
    /// As the user names them. A dot may part two names or belong to one.
    dotted: Vec<String>,
    /// As JSON Pointers, which are not ambiguous.
    pointers: Vec<String>,
}

impl Paths {
    /// Bounds the work for a log that has data, such as ids, for names.
    const LIMIT: usize = 1000;

    /// True if `entry` has a path that is new.
    fn learn(&mut self, entry: &Value) -> bool {
        let known = self.dotted.len();
        self.walk(entry, &[]);
        self.dotted.len() > known
    }

    fn walk(&mut self, value: &Value, path: &[&str]) {
        let mut enter = |name: &str, inner| self.walk(inner, &[path, &[name]].concat());
        match value {
            Value::Object(fields) => fields.iter().for_each(|(name, inner)| enter(name, inner)),
            Value::Array(items) => {
                items.iter().enumerate().for_each(|(at, inner)| enter(&at.to_string(), inner));
            }
            _ => {
                let dotted = path.join(".");
                if self.dotted.len() < Self::LIMIT && !self.dotted.contains(&dotted) {
                    let step =
                        |name: &&str| format!("/{}", name.replace('~', "~0").replace('/', "~1"));
                    self.dotted.push(dotted);
                    self.pointers.push(path.iter().map(step).collect());
                }
            }
        }
    }

    /// A field's value as text, so that `7` and `"7"` are one key. Empty if it has none.
    fn text<'a>(&self, field: usize, entry: &'a Value) -> Result<Cow<'a, [u8]>> {
        let name = &self.dotted[field];
        match entry.pointer(&self.pointers[field]) {
            None | Some(Value::Null) => Ok(Cow::default()),
            Some(Value::String(text)) => Ok(trim(text.as_bytes()).into()),
            // Rounded to a float, neighbouring ids would become one key.
            Some(Value::Number(number))
                if number.is_f64() && number.as_f64().map(f64::abs) > Some(1e15) =>
            {
                bail!("{name} is too large a number to read exactly; write it as a string")
            }
            Some(value @ (Value::Number(_) | Value::Bool(_))) => {
                Ok(value.to_string().into_bytes().into())
            }
            Some(_) => bail!("{name} holds an object or an array here"),
        }
    }
}
