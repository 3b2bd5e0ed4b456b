//! The stored responses of one URL.

use std::sync::Arc;
use std::time::Duration;

use bytes::Bytes;
use http::{HeaderValue, StatusCode};

use super::backoff::Retries;
use super::usage::Usage;
use crate::http::cache_status::Reason;
use crate::http::rules::{self, Head, Lookup, Reuse, Url};
use crate::sync::Mutex;

/// A URL's place in the cache and the policy's history, and the allocations of key and list.
const URL_OVERHEAD: usize = 192;

/// The reference counts and allocation headers of a response's parts.
const RESPONSE_OVERHEAD: usize = 320;

/// Newest first.
pub(super) type Variants = Arc<[Arc<Stored>]>;

/// A whole response.
pub(crate) struct Stored {
    pub(crate) head: Arc<Head>,
    pub(crate) body: Bytes,
    pub(crate) content_length: HeaderValue,
    /// That of the lease under which it was fetched or last validated.
    pub(super) serial: u64,
    /// The [kind](Lookup::kind) of the request that held that lease.
    pub(super) kind: u64,
    pub(super) usage: Usage,
    pub(super) backoff: Mutex<Retries>,
}

impl Stored {
    pub(super) fn new(head: Arc<Head>, body: Bytes, serial: u64, kind: u64) -> Self {
        let (usage, backoff) = (Usage::default(), Mutex::new(Retries::default()));
        Self { head, content_length: body.len().into(), body, serial, kind, usage, backoff }
    }

    /// Whether the origin is taken to be down for this request.
    pub(crate) fn is_failing_for(&self, lookup: &Lookup) -> bool {
        self.backoff.lock().is_failing_for(lookup)
    }

    /// The origin has answered a client properly, so it is asked again before this is served stale.
    pub(crate) fn note_recovery(&self) {
        *self.backoff.lock() = Retries::default();
    }
}

pub(super) fn weight(url: &Url, variants: &[Arc<Stored>]) -> usize {
    let own = RESPONSE_OVERHEAD + size_of::<Stored>();
    let responses = variants.iter().map(|stored| own + stored.head.weight() + stored.body.len());
    URL_OVERHEAD + url.weight() + responses.sum::<usize>()
}

pub(super) fn body_bytes(variants: &[Arc<Stored>]) -> usize {
    variants.iter().map(|stored| stored.body.len()).sum()
}

/// Whether a response is an error, which must not replace, shadow or displace a page of its URL.
pub(super) fn would_hide_page(status: StatusCode, present: impl FnOnce() -> Variants) -> bool {
    rules::is_failure(status) && present().iter().any(|old| !rules::is_failure(old.head.status))
}

/// Puts `newcomer` first, and drops the least used of the `others` until all fit.
pub(super) fn with_newcomer(
    newcomer: Arc<Stored>,
    others: &[Arc<Stored>],
    fits: impl Fn(&[Arc<Stored>]) -> bool,
    now: Duration,
) -> Vec<Arc<Stored>> {
    let mut variants = [&[newcomer], others].concat();
    while !fits(&variants) {
        let oldest_first = (1..variants.len()).rev();
        let victim = oldest_first.min_by_key(|&index| variants[index].usage.recent_uses(now));
        variants.remove(victim.expect("the newcomer fits alone"));
    }
    variants
}

pub(crate) enum Found {
    Hit(Arc<Stored>),
    /// The request is for a range that cannot be cut from the stored response.
    Bypass,
    Miss(Miss),
}

impl Found {
    /// The response to the request, fresh or not.
    pub(super) fn stored(&self) -> Option<&Arc<Stored>> {
        match self {
            Self::Hit(stored) => Some(stored),
            Self::Miss(miss) => miss.outdated.as_ref(),
            Self::Bypass => None,
        }
    }
}

pub(crate) struct Miss {
    pub(crate) reason: Reason,
    /// The response to this request, if there is one that needs validation.
    pub(crate) outdated: Option<Arc<Stored>>,
}

pub(super) fn select(variants: &[Arc<Stored>], lookup: &Lookup, now: Duration) -> Found {
    let matching = variants.iter().find(|stored| stored.head.matches(lookup));
    let reason = match matching {
        Some(stored) if stored.head.lacks_range_for(lookup) => return Found::Bypass,
        Some(stored) if stored.head.allows(Reuse::Normally, lookup, now) => {
            return Found::Hit(stored.clone());
        }
        Some(stored) if stored.head.freshness.is_fresh(now) => Reason::Request,
        Some(_) => Reason::Stale,
        None if variants.is_empty() => Reason::UriMiss,
        // A response that matches but for `Authorization` is selected, and then may not be used.
        None => match variants.iter().find(|stored| stored.head.variant.matches(lookup)) {
            Some(stored) if stored.head.freshness.is_fresh(now) => Reason::Request,
            Some(_) => Reason::Stale,
            None => Reason::VaryMiss,
        },
    };
    Found::Miss(Miss { reason, outdated: matching.cloned() })
}
