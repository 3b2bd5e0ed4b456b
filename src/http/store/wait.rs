//! One request's wait for a fetch.

use std::future::pending;
use std::sync::Arc;
use std::time::Duration;

use super::Store;
use super::fetch::{Fetch, Outcome};
use super::hints::Lesson;
use crate::http::rules::{Head, Lookup};
use crate::http::runtime;

/// A body that still makes progress after a waiter has pulled it for this long is taken to be slow
/// but sound. The time before the waiter came proves nothing: a leader that pauses leaves data in
/// the socket's buffers, even if the origin has hung up on it since.
const PROBATION: Duration = Duration::from_secs(1);

pub(crate) struct Wait {
    pub(crate) fetch: Arc<Fetch>,
    lookup: Arc<Lookup>,
    began: Duration,
    /// How many of the fetch's purged tags were purged before this wait began.
    earlier_purges: usize,
}

impl Wait {
    /// The leader too may wait, for its own body.
    pub(crate) fn new(fetch: Arc<Fetch>, lookup: Arc<Lookup>, now: Duration) -> Self {
        let earlier_purges = fetch.state.lock().purged_tags.len();
        Self { fetch, lookup, began: now, earlier_purges }
    }

    /// Pulls the body too, once that is arriving, so that the leader's pace does not matter.
    pub(crate) async fn outcome(&self, store: &Store, time_left: Duration) -> Outcome {
        let (mut timer, mut body) = (store.runtime.timer(time_left), None);
        // A client that could be given a stale page has more to lose by a body that breaks.
        let probation = match store.stand_in(&self.lookup) {
            Some(_) => time_left / 2,
            None => PROBATION.min(time_left / 2),
        };
        loop {
            let changed = self.fetch.changed.listen();
            let (outcome, arriving, progressed, is_overdue) = {
                let state = self.fetch.state.lock();
                (state.outcome.clone(), state.arriving.clone(), state.progressed, state.is_overdue)
            };
            let head = match (&outcome, &arriving) {
                (Some(Outcome::Whole(stored)), _) => Some(&stored.head),
                (Some(Outcome::HeadersOnly(head)), _) => Some(head),
                (None, Some(arriving)) => Some(&arriving.head),
                _ => None,
            };
            if let Some(head) = head.filter(|head| !self.may_share(head)) {
                return Outcome::Unsuitable(Arc::clone(head));
            }
            if let Some(outcome) = outcome {
                return outcome;
            }
            if let Some(arriving) = &arriving {
                body = body.or_else(|| arriving.body.upgrade());
                let pulling_since = self.began.max(arriving.head.freshness.received);
                let is_flowing = progressed > pulling_since.saturating_add(probation);
                if let Some(body) = body.as_ref().filter(|_| is_flowing)
                    && (self.is_leader() || (!self.lookup.is_partial() && body.admit_follower()))
                {
                    return Outcome::Flowing(Arc::clone(&arriving.head), Arc::clone(body));
                }
            }
            let pull = async {
                if let Some(body) = &body {
                    body.fill().await;
                }
                pending::<()>().await;
            };
            let is_late = (is_overdue && timer.is_none())
                || runtime::before(timer.as_mut(), runtime::first(changed, pull)).await.is_none();
            // The last pull may have ended the fetch in the very poll that found the timer due.
            if is_late && self.fetch.state.lock().outcome.is_none() {
                // A body that still flows, yet cannot be followed, may be a stream with no end.
                if let Some(arriving) = arriving
                    && progressed > self.began.saturating_add(time_left / 2)
                    && store.stand_in(&self.lookup).is_none()
                {
                    store.hint(&self.lookup, Lesson::Uncacheable, arriving.head.variant.clone());
                    return Outcome::Streamed;
                }
                self.fetch.count_failure(store);
                store.note_failure(&self.lookup, None);
                return Outcome::Stalled;
            }
        }
    }

    fn is_leader(&self) -> bool {
        Arc::ptr_eq(&self.lookup, &self.fetch.leader)
    }

    fn may_share(&self, head: &Head) -> bool {
        let purge = self.fetch.state.lock().first_purge_of(head);
        self.is_leader()
            || (head.suits_waiter(&self.lookup, self.began)
                && !head.lacks_range_for(&self.lookup)
                && purge.is_none_or(|number| number >= self.earlier_purges))
    }
}
