//! Deciding who goes to the origin, who waits, and what the origin is asked.

use std::collections::BTreeMap;
use std::sync::Arc;

use super::Store;
use super::entry::{self, Found, Stored};
use super::fetch::{Fetch, Terms};
use super::hints::{Hint, Lesson};
use super::lease::Lease;
use super::wait::Wait;
use crate::http::cache_status::Reason;
use crate::http::rules::{ByteRange, Head, Lookup};

/// A miss compares itself with each open fetch of its URL. Past this many, the oldest is closed.
const MAX_OPEN_FETCHES: usize = 256;

/// The fetches of one URL. It exists only while there are any.
#[derive(Default)]
pub(super) struct InFlight {
    /// By the serial of their lease.
    pub(super) fetches: BTreeMap<u64, Arc<Fetch>>,
    /// Those that take waiters, oldest first.
    pub(super) open: Vec<Arc<Fetch>>,
}

/// Whose response a request that missed is prepared to wait for.
pub(crate) enum Company {
    Anyone,
    /// Those who agree with it on what this response, which did not suit it, depends on.
    SameVariant(Arc<Head>),
    /// Those of its own [kind](Lookup::kind), after a wait that gave nothing to share.
    SameKind,
    Nobody,
}

/// What a request that missed does next.
pub(crate) enum Plan {
    /// A response has been stored since.
    Hit(Arc<Stored>),
    /// As [`Found::Bypass`].
    Bypass,
    Wait(Wait, Reason),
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
}

impl Store {
    /// Joins a fetch in flight whose response may suit the request, or else starts a new one.
    pub(crate) fn plan(self: &Arc<Self>, lookup: &Arc<Lookup>, company: &Company) -> Plan {
        let (now, any_hint) = (self.now(), self.hints.get(lookup));
        let mut shard = self.lock_in_flight(&lookup.url);
        let variants = self.variants(&lookup.url);
        let miss = match entry::select(&variants, lookup, now) {
            Found::Hit(stored) => return Plan::Hit(stored),
            Found::Bypass => return Plan::Bypass,
            Found::Miss(miss) => miss,
        };
        let outdated = miss.outdated.as_deref();
        let hint = any_hint.as_ref().filter(|hint| hint.holds_for(lookup, outdated));
        let validates = outdated.is_some_and(|old| old.head.validators.exist());
        // A part is cut only from a whole body, so it is worth waiting only for a revalidation.
        let may_collapse =
            !hint.is_some_and(Hint::discourages_waiting) && (validates || !lookup.is_partial());
        let is_regrouping = matches!(company, Company::SameKind);
        // After one client's conditions have got a bare 304, the next fetch is for the whole page.
        let wants_whole = hint.map_or(is_regrouping, |hint| hint.lesson == Lesson::NotModified);
        let drops_conditions =
            !lookup.is_head && (validates || (lookup.is_conditional() && wants_whole));
        let is_conditional = lookup.is_conditional() && !drops_conditions;

        // The best guess at what the next response will vary on.
        let pattern = match (company, outdated, &any_hint) {
            (Company::SameVariant(head), ..) => Some(&head.variant),
            (_, Some(stored), _) => Some(&stored.head.variant),
            (.., Some(hint)) => Some(&*hint.variant),
            _ => variants.first().map(|stored| &stored.head.variant),
        };
        // Once a fetch has its headers, they decide. Until then, the two requests are compared.
        let may_suit = |fetch: &&Arc<Fetch>| match (fetch.head(), &fetch.leader) {
            (Some(head), _) => !lookup.is_partial() && head.suits_waiter(lookup, now),
            (None, leader) => {
                leader.view == lookup.view
                    && (lookup.is_head || !leader.is_head)
                    && leader.is_authorized == lookup.is_authorized
                    && (is_conditional || !fetch.terms.is_conditional)
                    && pattern.is_none_or(|variant| variant.groups(leader, lookup))
                    && (!(is_regrouping || fetch.terms.is_likely_private)
                        || leader.kind() == lookup.kind())
            }
        };
        let in_flight = shard.entry(lookup.url.clone()).or_default();
        in_flight.open.retain(|fetch| fetch.stays_open(now, self.settings.max_wait));
        let may_wait = !matches!(company, Company::Nobody) && !lookup.directives.no_cache;
        let leads = match in_flight.open.iter().find(may_suit) {
            Some(fetch) if may_collapse && may_wait => {
                return Plan::Wait(
                    Wait::new(Arc::clone(fetch), Arc::clone(lookup), now),
                    miss.reason,
                );
            }
            Some(_) => false,
            None => may_collapse,
        };

        let is_likely_private = any_hint.as_ref().is_some_and(Hint::discourages_waiting);
        let terms = Terms { leads, is_conditional, is_likely_private };
        let fetch = Arc::new(Fetch::new(Arc::clone(lookup), terms, now));
        let serial = self.new_serial();
        in_flight.fetches.insert(serial, Arc::clone(&fetch));
        in_flight.open.extend(leads.then(|| Arc::clone(&fetch)));
        if in_flight.open.len() > MAX_OPEN_FETCHES {
            in_flight.open.remove(0);
        }
        let drops_range = lookup.range == Some(ByteRange::WHOLE)
            && !lookup.risks_losing_range()
            && !hint.is_some_and(|hint| hint.discourages_fill(now));
        Plan::Fetch(
            Lease { store: Arc::clone(self), fetch, serial },
            OriginRequest {
                reason: miss.reason,
                outdated: miss.outdated,
                drops_conditions,
                drops_range,
            },
        )
    }

    /// Whether the last request like this one got an answer that could not replace `stale`.
    pub(crate) fn expects_own_answer(&self, lookup: &Lookup, stale: &Stored) -> bool {
        let hint = self.hints.get(lookup).filter(|hint| hint.holds_for(lookup, Some(stale)));
        hint.is_some_and(|hint| hint.discourages_waiting())
    }
}
