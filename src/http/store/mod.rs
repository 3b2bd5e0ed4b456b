//! What the services of one layer share: the stored responses, and the requests in flight.

mod backoff;
mod entry;
mod fetch;
mod hints;
mod lease;
mod plan;
mod usage;

use std::collections::HashMap;
use std::hash::{BuildHasher, RandomState};
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, AtomicUsize, Ordering};
use std::time::Duration;

pub(super) use self::backoff::Attempt;
use self::entry::Variants;
pub(super) use self::entry::{Found, Miss, Stored};
use self::fetch::InFlight;
pub(super) use self::fetch::Outcome;
use self::hints::Hints;
pub(super) use self::lease::{Lease, Pending};
pub(super) use self::plan::{OriginRequest, Plan};
use super::rules::{Lookup, Options, Reuse, Url};
use super::runtime::Runtime;
use crate::sync::{Mutex, MutexGuard};
use crate::{Admission, Clock, ShardedLfu};

/// Only misses and invalidations take these locks, and briefly.
const IN_FLIGHT_SHARDS: usize = if IS_MODELLED { 1 } else { 32 };

/// loom replays each run, so a random hash must not choose which lock is taken.
const IS_MODELLED: bool = cfg!(sharded_lfu_loom);

pub(super) struct Settings {
    pub(super) capacity: usize,
    pub(super) max_body_size: usize,
    pub(super) max_variants: usize,
    pub(super) max_wait: Duration,
    pub(super) options: Options,
    pub(super) clock: Box<dyn Clock>,
}

impl Settings {
    pub(super) fn body_limit(&self) -> usize {
        self.max_body_size.min(self.capacity)
    }
}

#[derive(Default)]
pub(super) struct Counters {
    pub(super) hits: AtomicU64,
    pub(super) misses: AtomicU64,
    pub(super) coalesced: AtomicU64,
    pub(super) revalidated: AtomicU64,
    pub(super) stale: AtomicU64,
    pub(super) bypassed: AtomicU64,
}

pub(super) fn count(counter: &AtomicU64) {
    counter.fetch_add(1, Ordering::Relaxed);
}

pub(super) struct Store {
    pub(super) settings: Settings,
    pub(super) counters: Counters,
    pub(super) runtime: Runtime,
    pub(super) background_tasks: AtomicUsize,
    /// A URL's entry is written only under its `in_flight` lock, which orders stores and purges.
    responses: ShardedLfu<Url, Variants>,
    in_flight: [Mutex<HashMap<Url, InFlight>>; IN_FLIGHT_SHARDS],
    hints: Hints,
    next_serial: AtomicU64,
    hasher: RandomState,
}

impl Store {
    pub(super) fn new(settings: Settings) -> Self {
        let weigh = |url: &Url, variants: &Variants| entry::weight(url, variants);
        let responses =
            ShardedLfu::builder(settings.capacity).weigher(weigh).admission(Admission::Earned);
        Self {
            responses: if IS_MODELLED { responses.shards(1) } else { responses }.build(),
            settings,
            counters: Counters::default(),
            runtime: Runtime::default(),
            background_tasks: AtomicUsize::new(0),
            in_flight: std::array::from_fn(|_| Mutex::new(HashMap::new())),
            hints: Hints::new(),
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

    /// Looks for a response, and counts a use of the URL and the variant.
    pub(super) fn find(&self, lookup: &Lookup, now: Duration) -> Found {
        let found = self.responses.read(&lookup.url, |all| entry::select(all, lookup, now));
        let found = found.unwrap_or_else(|| entry::select(&[], lookup, now));
        found.stored().inspect(|stored| stored.usage.record(now));
        found
    }

    /// The response that may be served if the origin fails. It is looked up anew each time, as the
    /// one that a request saw may have been purged since.
    pub(super) fn stand_in(&self, lookup: &Lookup) -> Option<Arc<Stored>> {
        let now = self.now();
        let found = entry::select(&self.variants(&lookup.url), lookup, now);
        found.stored().filter(|stored| stored.head.allows(Reuse::OnError, lookup, now)).cloned()
    }

    /// Notes that the origin failed this request, and returns the [stand-in](Self::stand_in).
    pub(super) fn note_failure(&self, lookup: &Lookup) -> Option<Arc<Stored>> {
        let (stored, now) = (self.stand_in(lookup)?, self.now());
        if !stored.head.freshness.is_fresh(now) {
            stored.backoff.lock().note_failure(now);
        }
        Some(stored)
    }

    /// Removes a URL's responses, and keeps those in flight from being stored or joined.
    pub(super) fn invalidate(&self, url: &Url) {
        let mut shard = self.lock_in_flight(url);
        if let Some(in_flight) = shard.get_mut(url) {
            in_flight.invalidate(self.new_serial());
        }
        self.responses.remove(url);
    }

    pub(super) fn invalidate_where(&self, matches: impl Fn(&Url) -> bool) {
        // Leases first, so that whatever is stored before its turn is swept below. All locks stay
        // held, or a new fetch could revalidate a response that is about to go, and restore it.
        let mut shards: Vec<_> = self.in_flight.iter().map(Mutex::lock).collect();
        let urls = shards.iter_mut().flat_map(|shard| shard.iter_mut());
        for (_, in_flight) in urls.filter(|(url, _)| matches(url)) {
            in_flight.invalidate(self.new_serial());
        }
        self.responses.retain(|url, _| !matches(url));
    }

    fn lock_in_flight(&self, url: &Url) -> MutexGuard<'_, HashMap<Url, InFlight>> {
        self.in_flight[self.hasher.hash_one(url) as usize % self.in_flight.len()].lock()
    }

    /// Taken under a URL's lock, serials order its leases and invalidations.
    fn new_serial(&self) -> u64 {
        self.next_serial.fetch_add(1, Ordering::Relaxed)
    }

    fn variants(&self, url: &Url) -> Variants {
        self.responses.peek(url).unwrap_or_else(|| Arc::new([]))
    }

    fn set_variants(&self, url: &Url, variants: Vec<Arc<Stored>>) {
        if variants.is_empty() {
            self.responses.remove(url);
        } else {
            self.responses.insert(url.clone(), variants.into());
        }
    }
}
