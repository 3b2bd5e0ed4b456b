//! What the last fetch showed about a URL. Forgetting a hint costs one more wait or one more miss.

use std::hash::{BuildHasher, RandomState};
use std::time::Duration;

use crate::ShardedLfu;
use crate::http::rules::Lookup;

const REMEMBERED_URLS: usize = 4096;

/// How long after an uncacheable response the cache asks for no more than its clients do.
const FILL_PAUSE: Duration = Duration::from_secs(120);

#[derive(Clone, Copy)]
pub(super) enum Hint {
    /// The response was no use to others, so nobody waits for the next. Varnish's "hit-for-miss".
    Uncacheable { since: Duration },
    /// A client's conditions got a 304, which stores nothing, so the next client's are dropped.
    NotModified,
}

impl Hint {
    /// Whether asking for the whole response, just to store it, would probably be in vain.
    pub(super) fn discourages_fill(self, now: Duration) -> bool {
        matches!(self, Self::Uncacheable { since } if now.saturating_sub(since) < FILL_PAUSE)
    }
}

pub(super) struct Hints {
    by_fingerprint: ShardedLfu<u64, Hint>,
    hasher: RandomState,
}

impl Hints {
    pub(super) fn new() -> Self {
        Self { by_fingerprint: ShardedLfu::new(REMEMBERED_URLS), hasher: RandomState::new() }
    }

    pub(super) fn get(&self, lookup: &Lookup) -> Option<Hint> {
        self.by_fingerprint.get(&self.fingerprint(lookup))
    }

    pub(super) fn set(&self, lookup: &Lookup, hint: Hint) {
        self.by_fingerprint.insert(self.fingerprint(lookup), hint);
    }

    pub(super) fn clear(&self, lookup: &Lookup) {
        self.by_fingerprint.remove(&self.fingerprint(lookup));
    }

    fn fingerprint(&self, lookup: &Lookup) -> u64 {
        self.hasher.hash_one((&lookup.url, &lookup.view, lookup.is_authorized))
    }
}
