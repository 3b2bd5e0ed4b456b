//! What the services of one layer share: the stored responses, and the requests in flight.

mod backoff;
mod entry;
mod fetch;
mod hints;
mod lease;
mod plan;
mod purge;
mod usage;
mod wait;

use std::collections::HashMap;
use std::hash::{BuildHasher, RandomState};
use std::sync::atomic::{AtomicU64, Ordering};
use std::sync::{Arc, Weak};
use std::time::Duration;

use http::StatusCode;

pub(super) use self::backoff::Attempt;
use self::entry::Variants;
pub(super) use self::entry::{Found, Miss, Stored};
pub(super) use self::fetch::{Fetch, Outcome};
use self::hints::Hints;
pub(super) use self::hints::Lesson;
pub(super) use self::lease::Lease;
use self::plan::InFlight;
pub(super) use self::plan::{Company, OriginRequest, Plan};
pub(super) use self::wait::Wait;
use super::body::Budget;
use super::rules::{Lookup, Options, Reuse, Url};
use super::runtime::{Runtime, Tasks};
use crate::sync::{Mutex, MutexGuard};
use crate::{Admission, Clock, RemovalCause, ShardedLfu};

/// Only misses and invalidations take these locks, and briefly.
const IN_FLIGHT_SHARDS: usize = if IS_MODELLED { 1 } else { 32 };

/// loom replays each run, so a random hash must not choose which lock is taken.
const IS_MODELLED: bool = cfg!(sharded_lfu_loom);

pub(super) struct Settings {
    pub(super) capacity: usize,
    pub(super) max_body_size: usize,
    pub(super) max_bytes_in_flight: Option<usize>,
    pub(super) max_variants: usize,
    pub(super) max_wait: Duration,
    pub(super) options: Options,
    pub(super) clock: Box<dyn Clock>,
}

#[derive(Default)]
pub(super) struct Counters {
    pub(super) hits: AtomicU64,
    pub(super) misses: AtomicU64,
    pub(super) coalesced: AtomicU64,
    pub(super) revalidated: AtomicU64,
    pub(super) stale: AtomicU64,
    pub(super) bypassed: AtomicU64,
    pub(super) evictions: AtomicU64,
    pub(super) origin_failures: AtomicU64,
}

impl Counters {
    fn count_evictions(&self, responses: usize) {
        self.evictions.fetch_add(responses as u64, Ordering::Relaxed);
    }
}

pub(super) fn count(counter: &AtomicU64) {
    counter.fetch_add(1, Ordering::Relaxed);
}

pub(super) struct Store {
    pub(super) settings: Settings,
    pub(super) counters: Arc<Counters>,
    pub(super) budget: Arc<Budget>,
    pub(super) runtime: Runtime,
    pub(super) revalidations: Tasks,
    /// The fetches that go on after their clients have left.
    pub(super) orphans: Tasks,
    /// A URL's entry is written only under its `in_flight` lock, which orders stores and purges.
    responses: ShardedLfu<Url, Variants>,
    in_flight: [Mutex<HashMap<Url, InFlight>>; IN_FLIGHT_SHARDS],
    hints: Hints,
    next_serial: AtomicU64,
    /// The second of the clock in which idle bodies were last looked for.
    last_reclaimed: AtomicU64,
    hasher: RandomState,
}

impl Store {
    pub(super) fn new(settings: Settings) -> Self {
        let weigh = |url: &Url, variants: &Variants| entry::weight(url, variants);
        let counters = Arc::new(Counters::default());
        let budget = Arc::new(Budget::new(settings.budget(), settings.capacity));
        let accounts = (Arc::clone(&counters), Arc::clone(&budget));
        let account = move |_: &Url, variants: &Variants, cause| {
            let (counters, budget) = &accounts;
            budget.note_removal(entry::body_bytes(variants));
            if cause == RemovalCause::Evicted {
                counters.count_evictions(variants.len());
            }
        };
        let responses = ShardedLfu::builder(settings.capacity)
            .weigher(weigh)
            .admission(Admission::Earned)
            .removal_listener(account);
        Self {
            responses: if IS_MODELLED { responses.shards(1) } else { responses }.build(),
            settings,
            counters,
            budget,
            runtime: Runtime::default(),
            revalidations: Tasks::default(),
            orphans: Tasks::default(),
            in_flight: std::array::from_fn(|_| Mutex::new(HashMap::new())),
            hints: Hints::new(),
            next_serial: AtomicU64::new(0),
            last_reclaimed: AtomicU64::new(0),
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

    /// Notes that the origin failed this request, with this status if it gave one.
    pub(super) fn note_failure(&self, lookup: &Lookup, status: Option<StatusCode>) {
        let now = self.now();
        let found = entry::select(&self.variants(&lookup.url), lookup, now);
        if let Some(stale) = found.stored().filter(|stored| !stored.head.freshness.is_fresh(now)) {
            let may_be_to_blame = status == Some(StatusCode::INTERNAL_SERVER_ERROR);
            stale.backoff.lock().note_failure(now, may_be_to_blame.then(|| lookup.digest()));
        }
    }

    /// If the budget runs low, takes back the memory of bodies whose clients have stopped reading.
    /// This visits every fetch, so it does so at most once a second.
    pub(super) fn reclaim_idle_bodies(&self) {
        let (now, limit) = (self.now(), self.settings.stall_limit());
        if !self.budget.is_running_low()
            || self.last_reclaimed.swap(now.as_secs(), Ordering::Relaxed) == now.as_secs()
        {
            return;
        }
        for shard in &self.in_flight {
            let shard = shard.lock();
            let fetches = shard.values().flat_map(|url| url.fetches.values());
            let idle = Vec::from_iter(fetches.filter_map(|fetch| fetch.idle_body(now, limit)));
            // A body that stops collecting takes this lock to release its waiters.
            drop(shard);
            idle.iter().filter_map(Weak::upgrade).for_each(|body| body.stop_collecting());
        }
    }

    fn lock_in_flight(&self, url: &Url) -> MutexGuard<'_, HashMap<Url, InFlight>> {
        self.in_flight[self.hasher.hash_one(url) as usize % self.in_flight.len()].lock()
    }

    /// Taken under a URL's lock, serials order its leases.
    fn new_serial(&self) -> u64 {
        self.next_serial.fetch_add(1, Ordering::Relaxed)
    }

    fn variants(&self, url: &Url) -> Variants {
        self.responses.peek(url).unwrap_or_else(|| Arc::new([]))
    }

    fn remove_variants(&self, url: &Url, goes: impl Fn(&Stored) -> bool) {
        let present = self.variants(url);
        let kept = Vec::from_iter(present.iter().filter(|stored| !goes(stored)).cloned());
        if kept.len() < present.len() {
            self.set_variants(url, kept);
        }
    }

    fn set_variants(&self, url: &Url, variants: Vec<Arc<Stored>>) {
        if variants.is_empty() {
            self.responses.remove(url);
        } else {
            self.budget.note_insertion(entry::body_bytes(&variants));
            self.responses.insert(url.clone(), variants.into());
        }
    }
}
