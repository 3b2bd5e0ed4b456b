//! How old a response is, and who may still use it (RFC 9111 §4.2).

use std::time::{Duration, SystemTime, UNIX_EPOCH};

use http::header::{self, HeaderMap};

use super::directives::Directives;
use super::fields;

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

/// Times are those of the layer's clock. The calendar is read once, on arrival.
pub(crate) struct Freshness {
    lifetime: Duration,
    initial_age: Duration,
    received: Duration,
    may_be_served_stale: bool,
}

impl Freshness {
    /// `None` if the response states no lifetime and there is no `fallback`.
    pub(super) fn of(
        headers: &HeaderMap,
        directives: &Directives,
        arrival: &Arrival,
        fallback: Option<Duration>,
    ) -> Option<Self> {
        let date = fields::date(headers, header::DATE).unwrap_or(arrival.date);
        // An invalid date, such as "0", is in the past.
        let expires = headers.contains_key(header::EXPIRES).then(|| {
            let expires = fields::date(headers, header::EXPIRES);
            expires.and_then(|expires| expires.duration_since(date).ok()).unwrap_or_default()
        });
        let lifetime = directives.s_maxage.or(directives.max_age).or(expires).or(fallback)?;

        let stated_age = fields::tokens(headers, header::AGE).next().and_then(fields::seconds);
        let delay = arrival.received.saturating_sub(arrival.requested);
        let apparent_age = arrival.date.duration_since(date).unwrap_or_default();
        Some(Self {
            lifetime: if directives.no_cache { Duration::ZERO } else { lifetime },
            initial_age: apparent_age.max(stated_age.unwrap_or_default().saturating_add(delay)),
            received: arrival.received,
            may_be_served_stale: !(directives.no_cache
                || directives.must_revalidate
                || directives.proxy_revalidate
                || directives.s_maxage.is_some()),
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
    pub(crate) fn satisfies(&self, request: &Directives, now: Duration) -> bool {
        let age = self.age(now);
        let tolerated = |limit| self.may_be_served_stale && age - self.lifetime <= limit;
        !request.no_cache
            && request.max_age.is_none_or(|limit| age <= limit)
            && request.min_fresh.is_none_or(|margin| age.saturating_add(margin) <= self.lifetime)
            && (age < self.lifetime || request.max_stale.is_some_and(tolerated))
    }
}
