//! Making one client's response out of a whole one: a 304, a range, or headers alone.

use std::time::Duration;

use http::header::{self, HeaderValue};
use http::{Response, StatusCode};

use super::body::CacheBody;
use super::cache_status::CacheStatus;
use super::rules::{self, ByteRange, Head, Lookup, Validators};
use super::store::{Store, Stored, count};

pub(super) fn hit(
    store: &Store,
    stored: &Stored,
    lookup: &Lookup,
    now: Duration,
) -> Response<CacheBody> {
    count(&store.counters.hits);
    let status = CacheStatus::Hit { seconds_left: stored.head.freshness.seconds_left(now) };
    status.add_to(from_store(store, stored, lookup, now))
}

pub(super) fn from_store(
    store: &Store,
    stored: &Stored,
    lookup: &Lookup,
    now: Duration,
) -> Response<CacheBody> {
    if !stored.head.freshness.is_fresh(now) {
        count(&store.counters.stale);
    }
    let mut response = whole(&stored.head, CacheBody::whole(stored.body.clone()), now);
    if response.status() != StatusCode::NO_CONTENT {
        response.headers_mut().insert(header::CONTENT_LENGTH, stored.content_length.clone());
    }
    tailor(&mut response, &stored.head.validators, Some(stored.body.len() as u64), lookup);
    response
}

pub(super) fn whole(head: &Head, body: CacheBody, now: Duration) -> Response<CacheBody> {
    let mut response = Response::new(body);
    *response.status_mut() = head.status;
    *response.headers_mut() = head.headers.clone();
    response.headers_mut().insert(header::AGE, head.freshness.age(now).as_secs().into());
    response
}

/// Whether the client's conditions turn this response into a 304.
pub(super) fn is_not_modified(status: StatusCode, ours: &Validators, lookup: &Lookup) -> bool {
    status.is_success() && ours.are_known_to(&lookup.headers)
}

/// Applies the request's conditions, method and range. `length` is that of the response's body.
pub(super) fn tailor(
    response: &mut Response<CacheBody>,
    validators: &Validators,
    length: Option<u64>,
    lookup: &Lookup,
) {
    if is_not_modified(response.status(), validators, lookup) {
        make_not_modified(response, length);
    } else if lookup.is_head && response.status() != StatusCode::NO_CONTENT {
        *response.body_mut() = CacheBody::omitted();
    } else if let (Some(range), Some(length @ 1..)) = (lookup.range, length)
        && response.status() == StatusCode::OK
        && rules::accepts_ranges(response.headers())
        && validators.satisfy_if_range(&lookup.headers)
    {
        cut(response, range, length);
    }
}

/// RFC 9110 §15.4.5.
fn make_not_modified(response: &mut Response<CacheBody>, length: Option<u64>) {
    let full_length = length.filter(|_| response.status() != StatusCode::PARTIAL_CONTENT);
    *response.status_mut() = StatusCode::NOT_MODIFIED;
    *response.body_mut() = CacheBody::default();
    let headers = response.headers_mut();
    for name in [
        header::CONTENT_ENCODING,
        header::CONTENT_LANGUAGE,
        header::CONTENT_LENGTH,
        header::CONTENT_RANGE,
        header::CONTENT_TYPE,
        header::TRAILER,
        header::TRANSFER_ENCODING,
    ] {
        headers.remove(name);
    }
    // Without the true length, axum states 0. Hiding the empty body's size would stop that too,
    // but then compression outside would give the 304 a body.
    if let Some(length) = full_length {
        headers.insert(header::CONTENT_LENGTH, length.into());
    }
}

/// Makes a 206 or a 416. A body that is still arriving cannot be cut, and stays a 200.
fn cut(response: &mut Response<CacheBody>, range: ByteRange, length: u64) {
    let (status, positions, part_length) = if let Some(part) = range.within(length) {
        if part != (0..length) {
            let Some(body) = response.body().slice(part.clone()) else { return };
            *response.body_mut() = body;
        }
        let positions = format!("{}-{}", part.start, part.end - 1);
        (StatusCode::PARTIAL_CONTENT, positions, part.end - part.start)
    } else {
        *response.body_mut() = CacheBody::default();
        // A cache further out must not keep the refusal in place of the resource.
        for name in ["cache-control", "cdn-cache-control", "expires"] {
            response.headers_mut().remove(name);
        }
        response.headers_mut().remove(header::CONTENT_ENCODING);
        response.headers_mut().remove(header::CONTENT_TYPE);
        (StatusCode::RANGE_NOT_SATISFIABLE, "*".to_owned(), 0)
    };
    *response.status_mut() = status;
    let content_range = HeaderValue::try_from(format!("bytes {positions}/{length}"));
    let headers = response.headers_mut();
    headers.insert(header::CONTENT_RANGE, content_range.expect("the text is printable ASCII"));
    headers.insert(header::CONTENT_LENGTH, part_length.into());
    // These are digests of the message's own bytes.
    headers.remove("content-digest");
    headers.remove("content-md5");
}
