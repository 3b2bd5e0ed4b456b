//! A fetch's right to change the store.

use std::sync::Arc;

use bytes::Bytes;
use http::{HeaderMap, StatusCode};

use super::Store;
use super::entry::{self, Stored};
use super::fetch::{Fetch, Outcome};
use super::hints::Lesson;
use crate::http::rules::{self, Arrival, Head, Lookup, Variant};

/// The right to store one fetch's response, which a purge revokes. Dropping it before
/// [`finish`](Self::finish) hands the fetch over to a waiter.
pub(crate) struct Lease {
    pub(crate) store: Arc<Store>,
    pub(crate) fetch: Arc<Fetch>,
    pub(super) serial: u64,
}

impl Lease {
    pub(crate) fn lookup(&self) -> &Lookup {
        &self.fetch.leader
    }

    /// The head of the response to this fetch, if that may be stored.
    pub(crate) fn storable(
        &self,
        status: StatusCode,
        headers: &HeaderMap,
        arrival: &Arrival,
    ) -> Option<Head> {
        let (lookup, options) = (self.lookup(), &self.store.settings.options);
        let present = || self.store.variants(&lookup.url);
        // A 404 where another kind of request has just been given a page may be due to this one's
        // headers. It removes the page, but the next request finds out what is true for others.
        let contradicts = |old: &Arc<Stored>| {
            old.head.status.is_success()
                && old.head.freshness.is_fresh(arrival.received)
                && old.head.matches(lookup)
                && old.kind != lookup.kind()
        };
        if entry::would_hide_page(status, present)
            || (rules::is_gone(status) && present().iter().any(contradicts))
        {
            return None;
        }
        Head::if_storable(lookup, status, headers, arrival, options)
    }

    /// Gives a whole response to the waiters and the store. Returns whether it was stored.
    pub(crate) fn complete(&self, head: &Arc<Head>, body: Bytes) -> bool {
        let stored =
            Arc::new(Stored::new(Arc::clone(head), body, self.serial, self.lookup().kind()));
        if head.is_worth_waiting_for() {
            self.clear_hint();
        }
        let is_stored = self.try_store(&stored);
        if !is_stored && !rules::is_failure(head.status) {
            self.remove_superseded(head.speaks_for_all());
        }
        self.finish(Outcome::Whole(stored));
        is_stored
    }

    /// Fails if the lease is revoked, a later request has stored a response, or the cache declines.
    fn try_store(&self, stored: &Arc<Stored>) -> bool {
        let (store, head, url) = (&self.store, &stored.head, &self.lookup().url);
        let fits = |variants: &[Arc<Stored>]| {
            variants.len() <= store.settings.max_variants
                && entry::weight(url, variants) <= store.settings.capacity
        };
        let (now, _shard) = (store.now(), store.lock_in_flight(url));
        let present = store.variants(url);
        let (replaced, others): (Vec<_>, Vec<_>) =
            present.iter().cloned().partition(|old| self.supersedes(old, head.speaks_for_all()));
        if !fits(std::slice::from_ref(stored))
            || !self.fetch.may_store(head)
            || entry::would_hide_page(head.status, || Arc::clone(&present))
            || replaced.iter().any(|old| old.serial > self.serial)
        {
            return false;
        }
        // Responses that suit this request but were fetched with another spelling are kept. The
        // origin has just answered, so they must no longer be served as if it were down.
        others
            .iter()
            .filter(|old| old.head.matches(self.lookup()))
            .for_each(|old| old.note_recovery());
        let inherited_uses = replaced.iter().map(|old| old.usage.recent_uses(now)).max();
        stored.usage.set(inherited_uses.unwrap_or(0), now);
        let variants = entry::with_newcomer(Arc::clone(stored), &others, fits, now);
        let displaced = others.len() + 1 - variants.len();
        store.set_variants(url, variants);
        let is_admitted = store.responses.contains_key(url);
        if is_admitted {
            store.counters.count_evictions(displaced);
        } else {
            // A declined write removes the URL's whole entry, which had earned its own room.
            store.set_variants(url, others);
        }
        is_admitted
    }

    /// Whether the origin's answer to this request shows that `old` is out of date. An answer that
    /// this client's headers or spelling may have drawn says nothing of other clients' pages.
    fn supersedes(&self, old: &Stored, speaks_for_all: bool) -> bool {
        let (lookup, variant) = (self.lookup(), &old.head.variant);
        let is_alike = || !lookup.has_credentials() && old.kind == lookup.kind();
        let is_own = || {
            variant.spelling == lookup.spelling && (variant.depends_on_credentials() || is_alike())
        };
        variant.matches_as_sent(lookup) && (speaks_for_all || is_own())
    }

    /// Removes what an answer that is not stored has shown to be out of date.
    pub(crate) fn remove_superseded(&self, speaks_for_all: bool) {
        self.remove_where(|old| old.serial < self.serial && self.supersedes(old, speaks_for_all));
    }

    pub(crate) fn remove(&self, stored: &Stored) {
        self.remove_where(|other| other.serial == stored.serial);
    }

    /// Takes back a response whose body went on after it had seemed complete.
    pub(crate) fn remove_own(&self) {
        self.remove_where(|other| other.serial == self.serial);
    }

    fn remove_where(&self, goes: impl Fn(&Stored) -> bool) {
        let url = &self.lookup().url;
        let _shard = self.store.lock_in_flight(url);
        self.store.remove_variants(url, goes);
    }

    pub(crate) fn hint(&self, lesson: Lesson, variant: Variant) {
        self.store.hint(self.lookup(), lesson, variant);
    }

    pub(crate) fn clear_hint(&self) {
        self.store.hints.clear(self.lookup());
    }

    /// Notes that the origin has failed this fetch, with this status if it gave one.
    pub(crate) fn note_failure(&self, status: Option<StatusCode>) {
        self.fetch.count_failure(&self.store);
        self.store.note_failure(self.lookup(), status);
    }

    /// Takes no more waiters, and tells those that there are.
    pub(crate) fn finish(&self, outcome: Outcome) {
        if self.fetch.terms.leads
            && let Some(in_flight) =
                self.store.lock_in_flight(&self.lookup().url).get_mut(&self.lookup().url)
        {
            in_flight.open.retain(|other| !Arc::ptr_eq(other, &self.fetch));
        }
        self.fetch.decide(outcome);
    }
}

impl Drop for Lease {
    fn drop(&mut self) {
        let url = &self.lookup().url;
        let mut shard = self.store.lock_in_flight(url);
        if let Some(in_flight) = shard.get_mut(url) {
            in_flight.open.retain(|other| !Arc::ptr_eq(other, &self.fetch));
            in_flight.fetches.remove(&self.serial);
            if in_flight.fetches.is_empty() {
                shard.remove(url);
            }
        }
        // A burst of misses must not leave its table behind.
        let room = 4 * shard.len() + 16;
        if shard.capacity() > 2 * room {
            shard.shrink_to(room);
        }
        drop(shard);
        self.fetch.decide(Outcome::Abandoned);
    }
}
