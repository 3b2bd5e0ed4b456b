//! Which responses a shared cache may store (RFC 9111 §3), and their parsed form.

use std::time::Duration;

use http::header::{self, HeaderMap, HeaderName, HeaderValue};
use http::{Response, StatusCode};

use super::directives::Directives;
use super::fields;
use super::freshness::{Arrival, Freshness};
use super::lookup::Lookup;
use super::validators::{Validators, make_not_modified};
use super::variant::Variant;

/// Partial content, answers to one client's conditions, and those that RFC 6585 bars.
const NEVER_STORED: [u16; 8] = [206, 304, 412, 416, 428, 429, 431, 511];

/// Those that may be given a lifetime which they do not state (RFC 9110 §15.1).
const HEURISTICALLY_CACHEABLE: [u16; 11] = [200, 203, 204, 300, 301, 308, 404, 405, 410, 414, 501];

/// These describe the stored bytes, so a 304 does not change them (RFC 9111 §3.2).
const TIED_TO_BODY: [HeaderName; 3] =
    [header::CONTENT_ENCODING, header::CONTENT_LENGTH, header::CONTENT_RANGE];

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
        default_lifetime: Option<Duration>,
    ) -> Option<Self> {
        let directives = Directives::of(headers);
        let suits_authorized =
            directives.public || directives.must_revalidate || directives.s_maxage.is_some();
        let is_barred = status.is_informational()
            || NEVER_STORED.contains(&status.as_u16())
            || (directives.must_understand && status.canonical_reason().is_none())
            || directives.no_store
            || directives.private
            || (lookup.is_authorized && !suits_authorized)
            || headers.contains_key(header::SET_COOKIE)
            || headers.contains_key(header::TRAILER)
            || (headers.contains_key(header::CONTENT_LENGTH)
                && fields::content_length(headers).is_none())
            // Any other coding would still be on the body when its header has gone.
            || !fields::tokens(headers, header::TRANSFER_ENCODING)
                .all(|coding| coding.eq_ignore_ascii_case(b"chunked"));
        if is_barred {
            return None;
        }
        let fallback =
            default_lifetime.filter(|_| HEURISTICALLY_CACHEABLE.contains(&status.as_u16()));
        let freshness = Freshness::of(headers, &directives, arrival, fallback)?;
        let variant = Variant::of(lookup, headers)?;

        let mut headers = fields::end_to_end(headers);
        if fields::date(&headers, header::DATE).is_none() {
            let date = HeaderValue::try_from(httpdate::fmt_http_date(arrival.date)).ok()?;
            headers.insert(header::DATE, date);
        }
        let validators = Validators::of(&headers);
        let is_useful = freshness.is_fresh(arrival.received) || validators.exist();
        is_useful.then_some(Self {
            status,
            headers,
            freshness,
            validators,
            variant,
            suits_authorized,
        })
    }

    /// Whether this is the response to such a request, fresh or not.
    ///
    /// Stricter than the RFC: a client with credentials is not given the page that an anonymous
    /// one got, unless that page says that it is for everyone.
    pub(crate) fn matches(&self, lookup: &Lookup) -> bool {
        (self.suits_authorized || !lookup.is_authorized) && self.variant.matches(lookup)
    }

    pub(crate) fn satisfies(&self, lookup: &Lookup, now: Duration) -> bool {
        self.freshness.satisfies(&lookup.directives, now)
    }

    /// The answer to `lookup`: a 304 if its client has this version, and no body for a `HEAD`.
    pub(crate) fn respond<B: Default>(
        &self,
        lookup: &Lookup,
        body: B,
        now: Duration,
    ) -> Response<B> {
        let mut response = Response::new(if lookup.is_head { B::default() } else { body });
        *response.status_mut() = self.status;
        *response.headers_mut() = self.headers.clone();
        response.headers_mut().insert(header::AGE, self.freshness.age(now).as_secs().into());
        if self.status.is_success() && self.validators.are_known_to(&lookup.headers) {
            make_not_modified(&mut response);
        }
        response
    }

    pub(crate) fn weight(&self) -> usize {
        let headers = self.headers.iter().map(|(name, value)| fields::weight(name, value));
        size_of::<Self>() + headers.sum::<usize>() + self.variant.weight()
    }
}

/// The stored headers as a 304 with the headers `update` leaves them.
pub(crate) fn updated_headers(stored: &HeaderMap, update: &HeaderMap) -> HeaderMap {
    let mut headers = stored.clone();
    // The age starts again, even if the 304 has neither field.
    headers.remove(header::AGE);
    headers.remove(header::DATE);
    let mut update = fields::end_to_end(update);
    for name in TIED_TO_BODY {
        update.remove(name);
    }
    // Middleware that sees no body in a 304 leaves its own field out of `Vary`, as compression
    // does. The stored body still depends on that field, so `Vary` only ever grows.
    for name in fields::tokens(&update, header::VARY) {
        let is_known = fields::tokens(&headers, header::VARY).any(|n| n.eq_ignore_ascii_case(name));
        if !is_known && let Ok(name) = HeaderValue::from_bytes(name) {
            headers.append(header::VARY, name);
        }
    }
    update.remove(header::VARY);
    // Each name in `update` replaces all of its old lines with all of its new ones.
    headers.extend(update);
    headers
}
