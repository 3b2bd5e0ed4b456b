//! A body on its way into the store, which several clients read as it comes.
//!
//! Whichever reader is furthest ahead pulls from the origin, so none depends on another.

use std::future::poll_fn;
use std::mem;
use std::pin::Pin;
use std::sync::Arc;
use std::task::{Context, Poll, Wake, Waker};

use bytes::{Buf, Bytes, BytesMut};
use event_listener::{Event, EventListener};
use http::HeaderMap;

use super::source::{BoxError, Source};
use crate::sync::Mutex;

/// The most that a reader copies out of the buffer at once.
const MAX_CHUNK: usize = 64 << 10;

/// Where a body goes.
pub(crate) trait Destination: Send {
    /// Takes the whole body. Returns whether it was stored.
    fn complete(&self, body: Bytes) -> bool;
    /// The body is not to be stored, even if it seemed complete. `will_recur` tells a trait of
    /// the resource, such as its size, from an accident.
    fn reject(&self, will_recur: bool);
}

pub(crate) struct SharedBody {
    pub(super) state: Mutex<State>,
    pub(super) progress: Arc<Progress>,
    /// The length that the origin's body gave as its size hint.
    pub(super) exact_size: Option<u64>,
}

/// The waker that the origin's body is given. It wakes every reader, as any of them may be gone.
pub(super) struct Progress(pub(super) Event);

impl Progress {
    /// Has the task woken by the next progress, for as long as the result is kept. The listener
    /// must date from before the attempt that failed, so that nothing in between is missed.
    pub(super) fn wait(mut listener: EventListener, cx: &mut Context<'_>) -> Option<EventListener> {
        if Pin::new(&mut listener).poll(cx).is_pending() {
            return Some(listener);
        }
        // An origin that yields has woken us already. Yield too, rather than spin on it.
        cx.waker().wake_by_ref();
        None
    }
}

impl Wake for Progress {
    fn wake(self: Arc<Self>) {
        self.0.notify(usize::MAX);
    }
}

pub(super) enum Origin {
    Open(Source),
    Ended {
        trailers: Option<HeaderMap>,
    },
    /// The leader gets the error itself, and the others its message.
    Failed {
        error: Option<BoxError>,
        message: String,
    },
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Phase {
    Collecting,
    Complete { stored: bool },
    Rejected,
}

pub(super) struct State {
    pub(super) origin: Origin,
    pub(super) phase: Phase,
    pub(super) readers: usize,
    /// How far the leader has read, while it is there. It has no request left to fall back on,
    /// so nothing that it has yet to read is discarded.
    pub(super) leader_position: Option<u64>,
    /// The body from its start, once complete.
    whole: Bytes,
    /// The last bytes of the `received` that are not in `whole`.
    buffer: BytesMut,
    pub(super) received: u64,
    declared: Option<u64>,
    limit: usize,
    destination: Box<dyn Destination>,
}

impl SharedBody {
    /// `declared` is the length that the body must have, and `limit` the most that is stored.
    pub(crate) fn new(
        source: Source,
        declared: Option<u64>,
        limit: usize,
        destination: impl Destination + 'static,
    ) -> Arc<Self> {
        let exact_size = source.remaining().exact();
        let state = State {
            origin: Origin::Open(source),
            phase: Phase::Collecting,
            readers: 0,
            leader_position: None,
            whole: Bytes::new(),
            buffer: BytesMut::new(),
            received: 0,
            declared,
            limit,
            destination: Box::new(destination),
        };
        let progress = Arc::new(Progress(Event::new()));
        Arc::new(Self { state: Mutex::new(state), progress, exact_size })
    }

    /// Stores a body that is already at hand, since a server may never poll it: an empty one, or
    /// one that a 304 stands in for.
    pub(crate) fn prefetch(&self) {
        let mut state = self.state.lock();
        if matches!(&state.origin, Origin::Open(source) if source.has_ended()) {
            state.end(None);
            self.progress.wake_by_ref();
        } else if state.declared.is_some() {
            let _ = state.pull(&self.progress);
        }
    }

    /// Pulls the body on behalf of no client, until it is complete or cannot be stored. Readers
    /// keep their places. Returns its length if it is complete.
    pub(crate) async fn fill(&self) -> Option<u64> {
        let mut waiting = None;
        poll_fn(|cx| {
            drop(waiting.take());
            let listener = self.progress.0.listen();
            let mut state = self.state.lock();
            if state.phase == Phase::Collecting {
                let _ = state.pull(&self.progress);
            }
            match (state.phase, &state.origin) {
                (Phase::Complete { .. }, _) => Poll::Ready(Some(state.received)),
                (Phase::Collecting, Origin::Open(_)) => {
                    waiting = Progress::wait(listener, cx);
                    Poll::Pending
                }
                _ => Poll::Ready(None),
            }
        })
        .await
    }

