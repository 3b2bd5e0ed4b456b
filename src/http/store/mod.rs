//! What the services of one layer share: the stored responses, and the requests in flight.

mod entry;
mod flight;
mod ticket;

use std::collections::HashMap;
use std::hash::{BuildHasher, RandomState};
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};
use std::time::Duration;

use parking_lot::{Mutex, MutexGuard};

use self::entry::Variants;
pub(super) use self::entry::{Found, Miss, Stored};
pub(super) use self::flight::Outcome;
use self::flight::Traffic;
pub(super) use self::ticket::{Admission, Pending, Ticket};
use super::rules::{Lookup, Url};
use crate::{Clock, ShardedLfu};

/// Only misses and invalidations take these locks, and briefly.
const TRAFFIC_SHARDS: usize = 32;

/// Forgetting an unshareable URL only makes its next simultaneous requests wait once more.
const UNSHAREABLE_URLS: usize = 4096;

pub(super) struct Settings {
    pub(super) capacity: usize,
    pub(super) max_body_size: usize,
    pub(super) max_variants: usize,
    pub(super) default_lifetime: Option<Duration>,
    pub(super) clock: Box<dyn Clock>,
}

#[derive(Default)]
pub(super) struct Counters {
    pub(super) hits: AtomicU64,
    pub(super) misses: AtomicU64,
    pub(super) coalesced: AtomicU64,
    pub(super) revalidated: AtomicU64,
    pub(super) bypassed: AtomicU64,
}

pub(super) fn count(counter: &AtomicU64) {
    counter.fetch_add(1, Ordering::Relaxed);
}

pub(super) struct Store {
    pub(super) settings: Settings,
    pub(super) counters: Counters,
    /// A URL's entry is written only under its `traffic` lock, which orders stores and purges.
    responses: ShardedLfu<Url, Variants>,
    traffic: [Mutex<HashMap<Url, Traffic>>; TRAFFIC_SHARDS],
    /// Fingerprints of requests whose last response was no use to others, so that none waits.
    unshareable: ShardedLfu<u64, ()>,
    next_serial: AtomicU64,
    hasher: RandomState,
}

impl Store {
    pub(super) fn new(settings: Settings) -> Self {
        let weigh = |url: &Url, variants: &Variants| entry::weight(url, variants);
        Self {
            responses: ShardedLfu::builder(settings.capacity)
                .weigher(weigh)
                .admission(crate::Admission::Earned)
                .build(),
            settings,
            counters: Counters::default(),
            traffic: Default::default(),
            unshareable: ShardedLfu::new(UNSHAREABLE_URLS),
            next_serial: AtomicU64::new(0),
            hasher: RandomState::new(),
        }
    }

    pub(super) fn now(&self) -> Duration {
        self.settings.clock.now()
    }

    pub(super) fn urls(&self) -> usize {
        self.responses.len()
    }

    pub(super) fn bytes(&self) -> usize {
        self.responses.weight()
    }

    /// Looks for a response, and counts a use of the URL.
    pub(super) fn find(&self, lookup: &Lookup, now: Duration) -> Found {
        let found = self.responses.read(&lookup.url, |all| entry::select(all, lookup, now));
        found.unwrap_or_else(|| entry::select(&[], lookup, now))
    }

    /// Removes a URL's responses, and keeps those in flight from being stored or joined.
    pub(super) fn invalidate(&self, url: &Url) {
        let mut shard = self.lock_traffic(url);
        if let Some(traffic) = shard.get_mut(url) {
            traffic.invalidate(self.new_serial());
        }
        self.responses.remove(url);
    }

    pub(super) fn invalidate_where(&self, matches: impl Fn(&Url) -> bool) {
        // Flights first, so that whatever lands before its turn is swept below. All locks stay
        // held, or a new flight could revalidate a response that is about to go, and restore it.
        let mut shards: Vec<_> = self.traffic.iter().map(Mutex::lock).collect();
        let in_flight = shards.iter_mut().flat_map(|shard| shard.iter_mut());
        for (_, traffic) in in_flight.filter(|(url, _)| matches(url)) {
            traffic.invalidate(self.new_serial());
        }
        self.responses.retain(|url, _| !matches(url));
    }

    fn lock_traffic(&self, url: &Url) -> MutexGuard<'_, HashMap<Url, Traffic>> {
        self.traffic[self.hasher.hash_one(url) as usize % TRAFFIC_SHARDS].lock()
    }

    /// Taken under a URL's lock, serials order its requests and invalidations.
    fn new_serial(&self) -> u64 {
        self.next_serial.fetch_add(1, Ordering::Relaxed)
    }

    fn fingerprint(&self, lookup: &Lookup) -> u64 {
        self.hasher.hash_one((&lookup.url, &lookup.view, lookup.is_authorized))
    }

    fn variants(&self, url: &Url) -> Variants {
        self.responses.peek(url).unwrap_or_else(|| Arc::new([]))
    }
}
