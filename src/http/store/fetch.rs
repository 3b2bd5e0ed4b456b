//! A request on its way to the origin.

use std::collections::HashMap;
use std::sync::{Arc, Weak};
use std::time::Duration;

use event_listener::Event;

use super::{Store, Stored, count};
use crate::http::body::SharedBody;
use crate::http::rules::{Head, Lookup};
use crate::sync::Mutex;

/// A fetch remembers the tags that are purged before its headers come. After more than this many
/// it is revoked, whatever its response's tags, so that its memory stays bounded.
const MAX_PURGED_TAGS: usize = 1024;

/// How a wait for a fetch ends.
#[derive(Clone)]
pub(crate) enum Outcome {
    /// The response is whole and may be shared, whether or not it was stored.
    Whole(Arc<Stored>),
    /// The body is slow but makes progress, so this request is to read it as it arrives.
    Flowing(Arc<Head>, Arc<SharedBody>),
    /// The leader sent a `HEAD`, as all of its waiters did, and the answer may be shared.
    HeadersOnly(Arc<Head>),
    /// The response that is arriving does not suit this waiter.
    Unsuitable(Arc<Head>),
    /// The answer was for the leader alone. Requests of another kind may get one to share.
    NotShared,
    /// The body cannot be had whole, or not in time, so waiting for another would be in vain.
    Streamed,
    /// The origin failed, before or after its headers.
    Failed,
    /// The wait has lasted for `max_wait`.
    Stalled,
    /// The leader left without an answer for the others, so a waiter takes over.
    Abandoned,
}

pub(crate) struct Fetch {
    pub(crate) leader: Arc<Lookup>,
    pub(super) terms: Terms,
    pub(super) state: Mutex<State>,
    pub(super) changed: Event,
}

/// Who may wait for a fetch before its headers have come.
pub(super) struct Terms {
    /// Whether any request may wait for it.
    pub(super) leads: bool,
    /// The origin sees the client's own conditions, so a bare 304 may be all that comes.
    pub(super) is_conditional: bool,
    /// Another request of its kind got an answer of its own, so other kinds should not count on it.
    pub(super) is_likely_private: bool,
}

/// A response that may be shared, whose body is on the way while anyone pulls it.
#[derive(Clone)]
pub(super) struct Arriving {
    pub(super) head: Arc<Head>,
    pub(super) body: Weak<SharedBody>,
}

#[derive(Default)]
pub(super) struct State {
    is_sent: bool,
    pub(super) arriving: Option<Arriving>,
    pub(super) outcome: Option<Outcome>,
    /// When it began, or when a part of its body last came.
    pub(super) progressed: Duration,
    /// A later request has found it without progress for `max_wait`.
    pub(super) is_overdue: bool,
    has_failed: bool,
    is_revoked: bool,
    /// The tags purged since it began that its response may have, numbered in the order of purging.
    pub(super) purged_tags: HashMap<Arc<[u8]>, usize>,
}

impl State {
    /// The number of the first purge by tag that covers this response.
    pub(super) fn first_purge_of(&self, head: &Head) -> Option<usize> {
        if self.purged_tags.is_empty() {
            return None;
        }
        head.tags().filter_map(|tag| self.purged_tags.get(tag).copied()).min()
    }

    fn is_purged(&self, head: Option<&Head>) -> bool {
        self.is_revoked || head.is_some_and(|head| self.first_purge_of(head).is_some())
    }
}

impl Fetch {
    pub(super) fn new(leader: Arc<Lookup>, terms: Terms, now: Duration) -> Self {
        let state = Mutex::new(State { progressed: now, ..State::default() });
        Self { leader, terms, state, changed: Event::new() }
    }

    pub(crate) fn note_sent(&self) {
        self.state.lock().is_sent = true;
    }

    /// Whether it should go on without its client. One that is still queued for the origin should
    /// not, or requests that nobody wants would hold up those behind them.
    pub(crate) fn is_worth_finishing(&self) -> bool {
        let state = self.state.lock();
        self.terms.leads && !self.leader.is_head && state.is_sent && !state.is_revoked
    }

    pub(crate) fn note_arrival(&self, head: Arc<Head>, body: &Arc<SharedBody>) {
        self.update(|state| state.arriving = Some(Arriving { head, body: Arc::downgrade(body) }));
    }

    pub(crate) fn note_progress(&self, now: Duration) {
        self.update(|state| state.progressed = now);
    }

    /// Counts this fetch as one failure of the origin, however many requests notice it.
    pub(super) fn count_failure(&self, store: &Store) {
        if !std::mem::replace(&mut self.state.lock().has_failed, true) {
            count(&store.counters.origin_failures);
        }
    }

    /// Tells the waiters how the fetch ended, unless they have been told already.
    pub(super) fn decide(&self, outcome: Outcome) {
        self.update(|state| _ = state.outcome.get_or_insert(outcome));
    }

    fn update(&self, change: impl FnOnce(&mut State)) {
        change(&mut self.state.lock());
        self.changed.notify(usize::MAX);
    }

    pub(super) fn revoke(&self) {
        self.state.lock().is_revoked = true;
    }

    pub(super) fn note_purge(&self, tag: &Arc<[u8]>) {
        let mut state = self.state.lock();
        if state.arriving.as_ref().is_some_and(|arriving| !arriving.head.has_tag(tag)) {
            return;
        }
        let number = state.purged_tags.len();
        if number < MAX_PURGED_TAGS {
            state.purged_tags.entry(Arc::clone(tag)).or_insert(number);
        } else {
            state.is_revoked = true;
        }
    }

    /// Whether no purge since it began covers this response.
    pub(super) fn may_store(&self, head: &Head) -> bool {
        !self.state.lock().is_purged(Some(head))
    }

    /// Whether it still takes waiters. One that has stalled must not block its URL.
    pub(super) fn stays_open(&self, now: Duration, max_wait: Duration) -> bool {
        let mut state = self.state.lock();
        state.is_overdue = now.saturating_sub(state.progressed) >= max_wait;
        let head = state.arriving.as_ref().map(|arriving| &*arriving.head);
        let (is_overdue, is_purged) = (state.is_overdue, state.is_purged(head));
        drop(state);
        if is_overdue {
            self.changed.notify(usize::MAX);
        }
        !is_overdue && !is_purged
    }

    /// Its body, if that has begun to arrive but none of it has been pulled for `limit`.
    pub(super) fn idle_body(&self, now: Duration, limit: Duration) -> Option<Weak<SharedBody>> {
        let state = self.state.lock();
        let arriving = state.arriving.as_ref()?;
        let last_active = state.progressed.max(arriving.head.freshness.received);
        (now.saturating_sub(last_active) >= limit).then(|| Weak::clone(&arriving.body))
    }

    /// `None` until the headers of a response that may be shared have come.
    pub(crate) fn head(&self) -> Option<Arc<Head>> {
        self.state.lock().arriving.as_ref().map(|arriving| Arc::clone(&arriving.head))
    }
}
