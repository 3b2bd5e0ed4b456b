//! What a response's status means to a cache.

use http::StatusCode;

/// Not partial content, an answer to one client's conditions, or one that RFC 6585 bars.
pub(super) fn is_storable(status: StatusCode) -> bool {
    !matches!(status.as_u16(), 100..200 | 206 | 304 | 412 | 416 | 428 | 429 | 431 | 511)
}

/// Whether it may be given a lifetime that it does not state (RFC 9110 §15.1).
pub(super) fn is_heuristically_cacheable(status: StatusCode) -> bool {
    matches!(status.as_u16(), 200 | 203 | 204 | 300 | 301 | 308 | 404 | 405 | 410 | 414 | 501)
}

/// The errors of RFC 5861 §4, and the 408 with which timeout middleware reports a slow handler.
pub(crate) fn is_outage(status: StatusCode) -> bool {
    matches!(status.as_u16(), 408 | 500 | 502..=504)
}

/// Whether other clients can expect the same answer. The rest are about the server's health, or
/// the form, conditions or pace of one request, and are no reason to drop what is stored.
pub(crate) fn describes_resource(status: StatusCode) -> bool {
    !matches!(
        status.as_u16(),
        206 | 304 | 400 | 406 | 408 | 411..=413 | 415..=417 | 421 | 425 | 428 | 429 | 431 | 499..600
    )
}
