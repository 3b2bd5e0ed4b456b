//! One client's place in a shared body.

use std::sync::Arc;
use std::task::{Context, Poll};

use bytes::Bytes;
use event_listener::EventListener;
use http_body::{Frame, SizeHint};

use super::resume::Fallback;
use super::shared::{Origin, Phase, Progress, SharedBody};
use super::source::{NextFrame, Source};

pub(crate) struct Reader {
    pub(super) body: Arc<SharedBody>,
    position: u64,
    is_leader: bool,
    /// A waiter's own request, until it is used.
    fallback: Option<Fallback>,
    listener: Option<EventListener>,
}

pub(super) enum Step {
    Data(Bytes),
    /// The rest comes from a source that is this reader's alone.
    Continue(Source),
    /// The end, the trailers or an error.
    Last(NextFrame),
}

impl Reader {
    pub(crate) fn leader(body: Arc<SharedBody>) -> Self {
        let mut state = body.state.lock();
        state.readers += 1;
        state.leader_position = Some(0);
        drop(state);
        Self { body, position: 0, is_leader: true, fallback: None, listener: None }
    }

    /// `None` if the body has turned out too large, or broken.
    pub(crate) fn waiter(body: Arc<SharedBody>) -> Option<Self> {
        let mut state = body.state.lock();
        if state.phase == Phase::Rejected || matches!(state.origin, Origin::Failed { .. }) {
            return None;
        }
        state.readers += 1;
        drop(state);
        Some(Self { body, position: 0, is_leader: false, fallback: None, listener: None })
    }

    pub(crate) fn with_fallback(mut self, fallback: Fallback) -> Self {
        self.fallback = Some(fallback);
        self
    }

    pub(super) fn poll_step(&mut self, cx: &mut Context<'_>) -> Poll<Step> {
        self.listener = None;
        let listener = self.body.progress.0.listen();
        let Some(step) = self.try_step() else {
            self.listener = Progress::wait(listener, cx);
            return Poll::Pending;
        };
        if let (Step::Data(data), Some(fallback)) = (&step, &mut self.fallback) {
            fallback.record(data);
        }
        Poll::Ready(step)
    }

    /// `None` if the origin has nothing more yet.
    fn try_step(&mut self) -> Option<Step> {
        let mut state = self.body.state.lock();
        if self.position == state.received && matches!(state.origin, Origin::Open(_)) {
            if state.phase == Phase::Rejected && state.readers == 1 {
                return state.take_source().map(Step::Continue);
            }
            if !state.make_room() {
                return Some(fall_back(self.fallback.take()));
            }
            if state.pull(&self.body.progress).is_pending() {
                return None;
            }
        }
        if self.position < state.received {
            let Some(data) = state.read(self.position) else {
                return Some(fall_back(self.fallback.take()));
            };
            self.position += data.len() as u64;
            if self.is_leader {
                state.leader_position = Some(self.position);
            }
            return Some(Step::Data(data));
        }
        Some(match &mut state.origin {
            // The origin's frame was empty.
            Origin::Open(_) => Step::Data(Bytes::new()),
            Origin::Ended { trailers } => Step::Last(trailers.clone().map(Frame::trailers).map(Ok)),
            Origin::Failed { error, message } => {
                let cause = if message.is_empty() { "it panicked" } else { message };
                let copy = || format!("the shared response body failed: {cause}").into();
                Step::Last(Some(Err(error.take_if(|_| self.is_leader).unwrap_or_else(copy))))
            }
        })
    }

    pub(super) fn has_ended(&self) -> bool {
        let state = self.body.state.lock();
        self.position == state.received && matches!(state.origin, Origin::Ended { trailers: None })
    }

    pub(super) fn remaining(&self) -> SizeHint {
        let left = self.body.exact_size.map(|size| size.saturating_sub(self.position));
        left.map(SizeHint::with_exact).unwrap_or_default()
    }
}

fn fall_back(fallback: Option<Fallback>) -> Step {
    Step::Continue(fallback.expect("only a waiter loses its place, and only once").resume())
}

impl Drop for Reader {
    fn drop(&mut self) {
        let mut state = self.body.state.lock();
        state.readers -= 1;
        if self.is_leader {
            state.leader_position = None;
        }
    }
}
