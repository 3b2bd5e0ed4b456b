//! Common and combined logs: `host ident user [time] "request" status bytes ...`.

use anyhow::{Context, Result};

use super::http_log::{NOT_CACHEABLE, cacheable_target};
use super::recorder::Recorder;
use super::text::{excerpt, parse, parse_size};

struct Entry<'a> {
    request: &'a [u8],
    size: &'a [u8],
}

/// Records the target, query included, of a GET or HEAD: no cache serves the other methods.
pub fn read(line: &[u8], recorder: &mut Recorder) -> Result<()> {
    let entry = parse_entry(line).with_context(|| {
        format!(
            "expected `host ident user [time] \"request\" status bytes`, found {}",
            excerpt(line)
        )
    })?;
    let Some(target) = cacheable_target(entry.request) else {
        recorder.skip(NOT_CACHEABLE);
        return Ok(());
    };
    let size = match recorder.keeps_sizes() && entry.size != b"-" {
        true => parse_size(entry.size)?,
        false => 0,
    };
    recorder.record(target, size)
}

pub fn is_entry(line: &[u8]) -> bool {
    parse_entry(line).is_some()
}

fn parse_entry(line: &[u8]) -> Option<Entry<'_>> {
    const OPENING: &[u8] = b"] \"";
    let start = line.windows(OPENING.len()).position(|w| w == OPENING)? + OPENING.len();
    let (request, rest) = split_at_closing_quote(&line[start..])?;
    let mut fields = rest.split(u8::is_ascii_whitespace).filter(|field| !field.is_empty());
    let (status, size) = (fields.next()?, fields.next()?);
    let numeric = |field: &[u8]| field == b"-" || parse::<u64>(field).is_some();
    (numeric(status) && numeric(size)).then_some(Entry { request, size })
}

/// Apache writes a quote inside the request as `\"`, and older servers leave it bare.
fn split_at_closing_quote(text: &[u8]) -> Option<(&[u8], &[u8])> {
    let mut at = 0;
    loop {
        match text.get(at..)? {
            [b'"', b' ', ..] => return Some((&text[..at], &text[at + 1..])),
            [b'\\', ..] => at += 2,
            _ => at += 1,
        }
    }
}