    /// Whether the body is stored, or still may be.
    pub(crate) fn is_kept(&self) -> bool {
        matches!(self.state.lock().phase, Phase::Collecting | Phase::Complete { stored: true })
    }
}

impl State {
    /// The bytes from `position`, which is below `received`. `None` if they have been discarded.
    pub(super) fn read(&self, position: u64) -> Option<Bytes> {
        if position < self.whole.len() as u64 {
            return Some(self.whole.slice(position as usize..));
        }
        let rest = &self.buffer[position.checked_sub(self.buffer_start())? as usize..];
        Some(Bytes::copy_from_slice(&rest[..rest.len().min(MAX_CHUNK)]))
    }

    /// Discards old bytes down to the limit. Fails if the leader still needs them.
    pub(super) fn make_room(&mut self) -> bool {
        let excess = self.buffer.len().saturating_sub(self.limit);
        let new_start = self.buffer_start() + excess as u64;
        let has_room = excess == 0 || self.leader_position.is_none_or(|read| read >= new_start);
        if has_room {
            self.buffer.advance(excess);
        }
        has_room
    }

    /// Takes the next frame from the origin, and wakes the readers if there was one.
    pub(super) fn pull(&mut self, progress: &Arc<Progress>) -> Poll<()> {
        let waker = Waker::from(Arc::clone(progress));
        let mut cx = Context::from_waker(&waker);
        let mut wake_readers = WakeOnDrop(Some(&waker));
        let polled = self.poll_origin(&mut cx);
        // A server stops polling at the declared length, so this may be the last chance to store.
        if self.phase == Phase::Collecting && self.declared == Some(self.received) {
            if polled.is_ready() {
                let _ = self.poll_origin(&mut cx);
            }
            self.complete();
        }
        if polled.is_pending() {
            wake_readers.0 = None;
        }
        polled
    }

    fn poll_origin(&mut self, cx: &mut Context<'_>) -> Poll<()> {
        let Some(mut source) = self.take_source() else { return Poll::Ready(()) };
        match source.as_mut().poll_next(cx) {
            Poll::Pending => {
                self.origin = Origin::Open(source);
                return Poll::Pending;
            }
            Poll::Ready(None) => self.end(None),
            Poll::Ready(Some(Err(error))) => {
                self.origin = Origin::Failed { message: error.to_string(), error: Some(error) };
                self.reject(false);
            }
            Poll::Ready(Some(Ok(frame))) => match frame.into_data() {
                Ok(data) => {
                    self.append(&data);
                    if source.has_ended() {
                        self.end(None);
                    } else {
                        self.origin = Origin::Open(source);
                    }
                }
                Err(frame) => self.end(frame.into_trailers().ok()),
            },
        }
        Poll::Ready(())
    }

    /// Leaves a failure in the source's place, for the other readers to find if it panics.
    pub(super) fn take_source(&mut self) -> Option<Source> {
        let failed = Origin::Failed { error: None, message: String::new() };
        match mem::replace(&mut self.origin, failed) {
            Origin::Open(source) => Some(source),
            closed => {
                self.origin = closed;
                None
            }
        }
    }

    fn append(&mut self, data: &[u8]) {
        self.buffer.extend_from_slice(data);
        self.received += data.len() as u64;
        if self.received > self.declared.unwrap_or(self.limit as u64) {
            self.reject(true);
        }
    }

    fn end(&mut self, trailers: Option<HeaderMap>) {
        if trailers.is_some() {
            self.reject(true);
        } else if self.declared.is_some_and(|declared| declared != self.received) {
            self.reject(false);
        }
        self.origin = Origin::Ended { trailers };
        self.complete();
    }

    fn complete(&mut self) {
        if self.phase == Phase::Collecting {
            // With no spare capacity, so that its weight is its size.
            self.whole = Vec::from(mem::take(&mut self.buffer)).into_boxed_slice().into();
            self.phase = Phase::Complete { stored: self.destination.complete(self.whole.clone()) };
        }
    }

    fn reject(&mut self, will_recur: bool) {
        if mem::replace(&mut self.phase, Phase::Rejected) != Phase::Rejected {
            self.destination.reject(will_recur);
        }
    }

    fn buffer_start(&self) -> u64 {
        self.received - self.buffer.len() as u64
    }
}

/// Wakes on a panic too.
struct WakeOnDrop<'a>(Option<&'a Waker>);

impl Drop for WakeOnDrop<'_> {
    fn drop(&mut self) {
        if let Some(waker) = self.0 {
            waker.wake_by_ref();
        }
    }
}
