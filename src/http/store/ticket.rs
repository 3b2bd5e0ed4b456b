//! Deciding who goes to the origin, and whether what comes back may be stored.

use std::sync::Arc;
use std::time::Duration;

use bytes::Bytes;

use super::Store;
use super::entry::{self, Found, Miss, Stored};
use super::flight::{Flight, Outcome};
use crate::http::body::Destination;
use crate::http::cache_status::Reason;
use crate::http::rules::{Head, Lookup, Variant};

/// What a request that missed does next.
pub(crate) enum Admission {
    /// A response has been stored since.
    Hit(Arc<Stored>),
    Wait(Arc<Flight>, Reason),
    Fetch(Ticket, Miss),
}

impl Store {
    /// `earlier` is a response to this URL that the request has seen and could not use.
    pub(crate) fn admit(
        self: &Arc<Self>,
        lookup: &Arc<Lookup>,
        earlier: Option<&Variant>,
        may_wait: bool,
    ) -> Admission {
        let now = self.now();
        let is_shareable = self.unshareable.get(&self.fingerprint(lookup)).is_none();
        let mut shard = self.lock_traffic(&lookup.url);
        let variants = self.variants(&lookup.url);
        let miss = match entry::select(&variants, lookup, now) {
            Found::Hit(stored) => return Admission::Hit(stored),
            Found::Miss(miss) => miss,
        };

        let traffic = shard.entry(lookup.url.clone()).or_default();
        let earlier = earlier.or(variants.first().map(|stored| &stored.head.variant));
        let leads = match traffic.flight_for(lookup, earlier, now) {
            Some(flight) if is_shareable && may_wait && !lookup.directives.no_cache => {
                return Admission::Wait(flight, miss.reason);
            }
            Some(_) => false,
            // A 304 to the client's own conditions would give the waiters nothing.
            None if lookup.is_conditional() && miss.to_validate().is_none() => false,
            None => is_shareable && traffic.boarding.len() < self.settings.max_variants,
        };
        let flight = leads.then(|| Arc::new(Flight::new(Arc::clone(lookup), now)));
        traffic.boarding.extend(flight.clone());
        traffic.tickets += 1;
        let ticket = Ticket {
            store: Arc::clone(self),
            lookup: Arc::clone(lookup),
            serial: self.new_serial(),
            flight,
        };
        Admission::Fetch(ticket, miss)
    }
}

impl Miss {
    /// The outdated response, if the origin can be asked whether it still holds.
    pub(crate) fn to_validate(&self) -> Option<&Arc<Stored>> {
        self.outdated.as_ref().filter(|stored| stored.head.validators.exist())
    }
}

/// One request's right to store its response, which an invalidation of the URL takes away.
pub(crate) struct Ticket {
    store: Arc<Store>,
    lookup: Arc<Lookup>,
    serial: u64,
    /// Present if others may wait for this request.
    flight: Option<Arc<Flight>>,
}

impl Ticket {
    pub(crate) fn flight(&self) -> Option<Arc<Flight>> {
        self.flight.clone()
    }

    /// Stores a response, unless its URL was invalidated or a later request has stored one.
    pub(crate) fn store(&self, head: &Arc<Head>, body: Bytes, now: Duration) -> bool {
        let stored = Arc::new(Stored::new(Arc::clone(head), body, self.serial));
        let (settings, url) = (&self.store.settings, &self.lookup.url);
        let fits = |variants: &[Arc<Stored>]| {
            variants.len() <= settings.max_variants
                && entry::weight(url, variants) <= settings.capacity
        };
        if !fits(std::slice::from_ref(&stored)) {
            self.mark_unshareable();
            return false;
        }
        if head.freshness.is_fresh(now) {
            self.store.unshareable.remove(&self.store.fingerprint(&self.lookup));
        } else {
            self.mark_unshareable();
        }

        let shard = self.store.lock_traffic(url);
        let present = self.store.variants(url);
        let (rivals, others): (Vec<_>, Vec<_>) = present.iter().cloned().partition(|other| {
            other.head.variant == head.variant || other.head.matches(&self.lookup)
        });
        if self.serial < shard[url].valid_from || rivals.iter().any(|r| r.serial > self.serial) {
            return false;
        }
        let mut variants = others;
        variants.insert(0, stored);
        while !fits(&variants) {
            variants.pop();
        }
        self.store.responses.insert(url.clone(), variants.into());
        true
    }

    /// Removes a stored response that the origin no longer stands by.
    pub(crate) fn remove(&self, stored: &Stored) {
        self.remove_serial(stored.serial);
    }

    /// Spares later requests for this URL the wait for a response that they could not use.
    pub(crate) fn mark_unshareable(&self) {
        self.store.unshareable.insert(self.store.fingerprint(&self.lookup), ());
    }

    /// Takes no more waiters, and sends those that there are to the store or the origin.
    pub(crate) fn finish(&self) {
        self.end_flight(Outcome::Finished);
    }

    fn end_flight(&self, outcome: Outcome) {
        let Some(flight) = &self.flight else { return };
        if let Some(traffic) = self.store.lock_traffic(&self.lookup.url).get_mut(&self.lookup.url) {
            traffic.boarding.retain(|other| !Arc::ptr_eq(other, flight));
        }
        flight.decide(outcome);
    }

    fn remove_serial(&self, serial: u64) {
        let url = &self.lookup.url;
        let _shard = self.store.lock_traffic(url);
        let present = self.store.variants(url);
        let kept: Vec<_> = present.iter().filter(|other| other.serial != serial).cloned().collect();
        if kept.is_empty() {
            self.store.responses.remove(url);
        } else if kept.len() < present.len() {
            self.store.responses.insert(url.clone(), kept.into());
        }
    }
}

impl Drop for Ticket {
    fn drop(&mut self) {
        self.end_flight(Outcome::Abandoned);
        let mut shard = self.store.lock_traffic(&self.lookup.url);
        if let Some(traffic) = shard.get_mut(&self.lookup.url) {
            traffic.tickets -= 1;
            if traffic.tickets == 0 {
                shard.remove(&self.lookup.url);
            }
        }
    }
}

/// A response that waits for its body.
pub(crate) struct Pending {
    pub(crate) ticket: Ticket,
    pub(crate) head: Arc<Head>,
}

impl Destination for Pending {
    fn complete(&self, body: Bytes) -> bool {
        let stored = self.ticket.store(&self.head, body, self.ticket.store.now());
        self.ticket.finish();
        stored
    }

    fn reject(&self, will_recur: bool) {
        if will_recur {
            self.ticket.mark_unshareable();
        }
        self.ticket.remove_serial(self.ticket.serial);
        self.ticket.finish();
    }
}
