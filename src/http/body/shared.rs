//! A body on its way into the store.
//!
//! The leader's client reads it as it comes. Waiters pull it from the origin too, so that they do
//! not depend on that client's pace. They are given it once it is whole, because until then they
//! can still send their own request or take a stale page. Only a slow body that is sure to fit is
//! given to them earlier, as followers.

use std::any::Any;
use std::collections::VecDeque;
use std::future::poll_fn;
use std::mem;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::pin::Pin;
use std::sync::Arc;
use std::task::{Context, Poll, Wake, Waker};

use bytes::Bytes;
use event_listener::{Event, EventListener, Listener};

use super::budget::{Budget, Buffer};
use super::source::{NextFrame, Source};
use crate::http::runtime::Timer;
use crate::sync::Mutex;

/// The most that the reader copies out of the buffer at once.
const MAX_CHUNK: usize = 64 << 10;

/// Where a body goes.
pub(crate) trait Destination: Send {
    fn note_progress(&self);
    /// Times a follower's wait for the next part, if there is a runtime.
    fn stall_timer(&self) -> Option<Timer>;
    fn note_stall(&self);
    /// Takes the whole body. Returns whether it was stored.
    fn complete(&self, body: Bytes) -> bool;
    /// The body is not to be stored, even if it seemed complete.
    fn reject(&self, why: Rejection);
    /// The leader's client has left before the end.
    fn adopt(&self, body: Arc<SharedBody>);
}

#[derive(Clone, Copy)]
pub(crate) enum Rejection {
    /// It failed, panicked or fell short of its declared length.
    Broken,
    /// It is too long or has trailers, as the next is likely to.
    Unstorable,
    OverBudget,
}

pub(crate) struct SharedBody {
    pub(super) state: Mutex<State>,
    pub(super) progress: Arc<Progress>,
}

/// The waker that the origin's body is given. It wakes all who pull, as any of them may be gone.
pub(super) struct Progress(Event);

impl Progress {
    /// The earlier listener is discarded. Dropped, it would pass its notification to another task,
    /// and two tasks would wake each other for as long as the origin is silent.
    pub(super) fn listen(&self, earlier: Option<EventListener>) -> EventListener {
        earlier.map(Listener::discard);
        self.0.listen()
    }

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
    /// With the trailers or the error that ended it, if any.
    Ended(NextFrame),
    /// The panic belongs to the leader's client, whoever was pulling.
    Panicked(Box<dyn Any + Send>),
}

enum Phase {
    Collecting(Buffer),
    Complete { stored: bool },
    Rejected,
}

pub(super) struct State {
    pub(super) origin: Origin,
    phase: Phase,
    /// How much the reader has been given.
    pub(super) position: u64,
    /// What the reader has yet to be given, once collecting has ended.
    unread: VecDeque<Bytes>,
    /// What was collected, once that has ended. It is `None` if there are no followers.
    for_followers: Option<Bytes>,
    received: u64,
    pub(super) declared: Option<u64>,
    limit: usize,
    pub(super) destination: Box<dyn Destination>,
}

impl SharedBody {
    /// `declared` is the length that the body must have, and `limit` the most that is collected.
    pub(crate) fn new(
        source: Source,
        declared: Option<u64>,
        limit: usize,
        budget: Arc<Budget>,
        destination: impl Destination + 'static,
    ) -> Arc<Self> {
        let state = State {
            origin: Origin::Open(source),
            phase: Phase::Collecting(Buffer::new(budget)),
            position: 0,
            unread: VecDeque::new(),
            for_followers: None,
            received: 0,
            declared,
            limit: declared.map_or(limit, |declared| declared as usize),
            destination: Box::new(destination),
        };
        Arc::new(Self { state: Mutex::new(state), progress: Arc::new(Progress(Event::new())) })
    }

    /// Stores a body that is already at hand, since a server may never poll it: an empty one, or
    /// one that a 304 stands in for.
    pub(crate) fn prefetch(&self) {
        let mut state = self.state.lock();
        if !state.is_collecting() {
            return;
        }
        if matches!(&state.origin, Origin::Open(source) if source.has_ended()) {
            state.end(None);
            self.progress.wake_by_ref();
        } else if state.declared.is_some() {
            let _ = state.pull(&self.progress);
        }
    }

    /// Pulls the body until it is complete or cannot be stored. The reader keeps its place.
    pub(crate) async fn fill(&self) {
        let mut waiting = None;
        poll_fn(|cx| {
            let listener = self.progress.listen(waiting.take());
            let mut state = self.state.lock();
            if state.is_collecting() {
                let _ = state.pull(&self.progress);
            }
            if !state.is_collecting() {
                return Poll::Ready(());
            }
            waiting = Progress::wait(listener, cx);
            Poll::Pending
        })
        .await;
    }

    /// Fails unless the length is known, and the budget can promise room for all of it.
    pub(crate) fn admit_follower(&self) -> bool {
        let state = &mut *self.state.lock();
        let Phase::Collecting(buffer) = &mut state.phase else { return false };
        let has_room = state.declared.is_some() && buffer.try_grow_to(state.limit);
        state.for_followers = has_room.then(Bytes::new);
        has_room
    }

