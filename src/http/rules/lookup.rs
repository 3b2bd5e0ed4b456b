//! Which requests the cache may answer, and what it needs to know of them.

use std::borrow::Cow;
use std::hash::{BuildHasher, Hash, RandomState};
use std::sync::LazyLock;

use http::header::{self, HeaderMap, HeaderName};
use http::{Method, Request, Version};
use http_body::Body;

use super::directives::Directives;
use super::fields;
use super::options::Options;
use super::range::{self, ByteRange};
use super::selecting::{self, Normalized};
use super::target::{Spelling, Target};
use super::url::Url;
use super::validators;

/// The fields that tell one user from another.
pub(super) static CREDENTIALS: [HeaderName; 2] = [header::COOKIE, header::AUTHORIZATION];

/// The fields that the cache acts on itself. They are left out when requests are compared, since
/// the same client sends them with some requests and not with others.
static CACHE_FIELDS: [HeaderName; 6] = [
    header::CACHE_CONTROL,
    header::IF_MODIFIED_SINCE,
    header::IF_NONE_MATCH,
    header::IF_RANGE,
    header::PRAGMA,
    header::RANGE,
];

/// A `GET` or `HEAD` request, parsed.
pub(crate) struct Lookup {
    pub(crate) url: Url,
    /// See [`Target::view`].
    pub(crate) view: String,
    pub(crate) spelling: Spelling,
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
            spelling: target.spelling,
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
            spelling: self.spelling.clone(),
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

    /// Whether dropping its range would probably get a compressed body, which cannot be cut, and
    /// which is not stored either because the request has `Authorization`.
    pub(crate) fn risks_losing_range(&self) -> bool {
        self.is_authorized && self.headers.contains_key(header::ACCEPT_ENCODING)
    }

    /// Whether it has a field that the [digest](Self::digest) leaves out.
    pub(super) fn has_cache_fields(&self) -> bool {
        CACHE_FIELDS.iter().any(|name| self.headers.contains_key(name))
    }

    pub(crate) fn has_credentials(&self) -> bool {
        CREDENTIALS.iter().any(|name| self.headers.contains_key(name))
    }

    /// The same for requests that have the same fields with the same values.
    pub(crate) fn digest(&self) -> u64 {
        digest(self.headers.keys().map(|name| (name, self.value_as_sent(name))))
    }

    /// The same for requests that have the same fields and cookies, whatever their values. It tells
    /// signed-in clients from anonymous ones without knowing how the origin does.
    pub(crate) fn kind(&self) -> u64 {
        let lines = self.headers.get_all(header::COOKIE).into_iter();
        let cookies = lines.flat_map(|line| line.as_bytes().split(|&byte| byte == b';'));
        let cookies = cookies.map(|cookie| cookie.trim_ascii().split(|&byte| byte == b'=').next());
        let fields = self.headers.keys().map(|name| (name, None));
        digest(fields.chain(cookies.map(|cookie| (&CREDENTIALS[0], cookie))))
    }

    pub(super) fn value_as_sent(&self, name: &HeaderName) -> Option<Cow<'_, [u8]>> {
        selecting::as_sent(&self.headers, name)
    }

    /// Whether `value` is this request's value for a field, as sent or in its usual spelling.
    pub(super) fn agrees_with(&self, name: &HeaderName, value: Option<&[u8]>) -> bool {
        self.value_as_sent(name).as_deref() == value
            || self.normalized.value(&self.headers, name).as_deref() == value
    }
}

/// A hash that ignores the order of the fields. Its key is secret, so a client cannot aim at another's.
fn digest<'a>(fields: impl Iterator<Item = (&'a HeaderName, impl Hash)>) -> u64 {
    static HASHER: LazyLock<RandomState> = LazyLock::new(RandomState::new);
    let fields = fields.filter(|(name, _)| !CACHE_FIELDS.contains(name));
    fields.map(|field| HASHER.hash_one(field)).fold(0, u64::wrapping_add)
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
