//! Deciding who goes to the origin, who waits, and what the origin is asked.

use std::sync::Arc;

use super::Store;
use super::entry::{self, Found, Stored};
use super::fetch::Fetch;
use super::hints::Hint;
use super::lease::Lease;
use crate::http::cache_status::Reason;
use crate::http::rules::{ByteRange, Lookup, Variant};

/// What a request that missed does next.
pub(crate) enum Plan {
    /// A response has been stored since.
    Hit(Arc<Stored>),
    /// As [`Found::Bypass`].
    Bypass,
    Wait(Arc<Fetch>, Reason),
    Fetch(Lease, OriginRequest),
}

/// Why the origin is asked, and how the request differs from the client's.
pub(crate) struct OriginRequest {
    pub(crate) reason: Reason,
    /// The stored response that the answer will renew or replace.
    pub(crate) outdated: Option<Arc<Stored>>,
    /// The client's conditions could get a 304 that is of no use to the store.
    pub(crate) drops_conditions: bool,
    /// `bytes=0-` is sent as a plain `GET`, since a 206 need not have the headers of a 200.
    pub(crate) drops_range: bool,
}

impl OriginRequest {
    /// The outdated response, if the origin can be asked whether it still holds.
    pub(crate) fn to_validate(&self) -> Option<&Arc<Stored>> {
        self.outdated.as_ref().filter(|stored| stored.head.validators.exist())
    }

    pub(crate) fn differs_from_clients(&self) -> bool {
        self.drops_conditions || self.drops_range
    }
}

impl Store {
    /// `earlier` is a response to this URL that the request has seen and could not use.
    pub(crate) fn plan(
        self: &Arc<Self>,
        lookup: &Arc<Lookup>,
        earlier: Option<&Variant>,
        may_wait: bool,
    ) -> Plan {
        let (now, hint) = (self.now(), self.hints.get(lookup));
        let mut shard = self.lock_in_flight(&lookup.url);
        let variants = self.variants(&lookup.url);
        let miss = match entry::select(&variants, lookup, now) {
            Found::Hit(stored) => return Plan::Hit(stored),
            Found::Bypass => return Plan::Bypass,
            Found::Miss(miss) => miss,
        };
        let validates = miss.outdated.as_ref().is_some_and(|old| old.head.validators.exist());
        let request = OriginRequest {
            reason: miss.reason,
            outdated: miss.outdated,
            drops_conditions: validates
                || (lookup.is_conditional() && matches!(hint, Some(Hint::NotModified))),
            drops_range: lookup.range == Some(ByteRange::WHOLE)
                && !hint.is_some_and(|hint| hint.discourages_fill(now)),
        };
        // A part is cut only from the store, so it is worth waiting only for a revalidation.
        let may_collapse =
            !matches!(hint, Some(Hint::Uncacheable { .. })) && (validates || !lookup.is_partial());
        // A 304 to the client's own conditions would give the waiters nothing.
        let may_lead = may_collapse && (request.drops_conditions || !lookup.is_conditional());

        let in_flight = shard.entry(lookup.url.clone()).or_default();
        in_flight.close_overdue(now, self.settings.max_wait);
        let earlier = earlier.or(variants.first().map(|stored| &stored.head.variant));
        let leads = match in_flight.fetch_for(lookup, earlier) {
            Some(fetch) if may_collapse && may_wait && !lookup.directives.no_cache => {
                return Plan::Wait(fetch, request.reason);
            }
            Some(_) => false,
            None => may_lead && in_flight.joinable.len() < self.settings.max_variants,
        };
        let fetch = leads.then(|| Arc::new(Fetch::new(Arc::clone(lookup), now)));
        Plan::Fetch(Lease::grant(self, in_flight, lookup, fetch), request)
    }
}
