//! Requests on their way to the origin, which others may wait for.

use std::sync::{Arc, Weak};
use std::time::Duration;

use event_listener::Event;

use crate::http::body::SharedBody;
use crate::http::rules::{Head, Lookup, Variant};
use crate::http::runtime::{self, Timer};
use crate::sync::Mutex;

/// What a waiter learns.
#[derive(Clone)]
pub(crate) enum Outcome {
    /// The response may be shared, and its body is on the way while anyone reads it.
    Streaming(Arc<Head>, Weak<SharedBody>),
    /// Whatever there was to share is in the store. Waiting for another would form a queue.
    Finished,
    /// The leader left without an answer for the others, so a waiter takes over.
    Abandoned,
}

/// A fetch that takes waiters.
pub(crate) struct Fetch {
    leader: Arc<Lookup>,
    started: Duration,
    state: Mutex<State>,
    changed: Event,
}

#[derive(Clone, Default)]
struct State {
    outcome: Option<Outcome>,
    /// A later request has found it older than `max_wait`.
    is_overdue: bool,
}

impl Fetch {
    pub(super) fn new(leader: Arc<Lookup>, started: Duration) -> Self {
        Self { leader, started, state: Mutex::new(State::default()), changed: Event::new() }
    }

    /// The first outcome stands.
    pub(crate) fn decide(&self, outcome: Outcome) {
        self.state.lock().outcome.get_or_insert(outcome);
        self.changed.notify(usize::MAX);
    }

    /// `None` if the timer ends first or, without one, when the fetch is found overdue.
    pub(crate) async fn outcome(&self, timer: Option<Timer>) -> Option<Outcome> {
        let has_timer = timer.is_some();
        let decided = async {
            loop {
                let changed = self.changed.listen();
                let state = self.state.lock().clone();
                if state.outcome.is_some() || (state.is_overdue && !has_timer) {
                    return state.outcome;
                }
                changed.await;
            }
        };
        runtime::before(timer, decided).await?
    }

    /// Whether the response is likely to suit `lookup`, going by an `earlier` one if it has not
    /// come yet. The waiter checks the response itself.
    fn may_suit(&self, lookup: &Lookup, earlier: Option<&Variant>) -> bool {
        if let Some(Outcome::Streaming(head, _)) = &self.state.lock().outcome {
            return head.matches(lookup);
        }
        self.leader.view == lookup.view
            && self.leader.is_authorized == lookup.is_authorized
            && earlier.is_none_or(|variant| variant.groups(&self.leader, lookup))
    }
}

/// The fetches of one URL. It exists only while there are any.
#[derive(Default)]
pub(super) struct InFlight {
    pub(super) leases: usize,
    /// A lease with a lower serial dates from before the last invalidation, and is revoked.
    pub(super) valid_from: u64,
    pub(super) joinable: Vec<Arc<Fetch>>,
}

impl InFlight {
    pub(super) fn invalidate(&mut self, serial: u64) {
        self.valid_from = serial;
        self.joinable.clear();
    }

    /// Closes the fetches that have run for `max_wait`, so that a stalled one cannot block its URL.
    pub(super) fn close_overdue(&mut self, now: Duration, max_wait: Duration) {
        let is_overdue = |fetch: &mut Arc<Fetch>| now.saturating_sub(fetch.started) >= max_wait;
        for fetch in self.joinable.extract_if(.., is_overdue) {
            fetch.state.lock().is_overdue = true;
            fetch.changed.notify(usize::MAX);
        }
    }

    pub(super) fn fetch_for(
        &self,
        lookup: &Lookup,
        earlier: Option<&Variant>,
    ) -> Option<Arc<Fetch>> {
        self.joinable.iter().find(|fetch| fetch.may_suit(lookup, earlier)).cloned()
    }
}
