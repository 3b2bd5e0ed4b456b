//! The syntax that header fields share.

use std::time::{Duration, SystemTime};

use http::header::{self, HeaderMap, HeaderName, HeaderValue};

/// What a larger number of seconds is read as (RFC 9111 §1.2.2).
const MAX_SECONDS: u64 = 1 << 31;

/// Fields for one connection or one proxy, which are never stored (RFC 9111 §3.1).
const HOP_BY_HOP: [&str; 9] = [
    "connection",
    "keep-alive",
    "proxy-authenticate",
    "proxy-authentication-info",
    "proxy-authorization",
    "proxy-connection",
    "te",
    "transfer-encoding",
    "upgrade",
];

/// The members of a comma-separated field whose members hold no comma, over all of its lines.
pub(super) fn tokens(headers: &HeaderMap, name: HeaderName) -> impl Iterator<Item = &[u8]> {
    let lines = headers.get_all(name).into_iter();
    let members = lines.flat_map(|line| line.as_bytes().split(|&byte| byte == b','));
    members.map(<[u8]>::trim_ascii).filter(|member| !member.is_empty())
}

/// The field's value, unless it is absent or its lines disagree.
pub(super) fn single(headers: &HeaderMap, name: HeaderName) -> Option<&HeaderValue> {
    let mut lines = headers.get_all(name).into_iter();
    let first = lines.next()?;
    lines.all(|line| line == first).then_some(first)
}

pub(super) fn date(headers: &HeaderMap, name: HeaderName) -> Option<SystemTime> {
    let text = single(headers, name)?.to_str().ok()?;
    let parse = |text: &str| httpdate::parse_http_date(text).ok();
    parse(text).or_else(|| parse(&in_date_case(text)))
}

/// A cache reads dates in any letter case (RFC 9111 §4.2), and the parser knows only one.
fn in_date_case(date: &str) -> String {
    let mut text = date.to_ascii_lowercase();
    for word_start in (0..text.len()).filter(|&at| !date[..at].ends_with(char::is_alphabetic)) {
        text[word_start..=word_start].make_ascii_uppercase();
    }
    text.replace("Gmt", "GMT")
}

/// Reads digits, with no sign, saturating.
pub(super) fn number(text: &[u8]) -> Option<u64> {
    let push = |sum: u64, digit: &u8| sum.saturating_mul(10).saturating_add((digit - b'0').into());
    let is_number = !text.is_empty() && text.iter().all(u8::is_ascii_digit);
    is_number.then(|| text.iter().fold(0, push))
}

pub(super) fn seconds(text: &[u8]) -> Option<Duration> {
    Some(Duration::from_secs(number(text)?.min(MAX_SECONDS)))
}

/// `None` if the length is absent or malformed.
pub(crate) fn content_length(headers: &HeaderMap) -> Option<u64> {
    number(single(headers, header::CONTENT_LENGTH)?.as_bytes().trim_ascii())
}

/// Whether `Connection` marks for removal a field that is present, and would otherwise go on.
pub(super) fn has_custom_hop_by_hop(headers: &HeaderMap) -> bool {
    let mut names =
        tokens(headers, header::CONNECTION).filter_map(|name| str::from_utf8(name).ok());
    names.any(|name| {
        !HOP_BY_HOP.iter().any(|usual| usual.eq_ignore_ascii_case(name))
            && headers.contains_key(name)
    })
}

/// Copies the fields that are meant for the final recipient.
pub(super) fn end_to_end(headers: &HeaderMap) -> HeaderMap {
    let mut local = Vec::from(HOP_BY_HOP.map(str::as_bytes));
    local.extend(tokens(headers, header::CONNECTION));
    let is_local = |name: &HeaderName| local.iter().any(|l| l.eq_ignore_ascii_case(name.as_ref()));
    let kept = headers.iter().filter(|(name, _)| !is_local(name));
    kept.map(|(name, value)| (name.clone(), detached(value))).collect()
}

/// A copy with its own memory. A parsed value would keep a connection's whole buffer alive.
fn detached(value: &HeaderValue) -> HeaderValue {
    let mut copy = HeaderValue::from_bytes(value.as_bytes()).unwrap_or_else(|_| value.clone());
    copy.set_sensitive(value.is_sensitive());
    copy
}

/// The memory that one stored line takes.
pub(super) fn weight(name: &HeaderName, value: &[u8]) -> usize {
    /// A `HeaderMap` bucket with its spare capacity, and the allocations of name and value.
    const OVERHEAD: usize = 192;
    name.as_str().len() + value.len() + OVERHEAD
}
