//! Which responses a shared cache may store (RFC 9111 §3), and their parsed form.

use std::time::Duration;

use http::StatusCode;
use http::header::{self, HeaderMap, HeaderName, HeaderValue};

use super::directives::Directives;
use super::freshness::{Arrival, Freshness, Reuse};
use super::lookup::{CREDENTIALS, Lookup};
use super::options::Options;
use super::validators::Validators;
use super::variant::Variant;
use super::{fields, range, status};

/// These describe the stored bytes, so a 304 does not change them (RFC 9111 §3.2).
const TIED_TO_BODY: [&str; 7] = [
    "accept-ranges",
    "content-digest",
    "content-encoding",
    "content-length",
    "content-md5",
    "content-range",
    "repr-digest",
];

const EVENTS: &[u8] = b"text/event-stream";

/// The status and headers of a response that may be shared, with all that a hit needs parsed.
pub(crate) struct Head {
    pub(crate) status: StatusCode,
    pub(crate) headers: HeaderMap,
    pub(crate) freshness: Freshness,
    pub(crate) validators: Validators,
    pub(crate) variant: Variant,
    suits_authorized: bool,
}

impl Head {
    /// `None` if the response must not be stored, or could never be used.
    pub(crate) fn if_storable(
        lookup: &Lookup,
        status: StatusCode,
        headers: &HeaderMap,
        arrival: &Arrival,
        options: &Options,
    ) -> Option<Self> {
        let directives = Directives::of_response(headers, options);
        let suits_authorized =
            directives.public || directives.must_revalidate || directives.s_maxage.is_some();
        let is_barred = !status::is_storable(status)
            || (directives.must_understand && status.canonical_reason().is_none())
            || forbids_sharing(headers, &directives)
            || (lookup.is_authorized && !suits_authorized)
            // An error serves requests with the same digest, which would not show these fields.
            || (status::is_failure(status) && lookup.has_cache_fields())
            || headers.contains_key(header::TRAILER)
            // An event stream has no end to wait for.
            || headers.get(header::CONTENT_TYPE).is_some_and(|t| t.as_bytes().starts_with(EVENTS))
            || (headers.contains_key(header::CONTENT_LENGTH)
                && fields::content_length(headers).is_none())
            // Any other coding would still be on the body when its header has gone.
            || !fields::tokens(headers, header::TRANSFER_ENCODING)
                .all(|coding| coding.eq_ignore_ascii_case(b"chunked"));
        if is_barred {
            return None;
        }
        let freshness = Freshness::of(status, headers, &directives, arrival, options)?;
        let mut variant = Variant::of(lookup, status, headers)?;
        // An origin that does not expect reuse has no reason to mark a page as one user's.
        if !freshness.is_meant_for_reuse && !directives.public {
            variant = variant.and(lookup, CREDENTIALS.clone());
        }

        let mut headers = fields::end_to_end(headers);
        if fields::date(&headers, header::DATE).is_none() {
            let date = HeaderValue::try_from(httpdate::fmt_http_date(arrival.date)).ok()?;
            headers.insert(header::DATE, date);
        }
        let validators = Validators::of(&headers);
        let allows = |reuse| freshness.allows(reuse, &Directives::default(), arrival.received);
        let is_useful = validators.exist()
            || allows(Reuse::Collapsed)
            || (directives.stale_if_error.is_some() && allows(Reuse::OnError));
        is_useful.then_some(Self {
            status,
            headers,
            freshness,
            validators,
            variant,
            suits_authorized,
        })
    }

    /// This response's headers as a 304 with the headers `update` leaves them (RFC 9111 §3.2).
    pub(crate) fn updated_headers(&self, update: &HeaderMap) -> HeaderMap {
        let mut headers = self.headers.clone();
        // The age starts again, even if the 304 has neither field.
        headers.remove(header::AGE);
        headers.remove(header::DATE);
        let mut update = fields::end_to_end(update);
        for name in TIED_TO_BODY {
            update.remove(name);
        }
        // A tag that compression has weakened must stay weak.
        if headers.contains_key(header::ETAG) {
            update.remove(header::ETAG);
        }
        // Middleware that sees no body in a 304 leaves its own field out of `Vary`, as compression
        // does. The stored body still depends on that field, so `Vary` only ever grows.
        for name in fields::tokens(&update, header::VARY) {
            let is_known =
                fields::tokens(&headers, header::VARY).any(|n| n.eq_ignore_ascii_case(name));
            if !is_known && let Ok(name) = HeaderValue::from_bytes(name) {
                headers.append(header::VARY, name);
            }
        }
        update.remove(header::VARY);
        // Each name in `update` replaces all of its old lines with all of its new ones.
        headers.extend(update);
        headers
    }

