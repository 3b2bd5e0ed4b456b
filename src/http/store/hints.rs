//! What the last fetch showed about a URL. Forgetting a hint costs one more wait or one more miss.
//!
//! A hint is about one [kind](Lookup::kind) of request, so that the private page of a signed-in
//! client says nothing of what anonymous ones will get.

use std::hash::{BuildHasher, RandomState};
use std::sync::Arc;
use std::time::Duration;

use super::{IS_MODELLED, Store, Stored};
use crate::ShardedLfu;
use crate::http::rules::{Lookup, Variant};

/// Enough for about 2,000 hints.
const CAPACITY_IN_BYTES: usize = 512 << 10;

/// A hint's place in the cache and the policy's history, and its allocations.
const OVERHEAD: usize = 160 + size_of::<Variant>();

/// How long after an uncacheable response the cache asks for no more than its clients do.
const FILL_PAUSE: Duration = Duration::from_secs(120);

#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Lesson {
    /// The response was no use to others, so nobody waits for the next. Varnish's "hit-for-miss".
    Uncacheable,
    /// A client's conditions got a 304, which stores nothing, so the next client's are dropped.
    NotModified,
    /// A client's conditions got a 304 that is private. Nobody waits, and conditions are kept.
    PrivateNotModified,
}

#[derive(Clone)]
pub(super) struct Hint {
    pub(super) lesson: Lesson,
    pub(super) since: Duration,
    /// The requests that the lesson holds for. For others, it shows what the URL varies on.
    pub(super) variant: Arc<Variant>,
}

impl Hint {
    /// A response that was stored later disproves it.
    pub(super) fn holds_for(&self, lookup: &Lookup, stored: Option<&Stored>) -> bool {
        stored.is_none_or(|stored| stored.head.freshness.received <= self.since)
            && self.variant.matches(lookup)
    }

    pub(super) fn discourages_waiting(&self) -> bool {
        self.lesson != Lesson::NotModified
    }

    /// Whether asking for the whole response, just to store it, would probably be in vain.
    pub(super) fn discourages_fill(&self, now: Duration) -> bool {
        self.lesson == Lesson::Uncacheable && now.saturating_sub(self.since) < FILL_PAUSE
    }
}

impl Store {
    /// A 304 teaches less than a whole response, and does not replace a recent hint from one.
    pub(super) fn hint(&self, lookup: &Lookup, lesson: Lesson, variant: Variant) {
        let (hints, now) = (&self.hints, self.now());
        let forbids_fill = |hint: Hint| hint.discourages_fill(now) && hint.holds_for(lookup, None);
        if lesson == Lesson::Uncacheable || !hints.get(lookup).is_some_and(forbids_fill) {
            let hint = Hint { lesson, since: now, variant: Arc::new(variant) };
            hints.by_fingerprint.insert(hints.fingerprint(lookup), hint);
        }
    }
}

pub(super) struct Hints {
    by_fingerprint: ShardedLfu<u64, Hint>,
    hasher: RandomState,
}

impl Hints {
    pub(super) fn new() -> Self {
        let weigh = |_: &u64, hint: &Hint| OVERHEAD + hint.variant.weight();
        let hints = ShardedLfu::builder(CAPACITY_IN_BYTES).weigher(weigh);
        let by_fingerprint = if IS_MODELLED { hints.shards(1) } else { hints }.build();
        Self { by_fingerprint, hasher: RandomState::new() }
    }

    pub(super) fn get(&self, lookup: &Lookup) -> Option<Hint> {
        self.by_fingerprint.get(&self.fingerprint(lookup))
    }

    pub(super) fn clear(&self, lookup: &Lookup) {
        self.by_fingerprint.remove(&self.fingerprint(lookup));
    }

    fn fingerprint(&self, lookup: &Lookup) -> u64 {
        self.hasher.hash_one((&lookup.url, &lookup.view, lookup.is_head, lookup.kind()))
    }
}
