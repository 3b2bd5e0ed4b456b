//! Takes requests from the entries of a log whose fields have names: W3C logs and JSON Lines.

use std::borrow::Cow;

use anyhow::{Context, Result};

use super::http_log::{self, METHOD_FIELDS, NOT_CACHEABLE, QUERY_FIELDS};
use super::http_log::{SIZE_FIELDS, TARGET_FIELDS};
use super::options::{Column, TableOptions};
use super::recorder::Recorder;
use super::text::parse_size;

/// The fields that make up a request, each as its place among the log's names.
pub struct Fields {
    key: usize,
    query: Option<usize>,
    method: Option<usize>,
    size: Option<usize>,
    /// Whether the key's field is the one that holds `GET /a HTTP/1.1` in a web server's log.
    may_be_request_line: bool,
}

impl Fields {
    /// Follows the options, or else the names that servers use, and notes what it chose itself.
    pub fn choose(
        names: &[String],
        options: &TableOptions,
        recorder: &mut Recorder,
    ) -> Result<Self> {
        let place = |name: &str| {
            let exact = names.iter().position(|known| known == name);
            exact.or_else(|| names.iter().position(|known| known.eq_ignore_ascii_case(name)))
        };
        let first_of = |usual: &[&str]| usual.iter().find_map(|name| place(name));
        let find = |column: &Option<Column>, usual: Option<usize>, option: &str| {
            let found = match column {
                Some(Column::Named(name)) => place(name),
                Some(Column::Index(index)) => (*index < names.len()).then_some(*index),
                None => usual,
            };
            found.with_context(|| {
                let missing = column.as_ref().map(|column| format!("no field {column}; "));
                let (missing, names) = (missing.unwrap_or_default(), names.join(", "));
                format!("{missing}pass {option} with one of: {names}")
            })
        };

        let usual_key =
            place("key").or(first_of(TARGET_FIELDS)).or((names.len() == 1).then_some(0));
        let key = find(&options.key_column, usual_key, "--key-column")?;
        let size = (recorder.keeps_sizes())
            .then(|| find(&options.size_column, first_of(SIZE_FIELDS), "--size-column"))
            .transpose()?;
        let key_is = |name: &str| names[key].eq_ignore_ascii_case(name);
        let query = (QUERY_FIELDS.iter())
            .filter(|(path, _)| options.key_column.is_none() && key_is(path))
            .find_map(|(_, query)| place(query));
        // A key of the user's own may well stand for a POST that is cached.
        let method =
            first_of(METHOD_FIELDS).filter(|_| TARGET_FIELDS.iter().any(|name| key_is(name)));

        if options.key_column.is_none() && !key_is("key") {
            let query = query.map(|query| format!(" with {}", names[query])).unwrap_or_default();
            recorder
                .note(format!("the key is {}{query}; --key-column chooses another", names[key]));
        }
        if let (None, Some(size)) = (&options.size_column, size) {
            recorder.note(format!("the size is {}; --size-column chooses another", names[size]));
        }
        Ok(Self { key, query, method, size, may_be_request_line: key_is("request") })
    }

    /// Records one entry. `value` gives a field's text, which is empty or `-` where it has none.
    pub fn record<'a>(
        &self,
        value: impl Fn(usize) -> Result<Cow<'a, [u8]>>,
        recorder: &mut Recorder,
    ) -> Result<()> {
        let filled = |field: Option<usize>| -> Result<_> {
            Ok(field.map(&value).transpose()?.filter(|text| !matches!(text[..], [] | [b'-'])))
        };
        let Some(text) = filled(Some(self.key))? else {
            recorder.skip("with no key");
            return Ok(());
        };
        let key = match self.may_be_request_line && text.contains(&b' ') {
            true => http_log::cacheable_target(&text),
            false => Some(&text[..]),
        };
        let is_cacheable =
            filled(self.method)?.is_none_or(|method| http_log::is_cacheable(&method));
        let Some(key) = key.filter(|_| is_cacheable) else {
            recorder.skip(NOT_CACHEABLE);
            return Ok(());
        };
        let size = filled(self.size)?.map_or(Ok(0), |size| parse_size(&size))?;
        match filled(self.query)? {
            Some(query) => recorder.record(&[key, b"?", &query].concat(), size),
            None => recorder.record(key, size),
        }
    }
}
