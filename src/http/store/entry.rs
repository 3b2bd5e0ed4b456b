//! The stored responses of one URL.

use std::sync::Arc;
use std::time::Duration;

use bytes::Bytes;
use http::{HeaderValue, Response, StatusCode, header};

use crate::http::cache_status::Reason;
use crate::http::rules::{Head, Lookup, Url};

/// A URL's place in the cache and the policy's history, and the allocations of key and list.
const URL_OVERHEAD: usize = 192;

/// The reference counts and allocation headers of a response's parts.
const RESPONSE_OVERHEAD: usize = 192;

/// Newest first.
pub(super) type Variants = Arc<[Arc<Stored>]>;

/// A whole response.
pub(crate) struct Stored {
    pub(crate) head: Arc<Head>,
    pub(crate) body: Bytes,
    /// That of the request which fetched or last validated it.
    pub(super) serial: u64,
    length: HeaderValue,
}

impl Stored {
    pub(super) fn new(head: Arc<Head>, body: Bytes, serial: u64) -> Self {
        Self { head, length: body.len().into(), body, serial }
    }

    pub(crate) fn respond(&self, lookup: &Lookup, now: Duration) -> Response<Bytes> {
        let mut response = self.head.respond(lookup, self.body.clone(), now);
        if !matches!(response.status(), StatusCode::NO_CONTENT | StatusCode::NOT_MODIFIED) {
            response.headers_mut().insert(header::CONTENT_LENGTH, self.length.clone());
        }
        response
    }
}

pub(super) fn weight(url: &Url, variants: &[Arc<Stored>]) -> usize {
    let own = RESPONSE_OVERHEAD + size_of::<Stored>();
    let responses = variants.iter().map(|stored| own + stored.head.weight() + stored.body.len());
    URL_OVERHEAD + url.weight() + responses.sum::<usize>()
}

pub(crate) enum Found {
    Hit(Arc<Stored>),
    Miss(Miss),
}

pub(crate) struct Miss {
    pub(crate) reason: Reason,
    /// The response to this request, if there is one that needs validation.
    pub(crate) outdated: Option<Arc<Stored>>,
}

pub(super) fn select(variants: &[Arc<Stored>], lookup: &Lookup, now: Duration) -> Found {
    let matching = variants.iter().find(|stored| stored.head.matches(lookup));
    let reason = match matching {
        Some(stored) if stored.head.satisfies(lookup, now) => return Found::Hit(stored.clone()),
        Some(stored) if stored.head.freshness.is_fresh(now) => Reason::Request,
        Some(_) => Reason::Stale,
        None if variants.is_empty() => Reason::UriMiss,
        None => Reason::VaryMiss,
    };
    Found::Miss(Miss { reason, outdated: matching.cloned() })
}
