//! The leader's client's view of a body that is on its way into the store.

use std::mem;
use std::panic::resume_unwind;
use std::sync::Arc;
use std::task::{Context, Poll};

use bytes::Bytes;
use event_listener::EventListener;
use http_body::SizeHint;

use super::shared::{Origin, Progress, SharedBody};
use super::source::{NextFrame, Source};

pub(super) struct Reader {
    pub(super) body: Arc<SharedBody>,
    /// The length that the origin's body gave as its size hint.
    exact_size: Option<u64>,
    /// Whether a client reads it. A task that stands in for one must not leave it to another task.
    pub(super) has_client: bool,
    listener: Option<EventListener>,
}

pub(super) enum Step {
    Data(Bytes),
    /// The body will not be stored, and the rest comes straight from the origin.
    Continue(Source),
    /// The end, the trailers or an error.
    Last(NextFrame),
}

impl Reader {
    pub(super) fn new(body: Arc<SharedBody>, exact_size: Option<u64>) -> Self {
        Self { body, exact_size, has_client: true, listener: None }
    }

    pub(super) fn poll_step(&mut self, cx: &mut Context<'_>) -> Poll<Step> {
        let listener = self.body.progress.listen(self.listener.take());
        let Some(step) = self.try_step() else {
            self.listener = Progress::wait(listener, cx);
            return Poll::Pending;
        };
        Poll::Ready(step)
    }

    /// `None` if the origin has nothing more yet.
    fn try_step(&self) -> Option<Step> {
        let mut state = self.body.state.lock();
        let must_pull = state.is_all_read() && !state.is_rejected();
        if must_pull && state.pull(&self.body.progress).is_pending() {
            return None;
        }
        if let Some(data) = state.read() {
            return Some(Step::Data(data));
        }
        // The origin's frame was empty.
        if matches!(state.origin, Origin::Open(_)) && !state.is_rejected() {
            return Some(Step::Data(Bytes::new()));
        }
        let origin = mem::replace(&mut state.origin, Origin::Ended(None));
        drop(state);
        Some(match origin {
            Origin::Open(source) => Step::Continue(source),
            Origin::Ended(last) => Step::Last(last),
            Origin::Panicked(panic) => resume_unwind(panic),
        })
    }

    pub(super) fn has_ended(&self) -> bool {
        let state = self.body.state.lock();
        state.is_all_read() && matches!(state.origin, Origin::Ended(None))
    }

    pub(super) fn remaining(&self) -> SizeHint {
        let left = self.exact_size.map(|size| size.saturating_sub(self.body.state.lock().position));
        left.map(SizeHint::with_exact).unwrap_or_default()
    }
}

impl Drop for Reader {
    fn drop(&mut self) {
        let state = self.body.state.lock();
        if self.has_client && state.is_collecting() {
            state.destination.adopt(Arc::clone(&self.body));
        }
    }
}
