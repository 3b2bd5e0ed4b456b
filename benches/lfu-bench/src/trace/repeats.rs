//! Explains a trace in which almost no key repeats, or repeats only at once. It was most likely misread.

use std::collections::HashSet;

use super::format::Format;
use super::text::{excerpt, without_query};

/// Below this share of repeats, no two caches differ by enough to choose between them.
const MIN_REPEAT_PERCENT: usize = 2;

/// A handful of requests may all differ by chance.
const MIN_REQUESTS: usize = 10;

/// The warning, if one is due. `examined` are the first of the distinct keys.
pub fn warning(
    requests: &[u32],
    distinct_keys: usize,
    examined: &[(&[u8], u32)],
    format: Format,
) -> Option<String> {
    let are_few = |repeats: usize, all: usize| {
        all >= MIN_REQUESTS && repeats * 100 < all * MIN_REPEAT_PERCENT
    };
    let (repeats, all) = (requests.len() - distinct_keys, requests.len());
    if are_few(repeats, all) {
        let cause = likely_cause(&Vec::from_iter(examined.iter().map(|&(key, _)| key)), format);
        return Some(format!(
            "warning: almost no key repeats ({repeats} of {all} requests), so no cache can hit. {cause}"
        ));
    }
    let runs = requests.chunk_by(|a, b| a == b).count();
    are_few(runs - distinct_keys, runs).then(|| {
        "warning: almost no key comes back after another one, so a cache of one entry would do. \
         If the keys are times, choose another column with --key-column; \
         if the lines were sorted or summed by key, the order of the requests is lost"
            .into()
    })
}

fn likely_cause(keys: &[&[u8]], format: Format) -> String {
    const TRULY_UNIQUE: &str = "the trace is too short, or was sampled or stripped of repeats";
    let example = excerpt(keys[keys.len() / 2]);
    let paths: HashSet<&[u8]> = keys.iter().map(|key| without_query(key)).collect();
    let queries_differ = paths.len() * 10 < keys.len() * 9;
    match format {
        Format::OracleGeneral | Format::Arc => {
            format!("Perhaps it is not {format} (see --format); or {TRULY_UNIQUE}")
        }
        _ if queries_differ => format!(
            "Keys such as {example} repeat without their query, which may hold a time or a token; \
             pass --ignore-query"
        ),
        Format::Keys => format!(
            "Each whole line is a key, such as {example}. If it also holds a time or an id, \
             pass --key-column, and --delimiter if need be; otherwise {TRULY_UNIQUE}"
        ),
        Format::Csv | Format::W3c | Format::JsonLines => format!(
            "If a key such as {example} is a time, a row number or a request's id, \
             choose another with --key-column; otherwise {TRULY_UNIQUE}"
        ),
        Format::AccessLog | Format::RedisMonitor => format!(
            "Keys such as {example} may hold a time or a token, or a cache in front took the \
             repeats; otherwise {TRULY_UNIQUE}"
        ),
    }
}
