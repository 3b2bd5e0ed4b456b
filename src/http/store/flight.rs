//! Requests on their way to the origin, which others may wait for.

use std::sync::{Arc, OnceLock, Weak};
use std::time::Duration;

use event_listener::Event;

use crate::http::body::SharedBody;
use crate::http::rules::{Head, Lookup, Variant};

/// An older flight takes no more waiters, so that one stalled response cannot block its URL.
const BOARDING_TIME: Duration = Duration::from_secs(10);

/// What a waiter learns.
pub(crate) enum Outcome {
    /// The response may be shared, and its body is on the way while anyone reads it.
    Streaming(Arc<Head>, Weak<SharedBody>),
    /// Whatever there was to share is in the store. Waiting for another would form a queue.
    Finished,
    /// The leader left before any answer, so a waiter takes over.
    Abandoned,
}

pub(crate) struct Flight {
    leader: Arc<Lookup>,
    started: Duration,
    outcome: OnceLock<Outcome>,
    decided: Event,
}

impl Flight {
    pub(super) fn new(leader: Arc<Lookup>, started: Duration) -> Self {
        Self { leader, started, outcome: OnceLock::new(), decided: Event::new() }
    }

    /// The first outcome stands.
    pub(crate) fn decide(&self, outcome: Outcome) {
        if self.outcome.set(outcome).is_ok() {
            self.decided.notify(usize::MAX);
        }
    }

    pub(crate) async fn outcome(&self) -> &Outcome {
        loop {
            let decided = self.decided.listen();
            match self.outcome.get() {
                Some(outcome) => return outcome,
                None => decided.await,
            }
        }
    }

    /// Whether the response is likely to suit `lookup`, going by an `earlier` one if it has not
    /// come yet. The waiter checks the response itself.
    fn may_suit(&self, lookup: &Lookup, earlier: Option<&Variant>) -> bool {
        if let Some(Outcome::Streaming(head, _)) = self.outcome.get() {
            return head.matches(lookup);
        }
        self.leader.view == lookup.view
            && self.leader.is_authorized == lookup.is_authorized
            && earlier.is_none_or(|variant| variant.groups(&self.leader, lookup))
    }
}

/// The requests in flight for one URL. It exists only while there are any.
#[derive(Default)]
pub(super) struct Traffic {
    pub(super) tickets: usize,
    /// A request with a lower serial began before the last invalidation.
    pub(super) valid_from: u64,
    /// The flights that take waiters.
    pub(super) boarding: Vec<Arc<Flight>>,
}

impl Traffic {
    pub(super) fn invalidate(&mut self, serial: u64) {
        self.valid_from = serial;
        self.boarding.clear();
    }

    pub(super) fn flight_for(
        &mut self,
        lookup: &Lookup,
        earlier: Option<&Variant>,
        now: Duration,
    ) -> Option<Arc<Flight>> {
        self.boarding.retain(|flight| now.saturating_sub(flight.started) < BOARDING_TIME);
        self.boarding.iter().find(|flight| flight.may_suit(lookup, earlier)).cloned()
    }
}
