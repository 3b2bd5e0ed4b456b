//! What recent timeouts say about the source, and about single keys.

use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicBool, AtomicU64};
use std::time::Duration;

use hashlink::LinkedHashMap;
use parking_lot::Mutex;
use tokio::time::Instant;

use crate::hash::KeyHash;

/// This many keys are remembered for each turn, and at least [`LEAST_ROOM`].
const ROOM_PER_TURN: usize = 8;
const LEAST_ROOM: usize = 64;

/// A key that has timed out twice in a row is taken to hang for this many timeouts. After one it is
/// for one, so that a single bad load does not keep a key back.
const LONGEST_MEMORY: u32 = 16;

pub(super) struct Hangs {
    timeout: Duration,
    room: usize,
    /// False while there is no timeout to forget, so that healthy loads take no lock.
    has_news: AtomicBool,
    answers: AtomicU64,
    seen: Mutex<Seen>,
}

#[derive(Default)]
struct Seen {
    /// When a loader last timed out, if none has answered since that one began.
    source: Option<Instant>,
    /// By hash, the keys whose last load timed out. A bulk load does not show which key was at fault.
    keys: LinkedHashMap<u32, HungKey>,
    /// The shortest wait after which a caller has recently left, and when that was.
    deadline: Option<(Duration, Instant)>,
}

struct HungKey {
    timed_out_at: Instant,
    /// For how many timeouts it is taken to hang.
    memory: u32,
}

impl Hangs {
    pub(super) fn new(timeout: Duration, limit: Option<usize>) -> Self {
        let room = limit.unwrap_or(0).saturating_mul(ROOM_PER_TURN).max(LEAST_ROOM);
        Self { timeout, room, has_news: false.into(), answers: 0.into(), seen: Mutex::default() }
    }

    /// How many loaders have answered.
    pub(super) fn answers(&self) -> u64 {
        self.answers.load(Relaxed)
    }

    /// `answers_before` is what [`Self::answers`] was when the loader began.
    pub(super) fn note_timeout(&self, only_key: Option<KeyHash>, answers_before: u64) {
        let (mut seen, now) = (self.seen.lock(), Instant::now());
        self.has_news.store(true, Relaxed);
        if self.answers() == answers_before {
            seen.source = Some(now);
        }
        let Some(KeyHash(hash)) = only_key else { return };
        let memory = if seen.keys.contains_key(&hash) { LONGEST_MEMORY } else { 1 };
        seen.keys.insert(hash, HungKey { timed_out_at: now, memory });
        if seen.keys.len() > self.room {
            seen.keys.pop_front();
        }
    }

    /// An error is an answer too.
    pub(super) fn note_answer(&self, keys: impl Iterator<Item = KeyHash>) {
        self.answers.fetch_add(1, Relaxed);
        if !self.has_news.load(Relaxed) {
            return;
        }
        let mut seen = self.seen.lock();
        seen.source = None;
        keys.for_each(|KeyHash(hash)| _ = seen.keys.remove(&hash));
        let longest = self.timeout.saturating_mul(LONGEST_MEMORY);
        if seen.keys.back().is_none_or(|(_, newest)| newest.timed_out_at.elapsed() > longest) {
            seen.keys = LinkedHashMap::new();
            self.has_news.store(false, Relaxed);
        }
    }

    /// Notes that a call was dropped after it had waited so long.
    pub(super) fn note_deadline(&self, waited: Duration) {
        let mut seen = self.seen.lock();
        if self.recent_deadline(&seen).is_none_or(|shortest| waited <= shortest) {
            seen.deadline = Some((waited, Instant::now()));
        }
    }

    /// The timeout, or the time after which callers have recently left if that is less.
    pub(super) fn time_allowed(&self) -> Duration {
        self.recent_deadline(&self.seen.lock()).map_or(self.timeout, |it| it.min(self.timeout))
    }

    fn recent_deadline(&self, seen: &Seen) -> Option<Duration> {
        let (waited, at) = seen.deadline?;
        (at.elapsed() < self.timeout.saturating_mul(2)).then_some(waited)
    }

    /// Whether a load of this key is likely to hang.
    pub(super) fn is_suspect(&self, KeyHash(hash): KeyHash) -> bool {
        let is_recent =
            |key: &HungKey| key.timed_out_at.elapsed() < self.timeout.saturating_mul(key.memory);
        self.has_news.load(Relaxed) && self.seen.lock().keys.get(&hash).is_some_and(is_recent)
    }

    /// How long a caller should wait for a reload before it takes the old value, if the source or the
    /// key is hanging and callers have been seen to leave before the timeout. `pause` is the time
    /// after a timeout in which the key is not loaded.
    pub(super) fn time_for_reload(
        &self,
        KeyHash(hash): KeyHash,
        pause: Duration,
    ) -> Option<Duration> {
        let seen = self.has_news.load(Relaxed).then(|| self.seen.lock())?;
        let timed_out_at = seen.source.max(seen.keys.get(&hash).map(|key| key.timed_out_at))?;
        // By then the next load will have timed out too, if there is still a hang.
        let lasts = pause.saturating_add(self.timeout.saturating_mul(2));
        let (deadline, _) = seen.deadline.filter(|_| timed_out_at.elapsed() < lasts)?;
        Some(deadline - deadline / 4)
    }
}
