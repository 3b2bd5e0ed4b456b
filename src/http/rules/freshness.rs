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
    /// By a request that waited for it.
    Collapsed,
    WhileRevalidating,
    OnError,
}

/// Times are those of the layer's clock. The calendar is read once, on arrival.
pub(crate) struct Freshness {
    lifetime: Duration,
    initial_age: Duration,
    /// How long the origin took to answer, which is part of the initial age.
    delay: Duration,
    pub(crate) received: Duration,
    forbids_stale: bool,
    /// Whether the origin has said that it may be used without validation, at any age.
    pub(super) is_meant_for_reuse: bool,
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
        let stated = stated_lifetime(headers, directives, date);
        let lifetime =
            stated.or_else(|| assumed_lifetime(status, headers, directives, date, options))?;
        let lifetime = if directives.no_cache { Duration::ZERO } else { lifetime };

        let stated_age = fields::tokens(headers, header::AGE).next().and_then(fields::seconds);
        let delay = arrival.received.saturating_sub(arrival.requested);
        let apparent_age = arrival.date.duration_since(date).unwrap_or_default();
        let default_grace = options.default_stale_if_error.filter(|_| !lifetime.is_zero());
        let forbids_stale = directives.no_cache
            || directives.must_revalidate
            || directives.proxy_revalidate
            || (directives.s_maxage.is_some() && !options.s_maxage_allows_stale);
        let stated_grace = directives.stale_while_revalidate.max(directives.stale_if_error);
        let offers_stale = !forbids_stale && stated_grace > Some(Duration::ZERO);
        Some(Self {
            lifetime,
            initial_age: apparent_age.max(stated_age.unwrap_or_default().saturating_add(delay)),
            delay,
            received: arrival.received,
            forbids_stale,
            is_meant_for_reuse: stated.is_some() && (!lifetime.is_zero() || offers_stale),
            stale_while_revalidate: directives.stale_while_revalidate.unwrap_or_default(),
            stale_if_error: directives.stale_if_error.or(default_grace).unwrap_or_default(),
        })
    }

    /// Whether it may be served stale beyond what the origin has offered. A response with no
    /// lifetime may not: it is often one user's page, kept only to be validated.
    pub(crate) fn tolerates_stale(&self) -> bool {
        !self.forbids_stale && !self.lifetime.is_zero()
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
        let (age, offered) = match reuse {
            Reuse::Normally => (self.age(now), Duration::ZERO),
            // The waiter's own request would have aged as much on its way.
            Reuse::Collapsed => {
                (self.age(now).saturating_sub(self.delay), self.stale_while_revalidate)
            }
            Reuse::WhileRevalidating => (self.age(now), self.stale_while_revalidate),
            Reuse::OnError => (self.age(now), self.stale_if_error),
        };
        let is_within = |grace: Duration| {
            let grace = if self.tolerates_stale() { grace } else { grace.min(offered) };
            age < self.lifetime || (!self.forbids_stale && age - self.lifetime < grace)
        };
        // The client has said what it wants in an outage, which overrides its other limits.
        if let (Reuse::OnError, Some(grace)) = (reuse, request.stale_if_error) {
            return is_within(grace);
        }
        // `max-stale` includes its bound.
        let asked = request.max_stale.map(|limit| limit.saturating_add(Duration::from_nanos(1)));
        !request.no_cache
            && request.max_age.is_none_or(|limit| age <= limit)
            && request.min_fresh.is_none_or(|margin| age.saturating_add(margin) <= self.lifetime)
            && is_within(asked.unwrap_or(offered))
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