    /// Keeps a 304 from opening the body of `earlier` to more clients.
    pub(crate) fn no_wider_than(mut self, earlier: &Self, lookup: &Lookup) -> Self {
        self.variant = self.variant.and(lookup, earlier.variant.names().cloned());
        self.suits_authorized &= earlier.suits_authorized;
        self
    }

    /// Whether this is the response to such a request, fresh or not.
    ///
    /// Stricter than the RFC: a client with credentials is not given the page that an anonymous
    /// one got, unless that page says that it is for everyone.
    pub(crate) fn matches(&self, lookup: &Lookup) -> bool {
        (self.suits_authorized || !lookup.is_authorized) && self.variant.matches(lookup)
    }

    pub(crate) fn allows(&self, reuse: Reuse, lookup: &Lookup, now: Duration) -> bool {
        // An old error is no better than a new one.
        let is_pointless = matches!(reuse, Reuse::OnError) && status::is_failure(self.status);
        !is_pointless && self.freshness.allows(reuse, &lookup.directives, now)
    }

    /// Whether a request that began to wait at `since` may be given this response.
    pub(crate) fn suits_waiter(&self, lookup: &Lookup, since: Duration) -> bool {
        self.matches(lookup) && self.allows(Reuse::Collapsed, lookup, since)
    }

    /// Whether a simultaneous request just like its own could be given this response.
    pub(crate) fn is_worth_waiting_for(&self) -> bool {
        self.freshness.allows(Reuse::Collapsed, &Directives::default(), self.freshness.received)
    }

    /// Whether it shows what the resource is now for every client, and not just for its own.
    pub(crate) fn speaks_for_all(&self) -> bool {
        status::is_gone(self.status)
            || (self.status.is_success() && !self.variant.depends_on_credentials())
    }

    /// The tags by which it can be purged. `Surrogate-Key` separates them with spaces, and
    /// `Cache-Tag` with commas. A proxy that joins lines puts commas into either.
    pub(crate) fn tags(&self) -> impl Iterator<Item = &[u8]> {
        let keys = self.headers.get_all("surrogate-key").iter();
        let keys = keys.flat_map(|line| line.as_bytes().split(u8::is_ascii_whitespace));
        let keys = keys.flat_map(|key| key.split(|&byte| byte == b',').chain([key]));
        let tags = fields::tokens(&self.headers, HeaderName::from_static("cache-tag"));
        keys.filter(|key| !key.is_empty()).chain(tags)
    }

    pub(crate) fn has_tag(&self, tag: &[u8]) -> bool {
        self.tags().any(|ours| ours == tag)
    }

    /// Whether `lookup` asks for a range that only the origin can cut.
    pub(crate) fn lacks_range_for(&self, lookup: &Lookup) -> bool {
        lookup.range.is_some()
            && self.status == StatusCode::OK
            && !range::accepts_ranges(&self.headers)
    }

    pub(crate) fn weight(&self) -> usize {
        let headers = self.headers.iter().map(|(name, line)| fields::weight(name, line.as_bytes()));
        size_of::<Self>() + headers.sum::<usize>() + self.variant.weight()
    }
}

/// Whether a 304, a 206 or the answer to a `HEAD` leaves it possible that the whole response can
/// be stored.
pub(crate) fn may_be_shared(response: &HeaderMap, options: &Options) -> bool {
    !forbids_sharing(response, &Directives::of_response(response, options))
}

fn forbids_sharing(headers: &HeaderMap, directives: &Directives) -> bool {
    // Beside `must-understand`, `no-store` is meant for older caches (RFC 9111 §5.2.2.3).
    (directives.no_store && !directives.must_understand)
        || directives.private
        || headers.contains_key(header::SET_COOKIE)
}
