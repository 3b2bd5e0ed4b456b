//! A waiter's view of a slow body of known length, which it reads as it arrives.

use std::sync::Arc;
use std::task::{Context, Poll};

use event_listener::EventListener;
use http_body::Frame;

use super::shared::{Progress, SharedBody};
use super::source::NextFrame;
use crate::http::runtime::Timer;

pub(super) struct Follower {
    body: Arc<SharedBody>,
    position: usize,
    pub(super) left: u64,
    listener: Option<EventListener>,
    /// Runs while the origin has nothing more.
    timer: Option<Timer>,
}

impl Follower {
    pub(super) fn new(body: Arc<SharedBody>, length: u64) -> Self {
        Self { body, position: 0, left: length, listener: None, timer: None }
    }

    pub(super) fn poll_next(&mut self, cx: &mut Context<'_>) -> Poll<NextFrame> {
        if self.left == 0 {
            return Poll::Ready(None);
        }
        let listener = self.body.progress.listen(self.listener.take());
        let mut state = self.body.state.lock();
        let data = state.read_at(self.position).or_else(|| {
            let _ = state.is_collecting().then(|| state.pull(&self.body.progress));
            state.read_at(self.position)
        });
        if let Some(data) = data {
            (self.position, self.timer) = (self.position + data.len(), None);
            self.left -= data.len() as u64;
            return Poll::Ready(Some(Ok(Frame::data(data))));
        }
        if !state.is_collecting() {
            return Poll::Ready(Some(Err("the shared response body broke off".into())));
        }
        self.timer = self.timer.take().or_else(|| state.destination.stall_timer());
        if self.timer.as_mut().is_some_and(|timer| timer.as_mut().poll(cx).is_ready()) {
            state.destination.note_stall();
            return Poll::Ready(Some(
                Err("the shared response body stalled for `max_wait`".into()),
            ));
        }
        self.listener = Progress::wait(listener, cx);
        Poll::Pending
    }
}
