//! Takes requests from entries that have fields: the rows of a table, W3C logs and JSON Lines.

use std::borrow::Cow;

use anyhow::{Context, Result};

use super::http_log::{self, METHOD_FIELDS, NOT_CACHEABLE, QUERY_FIELDS};
use super::http_log::{SIZE_FIELDS, TARGET_FIELDS};
use super::options::{Column, Filter, TableOptions};
use super::recorder::Recorder;
use super::shape::is_missing;
use super::survey::Survey;
use super::text::{parse_cost, parse_count, parse_size};

/// The fields that make up a request, each as its place among the names.
#[derive(Clone, Copy)]
pub struct Places {
    pub key: usize,
    pub query: Option<usize>,
    pub method: Option<usize>,
    pub size: Option<usize>,
    pub cost: Option<usize>,
}

impl Places {
    /// Follows the options, or else the names that servers use.
    fn in_log(names: &[String], options: &TableOptions, weighted: bool) -> Result<Self> {
        let usual_key = (place(names, "key"))
            .or(first_of(names, TARGET_FIELDS))
            .or((names.len() == 1).then_some(0));
        let key = find(names, options.key_column.as_ref(), usual_key, "--key-column")?;
        let usual_size = first_of(names, SIZE_FIELDS);
        let size = weighted
            .then(|| find(names, options.size_column.as_ref(), usual_size, "--size-column"))
            .transpose()?;
        let cost = (options.cost_column.as_ref())
            .map(|column| find(names, Some(column), None, "--cost-column"))
            .transpose()?;
        let query = (QUERY_FIELDS.iter())
            .filter(|(path, _)| {
                options.key_column.is_none() && names[key].eq_ignore_ascii_case(path)
            })
            .find_map(|(_, query)| place(names, query));
        Ok(Self { key, query, method: method_for(names, key), size, cost })
    }
}

/// The method's field, if the key is a request's target. Any other key may well stand for a POST
/// that is cached.
pub fn method_for(names: &[String], key: usize) -> Option<usize> {
    let is_target = TARGET_FIELDS.iter().any(|name| names[key].eq_ignore_ascii_case(name));
    first_of(names, METHOD_FIELDS).filter(|_| is_target)
}

pub struct Fields {
    places: Places,
    count: Option<usize>,
    filters: Vec<(usize, Filter)>,
    /// Whether the key's field is the one that holds `GET /a HTTP/1.1` in a web server's log.
    may_be_request_line: bool,
    survey: Survey,
}

impl Fields {
    pub fn new(names: &[String], mut places: Places, options: &TableOptions) -> Result<Self> {
        let count = (options.count_column.as_ref())
            .map(|column| find(names, Some(column), None, "--count-column"))
            .transpose()?;
        let mut filters = Vec::new();
        for filter in &options.only {
            filters.push((find(names, Some(&filter.column), None, "--only")?, filter.clone()));
        }
        let mut used = Vec::from_iter(filters.iter().map(|&(field, _)| field));
        // The user's own choice of methods replaces GET and HEAD.
        places.method = places.method.filter(|method| !used.contains(method));
        used.extend([places.method, places.size, places.cost, places.query].into_iter().flatten());
        Ok(Self {
            places,
            count,
            filters,
            may_be_request_line: names[places.key].eq_ignore_ascii_case("request"),
            survey: Survey::new(names, places.key, &used, count.is_some()),
        })
    }

    /// Finds the fields of a W3C or JSON log, and notes those that the user did not name.
    pub fn choose(
        names: &[String],
        options: &TableOptions,
        recorder: &mut Recorder,
    ) -> Result<Self> {
        let places = Places::in_log(names, options, recorder.keeps_sizes())?;
        let fields = Self::new(names, places, options)?;
        let key = &names[places.key];
        if options.key_column.is_none() && !key.eq_ignore_ascii_case("key") {
            let query = places.query.map(|query| format!(" with {}", names[query]));
            let query = query.unwrap_or_default();
            recorder.note(format!("the key is {key}{query}; --key-column chooses another"));
        }
        if let (None, Some(size)) = (&options.size_column, places.size) {
            recorder.note(format!("the size is {}; --size-column chooses another", names[size]));
        }
        Ok(fields)
    }

    /// Records one entry. `value` gives a field's text, which is empty or `-` where it has none.
    pub fn record<'a>(
        &mut self,
        value: impl Fn(usize) -> Result<Cow<'a, [u8]>>,
        recorder: &mut Recorder,
    ) -> Result<()> {
        let filled = |field: Option<usize>| -> Result<_> {
            Ok(field.map(&value).transpose()?.filter(|text| !matches!(text[..], [] | [b'-'])))
        };
        for (field, filter) in &self.filters {
            if !filter.keeps(&value(*field)?) {
                recorder.skip("by --only");
                return Ok(());
            }
        }
        let Some(text) = filled(Some(self.places.key))? else {
            recorder.skip("with no key");
            return Ok(());
        };
        let is_request_line = match self.may_be_request_line {
            true => text.contains(&b' '),
            false => http_log::is_request_line(&text),
        };
        let key = if is_request_line { http_log::cacheable_target(&text) } else { Some(&text[..]) };
        let is_cacheable =
            filled(self.places.method)?.is_none_or(|method| http_log::is_cacheable(&method));
        let Some(key) = key.filter(|_| is_cacheable) else {
            recorder.skip(NOT_CACHEABLE);
            return Ok(());
        };
        let count = self.count.map_or(Ok(1), |count| parse_count(&value(count)?))?;
        if count == 0 {
            recorder.skip("with a count of 0");
            return Ok(());
        }
        // A field that cannot be read matters only if the request uses it.
        self.survey.add(|field| value(field).unwrap_or_default());
        let size = filled(self.places.size)?.filter(|size| !is_missing(size));
        let size = size.map_or(Ok(0), |size| parse_size(&size))?;
        let cost = filled(self.places.cost)?.filter(|cost| !is_missing(cost));
        let cost = cost.map(|cost| parse_cost(&cost)).transpose()?;
        let key = match filled(self.places.query)? {
            Some(query) => Cow::Owned([key, b"?", &query].concat()),
            None => Cow::Borrowed(key),
        };
        (0..count).try_for_each(|_| recorder.record_with_cost(&key, size, cost))
    }

    /// Notes what the other fields of the entries suggest.
    pub fn finish(self, recorder: &mut Recorder) {
        if self.places.size == Some(self.places.key) {
            recorder.note("warning: --key-column and --size-column are the same column".into());
        }
        if self.places.cost == Some(self.places.key) {
            recorder.note("warning: --key-column and --cost-column are the same column".into());
        }
        self.survey.reports().for_each(|report| recorder.note(report));
    }
}

fn place(names: &[String], name: &str) -> Option<usize> {
    let exact = names.iter().position(|known| known == name);
    exact.or_else(|| names.iter().position(|known| known.eq_ignore_ascii_case(name)))
}

fn first_of(names: &[String], usual: &[&str]) -> Option<usize> {
    usual.iter().find_map(|name| place(names, name))
}

fn find(
    names: &[String],
    column: Option<&Column>,
    usual: Option<usize>,
    option: &str,
) -> Result<usize> {
    let found = match column {
        Some(Column::Named(name)) => place(names, name),
        Some(Column::Index(index)) => (*index < names.len()).then_some(*index),
        None => usual,
    };
    found.with_context(|| {
        let missing = column.map(|column| format!("no field {column}; ")).unwrap_or_default();
        format!("{missing}pass {option} with one of: {}", names.join(", "))
    })
}
