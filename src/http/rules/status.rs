//! What a response's status means to a cache.

use http::StatusCode;

/// Not partial content, a timeout, an answer to one client's conditions, or one that RFC 6585 bars.
pub(super) fn is_storable(status: StatusCode) -> bool {
    !matches!(status.as_u16(), 100..200 | 206 | 304 | 408 | 412 | 416 | 428 | 429 | 431 | 511)
}

/// Whether it may be given a lifetime that it does not state (RFC 9110 §15.1).
pub(super) fn is_heuristically_cacheable(status: StatusCode) -> bool {
    matches!(status.as_u16(), 200 | 203 | 204 | 300 | 301 | 308 | 404 | 405 | 410 | 414 | 501)
}

/// The errors of RFC 5861 §4, and the 408 with which timeout middleware reports a slow handler.
pub(crate) fn is_outage(status: StatusCode) -> bool {
    matches!(status.as_u16(), 408 | 500 | 502..=504)
}

pub(crate) fn is_gone(status: StatusCode) -> bool {
    matches!(status, StatusCode::NOT_FOUND | StatusCode::GONE)
}

/// Whether it is an error that says nothing of what the resource is now. Any header of the request
/// may have drawn it: gateways answer an oversized cookie with 502, and a hasty client with 503.
pub(crate) fn is_failure(status: StatusCode) -> bool {
    status.as_u16() >= 400 && !is_gone(status)
}

/// Whether other clients can expect the same answer for as long as the resource stays as it is.
pub(crate) fn describes_resource(status: StatusCode) -> bool {
    !is_failure(status) && !matches!(status.as_u16(), 206 | 304)
}
