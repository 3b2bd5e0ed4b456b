//! A request on its way to the origin.

use std::sync::{Arc, Weak};
use std::time::Duration;

use event_listener::Event;

use super::{Store, Stored, count};
use crate::http::body::SharedBody;
use crate::http::rules::{Head, Lookup};
use crate::sync::Mutex;

/// A fetch that outlasts more purges by tag than this is revoked, whatever its response's tags.
const MAX_PURGED_TAGS: usize = 64;

/// What a waiter learns.
#[derive(Clone)]
pub(crate) enum Outcome {
    /// The response is whole and may be shared, whether or not it was stored.
    Whole(Arc<Stored>),
    /// The body is slow but makes progress, so this request is to read it as it arrives.
    Flowing(Arc<Head>, Arc<SharedBody>),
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
    /// Whether anyone may.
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
    pub(super) since: Duration,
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
    /// The tags purged since it began. Whether its response has one is known only later.
    pub(super) purged_tags: Vec<Arc<str>>,
}

impl State {
    fn is_purged(&self, head: Option<&Head>) -> bool {
        self.is_revoked
            || head.is_some_and(|head| self.purged_tags.iter().any(|tag| head.has_tag(tag)))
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
        self.terms.leads && state.is_sent && !state.is_revoked
    }

    pub(crate) fn note_arrival(&self, head: Arc<Head>, body: &Arc<SharedBody>) {
        let (body, since) = (Arc::downgrade(body), head.freshness.received);
        self.update(|state| state.arriving = Some(Arriving { head, body, since }));
    }

    pub(crate) fn note_progress(&self, now: Duration) {
        self.update(|state| state.progressed = now);
    }

    /// Counts it once, however many notice.
    pub(super) fn count_failure(&self, store: &Store) {
        if !std::mem::replace(&mut self.state.lock().has_failed, true) {
            count(&store.counters.origin_failures);
        }
    }

    /// The first outcome stands.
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

    pub(super) fn note_purge(&self, tag: &Arc<str>) {
        let mut state = self.state.lock();
        if state.purged_tags.len() < MAX_PURGED_TAGS {
            state.purged_tags.push(Arc::clone(tag));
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

    /// `None` until the headers of a response that may be shared have come.
    pub(super) fn head(&self) -> Option<Arc<Head>> {
        self.state.lock().arriving.as_ref().map(|arriving| Arc::clone(&arriving.head))
    }
}