    /// Stops collecting, which frees what the reader has had. The rest streams through to it.
    /// A body with followers goes on, as they have no other source.
    pub(crate) fn stop_collecting(&self) {
        // A locked body is being pulled, perhaps by this very thread: a body may make requests
        // through the same layer while it is polled.
        let Some(mut state) = self.state.try_lock() else { return };
        if state.is_collecting() && state.for_followers.is_none() {
            state.reject(Rejection::OverBudget);
            self.progress.wake_by_ref();
        }
    }

    /// Whether the body is stored, or still may be.
    pub(crate) fn is_kept(&self) -> bool {
        matches!(self.state.lock().phase, Phase::Collecting(_) | Phase::Complete { stored: true })
    }

    /// `None` unless it is complete.
    pub(crate) fn length(&self) -> Option<u64> {
        let state = self.state.lock();
        matches!(state.phase, Phase::Complete { .. }).then_some(state.received)
    }
}

impl State {
    pub(super) fn is_collecting(&self) -> bool {
        matches!(self.phase, Phase::Collecting(_))
    }

    pub(super) fn is_rejected(&self) -> bool {
        matches!(self.phase, Phase::Rejected)
    }

    pub(super) fn is_all_read(&self) -> bool {
        self.position == self.received
    }

    /// The reader's next bytes, if it has not had all that have arrived.
    pub(super) fn read(&mut self) -> Option<Bytes> {
        let data = match &self.phase {
            Phase::Collecting(_) => self.read_at(self.position as usize),
            _ => self.unread.pop_front(),
        }?;
        self.position += data.len() as u64;
        Some(data)
    }

    /// The next of the collected bytes from `position`, if there are any.
    pub(super) fn read_at(&self, position: usize) -> Option<Bytes> {
        if let Phase::Collecting(buffer) = &self.phase {
            return buffer.data()[position..].chunks(MAX_CHUNK).next().map(Bytes::copy_from_slice);
        }
        Some(self.for_followers.as_ref()?.slice(position..)).filter(|rest| !rest.is_empty())
    }

    /// Takes the next frame from the origin, and wakes the others who pull if there was one.
    pub(super) fn pull(&mut self, progress: &Arc<Progress>) -> Poll<()> {
        let waker = Waker::from(Arc::clone(progress));
        let mut cx = Context::from_waker(&waker);
        let polled = self.poll_origin(&mut cx);
        // A server stops polling at the declared length, so this may be the last chance to store.
        if self.is_collecting() && self.declared == Some(self.received) {
            if polled.is_ready() {
                let _ = self.poll_origin(&mut cx);
            }
            self.complete();
        }
        polled.map(|()| waker.wake_by_ref())
    }

    fn poll_origin(&mut self, cx: &mut Context<'_>) -> Poll<()> {
        let Origin::Open(source) = &mut self.origin else { return Poll::Ready(()) };
        let poll = || source.as_mut().poll_next(cx).map(|frame| (frame, source.has_ended()));
        match catch_unwind(AssertUnwindSafe(poll)) {
            Ok(Poll::Pending) => return Poll::Pending,
            Ok(Poll::Ready((Some(Ok(frame)), has_ended))) => match frame.into_data() {
                Ok(data) => {
                    self.append(data);
                    if has_ended {
                        self.end(None);
                    }
                }
                Err(trailers) => self.end(Some(Ok(trailers))),
            },
            Ok(Poll::Ready((last, _))) => self.end(last),
            Err(panic) => {
                self.origin = Origin::Panicked(panic);
                self.reject(Rejection::Broken);
            }
        }
        Poll::Ready(())
    }

    fn append(&mut self, data: Bytes) {
        if data.is_empty() {
            return;
        }
        self.received += data.len() as u64;
        let has_room = self.received <= self.limit as u64;
        if let (true, Phase::Collecting(buffer)) = (has_room, &mut self.phase)
            && buffer.try_append(&data, self.limit)
        {
            self.destination.note_progress();
            return;
        }
        self.reject(if has_room { Rejection::OverBudget } else { Rejection::Unstorable });
        self.unread.push_back(data);
    }

    fn end(&mut self, last: NextFrame) {
        match &last {
            Some(Ok(_trailers)) => self.reject(Rejection::Unstorable),
            None if self.declared.is_none_or(|length| length == self.received) => self.complete(),
            _ => self.reject(Rejection::Broken),
        }
        self.origin = Origin::Ended(last);
    }

    fn complete(&mut self) {
        self.phase = match mem::replace(&mut self.phase, Phase::Rejected) {
            Phase::Collecting(buffer) => {
                let (whole, charge) = buffer.freeze();
                self.keep_for_readers(&whole);
                let stored = self.destination.complete(whole);
                if stored {
                    charge.note_stored();
                }
                Phase::Complete { stored }
            }
            ended => ended,
        };
    }

    fn reject(&mut self, why: Rejection) {
        match mem::replace(&mut self.phase, Phase::Rejected) {
            Phase::Collecting(buffer) => self.keep_for_readers(&buffer.freeze().0),
            Phase::Complete { .. } => {}
            Phase::Rejected => return,
        }
        self.destination.reject(why);
    }

    fn keep_for_readers(&mut self, collected: &Bytes) {
        self.for_followers = self.for_followers.take().map(|_| collected.clone());
        let rest = collected.slice(self.position as usize..);
        self.unread.extend((!rest.is_empty()).then_some(rest));
    }
}
