//! A fetch's right to change the store.

use std::sync::Arc;

use bytes::Bytes;
use http::{HeaderMap, StatusCode};

use super::entry::{self, Stored};
use super::fetch::{Fetch, InFlight, Outcome};
use super::hints::Hint;
use super::{Settings, Store};
use crate::http::body::Destination;
use crate::http::rules::{Arrival, Head, Lookup};

/// Invalidating the URL revokes it. Dropping it before [`finish`](Self::finish) hands the fetch
/// over to a waiter.
pub(crate) struct Lease {
    store: Arc<Store>,
    lookup: Arc<Lookup>,
    serial: u64,
    /// Present if others may wait for this request.
    fetch: Option<Arc<Fetch>>,
}

impl Lease {
    pub(super) fn grant(
        store: &Arc<Store>,
        in_flight: &mut InFlight,
        lookup: &Arc<Lookup>,
        fetch: Option<Arc<Fetch>>,
    ) -> Self {
        in_flight.joinable.extend(fetch.clone());
        in_flight.leases += 1;
        let serial = store.new_serial();
        Self { store: Arc::clone(store), lookup: Arc::clone(lookup), serial, fetch }
    }

    pub(crate) fn fetch(&self) -> Option<Arc<Fetch>> {
        self.fetch.clone()
    }

    pub(crate) fn settings(&self) -> &Settings {
        &self.store.settings
    }

    /// The head of the response to this fetch, if that may be stored.
    pub(crate) fn storable(
        &self,
        status: StatusCode,
        headers: &HeaderMap,
        arrival: &Arrival,
    ) -> Option<Head> {
        Head::if_storable(&self.lookup, status, headers, arrival, &self.settings().options)
    }

    /// Stores a response, unless the lease is revoked, a later request has stored one, or the
    /// cache declines it.
    pub(crate) fn store(&self, head: &Arc<Head>, body: Bytes) -> bool {
        let stored = Arc::new(Stored::new(Arc::clone(head), body, self.serial));
        let (settings, url, now) = (self.settings(), &self.lookup.url, self.store.now());
        let fits = |variants: &[Arc<Stored>]| {
            variants.len() <= settings.max_variants
                && entry::weight(url, variants) <= settings.capacity
        };
        if !fits(std::slice::from_ref(&stored)) {
            self.hint_uncacheable();
            return false;
        }
        if head.freshness.is_fresh(now) {
            self.store.hints.clear(&self.lookup);
        } else {
            self.hint_uncacheable();
        }

        let shard = self.store.lock_in_flight(url);
        let present = self.store.variants(url);
        let (replaced, others): (Vec<_>, Vec<_>) = present.iter().cloned().partition(|other| {
            other.head.variant == head.variant || other.head.matches(&self.lookup)
        });
        if self.serial < shard[url].valid_from || replaced.iter().any(|r| r.serial > self.serial) {
            return false;
        }
        let inherited_uses = replaced.iter().map(|old| old.usage.recent_uses(now)).max();
        stored.usage.set(inherited_uses.unwrap_or(0), now);
        let variants = entry::with_newcomer(stored, &others, fits, now);
        self.store.set_variants(url, variants);
        let is_admitted = self.store.responses.contains_key(url);
        if !is_admitted {
            // A declined write removes the URL's whole entry, which had earned its own room.
            self.store.set_variants(url, others);
        }
        is_admitted
    }

    /// Removes a stored response that the origin no longer stands by.
    pub(crate) fn remove(&self, stored: &Stored) {
        self.remove_serial(stored.serial);
    }

    pub(crate) fn hint_uncacheable(&self) {
        self.store.hints.set(&self.lookup, Hint::Uncacheable { since: self.store.now() });
    }

    pub(crate) fn hint_not_modified(&self) {
        let (hints, now) = (&self.store.hints, self.store.now());
        if !hints.get(&self.lookup).is_some_and(|hint| hint.discourages_fill(now)) {
            hints.set(&self.lookup, Hint::NotModified);
        }
    }

    /// Takes no more waiters, and sends those that there are to the store or the origin.
    pub(crate) fn finish(&self) {
        self.end_fetch(Outcome::Finished);
    }

    fn end_fetch(&self, outcome: Outcome) {
        let Some(fetch) = &self.fetch else { return };
        let url = &self.lookup.url;
        if let Some(in_flight) = self.store.lock_in_flight(url).get_mut(url) {
            in_flight.joinable.retain(|other| !Arc::ptr_eq(other, fetch));
        }
        fetch.decide(outcome);
    }

    fn remove_serial(&self, serial: u64) {
        let url = &self.lookup.url;
        let _shard = self.store.lock_in_flight(url);
        let present = self.store.variants(url);
        let kept: Vec<_> = present.iter().filter(|other| other.serial != serial).cloned().collect();
        if kept.len() < present.len() {
            self.store.set_variants(url, kept);
        }
    }
}

impl Drop for Lease {
    fn drop(&mut self) {
        self.end_fetch(Outcome::Abandoned);
        let mut shard = self.store.lock_in_flight(&self.lookup.url);
        if let Some(in_flight) = shard.get_mut(&self.lookup.url) {
            in_flight.leases -= 1;
            if in_flight.leases == 0 {
                shard.remove(&self.lookup.url);
            }
        }
    }
}

/// A response that waits for its body.
pub(crate) struct Pending {
    pub(crate) lease: Lease,
    pub(crate) head: Arc<Head>,
    pub(crate) outdated: Option<Arc<Stored>>,
}

impl Pending {
    fn remove_outdated(&self) {
        self.outdated.as_deref().inspect(|outdated| self.lease.remove(outdated));
    }
}

impl Destination for Pending {
    fn complete(&self, body: Bytes) -> bool {
        let is_stored = self.lease.store(&self.head, body);
        if !is_stored {
            self.remove_outdated();
        }
        self.lease.finish();
        is_stored
    }

    fn reject(&self, will_recur: bool) {
        if will_recur {
            self.lease.hint_uncacheable();
            self.remove_outdated();
        }
        self.lease.remove_serial(self.lease.serial);
        self.lease.finish();
    }
}
