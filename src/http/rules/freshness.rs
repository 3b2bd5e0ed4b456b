//! How old a response is, and who may still use it (RFC 9111 §4.2, RFC 5861).

use std::time::{Duration, SystemTime, UNIX_EPOCH};

use http::StatusCode;
use http::header::{self, HeaderMap};

use super::directives::Directives;
use super::options::Options;
use super::{fields, status};

/// A heuristic lifetime is a tenth of the time since the last change, as RFC 9111 §4.2.2 suggests.
const HEURISTIC_DIVISOR: u32 = 10;

/// When a response was asked for and when it came.
pub(crate) struct Arrival {
    pub(crate) requested: Duration,
    pub(crate) received: Duration,
    /// `received` by the calendar, in whole seconds as `Date` has it.
    pub(super) date: SystemTime,
}

impl Arrival {
    pub(crate) fn new(requested: Duration, received: Duration) -> Self {
        let seconds = UNIX_EPOCH.elapsed().unwrap_or_default().as_secs();
        Self { requested, received, date: UNIX_EPOCH + Duration::from_secs(seconds) }
    }
}

/// The circumstances in which a response would be used without validation.
#[derive(Clone, Copy)]
pub(crate) enum Reuse {
    Normally,
    WhileRevalidating,
    OnError,
}

/// Times are those of the layer's clock. The calendar is read once, on arrival.
pub(crate) struct Freshness {
    lifetime: Duration,
    initial_age: Duration,
    received: Duration,
    pub(crate) may_be_served_stale: bool,
    stale_while_revalidate: Duration,
    stale_if_error: Duration,
}

impl Freshness {
    /// `None` if the response states no lifetime, and is given none.
    pub(super) fn of(
        status: StatusCode,
        headers: &HeaderMap,
        directives: &Directives,
        arrival: &Arrival,
        options: &Options,
    ) -> Option<Self> {
        let date = fields::date(headers, header::DATE).unwrap_or(arrival.date);
        let lifetime = stated_lifetime(headers, directives, date)
            .or_else(|| assumed_lifetime(status, headers, directives, date, options))?;

        let stated_age = fields::tokens(headers, header::AGE).next().and_then(fields::seconds);
        let delay = arrival.received.saturating_sub(arrival.requested);
        let apparent_age = arrival.date.duration_since(date).unwrap_or_default();
        let stale_if_error = directives.stale_if_error.or(options.default_stale_if_error);
        Some(Self {
            lifetime: if directives.no_cache { Duration::ZERO } else { lifetime },
            initial_age: apparent_age.max(stated_age.unwrap_or_default().saturating_add(delay)),
            received: arrival.received,
            may_be_served_stale: !(directives.no_cache
                || directives.must_revalidate
                || directives.proxy_revalidate
                || directives.s_maxage.is_some()),
            stale_while_revalidate: directives.stale_while_revalidate.unwrap_or_default(),
            stale_if_error: stale_if_error.unwrap_or_default(),
        })
    }

    pub(crate) fn age(&self, now: Duration) -> Duration {
        self.initial_age.saturating_add(now.saturating_sub(self.received))
    }

    /// Negative once stale.
    pub(crate) fn seconds_left(&self, now: Duration) -> i128 {
        i128::from(self.lifetime.as_secs()) - i128::from(self.age(now).as_secs())
    }

    pub(crate) fn is_fresh(&self, now: Duration) -> bool {
        self.age(now) < self.lifetime
    }

    /// Whether a request with these directives may be answered without validation.
    pub(super) fn allows(&self, reuse: Reuse, request: &Directives, now: Duration) -> bool {
        let age = self.age(now);
        let is_within = |grace| {
            age < self.lifetime || (self.may_be_served_stale && age - self.lifetime < grace)
        };
        let grace = match (reuse, request.stale_if_error) {
            // The client has said what it wants in an outage, which overrides its other limits.
            (Reuse::OnError, Some(grace)) => return is_within(grace),
            (Reuse::OnError, None) => self.stale_if_error,
            (Reuse::WhileRevalidating, _) => self.stale_while_revalidate,
            (Reuse::Normally, _) => Duration::ZERO,
        };
        // `max-stale` includes its bound.
        let asked = request.max_stale.map(|limit| limit.saturating_add(Duration::from_nanos(1)));
        !request.no_cache
            && request.max_age.is_none_or(|limit| age <= limit)
            && request.min_fresh.is_none_or(|margin| age.saturating_add(margin) <= self.lifetime)
            && is_within(asked.unwrap_or(grace))
    }
}

fn stated_lifetime(
    headers: &HeaderMap,
    directives: &Directives,
    date: SystemTime,
) -> Option<Duration> {
    let has_expires = headers.contains_key(header::EXPIRES) && !directives.is_targeted;
    // An invalid date, such as "0", is in the past.
    let expires = has_expires.then(|| {
        let expires = fields::date(headers, header::EXPIRES);
        expires.and_then(|expires| expires.duration_since(date).ok()).unwrap_or_default()
    });
    directives.s_maxage.or(directives.max_age).or(expires)
}

fn assumed_lifetime(
    status: StatusCode,
    headers: &HeaderMap,
    directives: &Directives,
    date: SystemTime,
    options: &Options,
) -> Option<Duration> {
    let is_cacheable_by_default = status::is_heuristically_cacheable(status);
    if !is_cacheable_by_default && !directives.public {
        return None;
    }
    if directives.no_cache {
        return Some(Duration::ZERO);
    }
    let heuristic = options.max_heuristic_lifetime.and_then(|max| {
        let unchanged_for = date.duration_since(fields::date(headers, header::LAST_MODIFIED)?);
        Some(max.min(unchanged_for.ok()? / HEURISTIC_DIVISOR))
    });
    heuristic.or(options.default_lifetime.filter(|_| is_cacheable_by_default))
}
