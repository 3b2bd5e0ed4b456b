//! Which requests the cache may answer, and what it needs to know of them.

use std::time::Duration;

use http::header::{self, HeaderMap};
use http::{Method, Request, Version};
use http_body::Body;

use super::directives::Directives;
use super::fields;
use super::url::{Target, Url};

/// A `GET` or `HEAD` request, parsed.
pub(crate) struct Lookup {
    pub(crate) url: Url,
    /// See [`Target::view`].
    pub(crate) view: String,
    pub(crate) headers: HeaderMap,
    pub(crate) directives: Directives,
    pub(crate) is_head: bool,
    pub(crate) is_authorized: bool,
}

impl Lookup {
    pub(crate) fn new(method: &Method, target: Target, headers: HeaderMap) -> Self {
        let mut directives = Directives::of_request(&headers);
        // A browser's reload. It asks for validation even if the clock has not moved.
        directives.no_cache |= directives.max_age == Some(Duration::ZERO);
        Self {
            url: target.url,
            view: target.view,
            directives,
            is_head: method == Method::HEAD,
            is_authorized: headers.contains_key(header::AUTHORIZATION),
            headers,
        }
    }

    pub(crate) fn is_conditional(&self) -> bool {
        self.headers.contains_key(header::IF_NONE_MATCH)
            || self.headers.contains_key(header::IF_MODIFIED_SINCE)
    }
}

/// Whether a `GET` or `HEAD` with these headers asks for nothing that only the origin can do.
pub(crate) fn is_cacheable(request: &HeaderMap) -> bool {
    request.keys().all(|name| match *name {
        header::RANGE | header::IF_MATCH | header::IF_UNMODIFIED_SINCE | header::UPGRADE => false,
        // A proxy further in drops the fields named here, after they have gone into the key.
        header::CONNECTION => !fields::has_custom_hop_by_hop(request),
        _ => true,
    })
}

/// Whether a request may have a body, which could shape the response and is no part of the key.
pub(crate) fn has_body(request: &Request<impl Body>) -> bool {
    let (headers, body) = (request.headers(), request.body());
    let size = body.size_hint();
    if size.lower() > 0 || headers.contains_key(header::TRANSFER_ENCODING) {
        return true;
    }
    if headers.contains_key(header::CONTENT_LENGTH) {
        return fields::content_length(headers) != Some(0);
    }
    // HTTP/1 announces every body, so a wrapper that hides an empty one's size does no harm there.
    request.version() >= Version::HTTP_2 && !body.is_end_stream() && size.upper() != Some(0)
}
