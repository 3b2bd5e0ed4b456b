//! Which requests the cache may answer, and what it needs to know of them.

use std::borrow::Cow;

use http::header::{self, HeaderMap, HeaderName};
use http::{Method, Request, Version};
use http_body::Body;

use super::directives::Directives;
use super::fields;
use super::options::Options;
use super::range::{self, ByteRange};
use super::selecting::Normalized;
use super::url::{Target, Url};
use super::validators;

/// A `GET` or `HEAD` request, parsed.
pub(crate) struct Lookup {
    pub(crate) url: Url,
    /// See [`Target::view`].
    pub(crate) view: String,
    pub(crate) headers: HeaderMap,
    pub(crate) directives: Directives,
    pub(crate) is_head: bool,
    pub(crate) is_authorized: bool,
    pub(crate) range: Option<ByteRange>,
    normalized: Normalized,
}

impl Lookup {
    pub(crate) fn new(
        method: &Method,
        target: Target,
        headers: HeaderMap,
        options: &Options,
    ) -> Self {
        let is_head = method == Method::HEAD;
        Self {
            url: target.url,
            view: target.view,
            directives: Directives::of_request(&headers, options),
            is_head,
            is_authorized: headers.contains_key(header::AUTHORIZATION),
            range: ByteRange::of(&headers).filter(|_| !is_head),
            normalized: Normalized::default(),
            headers,
        }
    }

    /// The request that the cache would make for itself: no range, conditions or demands.
    pub(crate) fn for_whole_response(&self) -> Self {
        let mut headers = self.headers.clone();
        range::remove_range(&mut headers);
        validators::remove_conditions(&mut headers);
        Self {
            url: self.url.clone(),
            view: self.view.clone(),
            directives: Directives::default(),
            range: None,
            normalized: Normalized::default(),
            headers,
            ..*self
        }
    }

    /// Whether it asks for nothing that only the origin can do.
    pub(crate) fn is_cacheable(&self) -> bool {
        self.headers.keys().all(|name| match *name {
            header::IF_MATCH | header::IF_UNMODIFIED_SINCE | header::UPGRADE => false,
            header::RANGE => self.range.is_some(),
            // A proxy further in drops the fields named here, after they have gone into the key.
            header::CONNECTION => !fields::has_custom_hop_by_hop(&self.headers),
            _ => true,
        })
    }

    pub(crate) fn is_conditional(&self) -> bool {
        self.headers.contains_key(header::IF_NONE_MATCH)
            || self.headers.contains_key(header::IF_MODIFIED_SINCE)
    }

    /// Whether it asks for a range that may be less than the whole body.
    pub(crate) fn is_partial(&self) -> bool {
        self.range.is_some_and(|range| range != ByteRange::WHOLE)
    }

    /// A field's value, in the form in which variants are compared.
    pub(super) fn selecting_value(&self, name: &HeaderName) -> Option<Cow<'_, [u8]>> {
        self.normalized.value(&self.headers, name)
    }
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
