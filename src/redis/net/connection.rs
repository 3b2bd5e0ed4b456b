//! A connection as its users see it: requests wait in lanes, and a bounded number are in flight.

use std::collections::VecDeque;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::{Arc, OnceLock};
use std::time::Duration;

use futures_util::future::BoxFuture;
use parking_lot::Mutex;
use redis::{Cmd, FromRedisValue, PushKind, Value};
use tokio::io::{AsyncRead, AsyncWrite};
use tokio::sync::{Notify, oneshot, watch};
use tokio::task::AbortHandle;
use tokio::time::Instant;

use super::Home;
use super::driver::Driver;
use super::pacing::Receipt;
use crate::redis::Error;

/// With this many requests unanswered, a long round trip says little about the server.
const BACKLOG: usize = 32;

/// The lanes take turns, so a burst in one does not hold up the others.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(in crate::redis) enum Lane {
    /// Heartbeats, renewals and the like, which are sent at once however many requests are in
    /// flight, and wait for their replies for as long as the connection lasts.
    Upkeep,
    /// These are sent in order, and even if nobody waits for them any more.
    Write,
    Lookup,
}

/// Hears what a connection is told unasked. It runs before any later reply is delivered.
pub(in crate::redis) trait Listener: Send + Sync {
    fn on_push(&self, kind: PushKind, data: Vec<Value>);

    /// No reply has come for the timeout. `unreported` is the error, if no request was given it.
    fn on_stall(&self, _unreported: Option<&Error>) {}

    /// A command to send ahead of the next requests, if it is time for one.
    fn guard(&self, _since_last: Duration) -> Option<Cmd> {
        None
    }

    /// Judges the reply to [`guard`](Self::guard). An error closes the connection.
    fn check_guard(&self, _reply: Value) -> Result<(), Error> {
        Ok(())
    }
}

/// Commands that are sent together.
#[derive(Default)]
pub(in crate::redis) struct Request {
    pub(super) bytes: Vec<u8>,
    pub(super) commands: usize,
    /// The most bytes that the replies may have, if they can be large.
    pub(in crate::redis) reply_bytes: usize,
}

impl Request {
    pub(in crate::redis) fn add(&mut self, command: &Cmd) {
        command.write_packed_command(&mut self.bytes);
        self.commands += 1;
    }
}

impl From<&Cmd> for Request {
    fn from(command: &Cmd) -> Self {
        let mut request = Self::default();
        request.add(command);
        request
    }
}

pub(in crate::redis) struct Replies {
    /// One for each command. It may be an error.
    pub(in crate::redis) values: Vec<Value>,
    /// When the request left its lane for the server.
    pub(in crate::redis) sent: Instant,
    pub(super) _receipt: Option<Receipt>,
}

pub(super) type ReplySender = oneshot::Sender<Result<Replies, Error>>;

pub(super) struct InFlight {
    pub(super) recipient: Recipient,
    pub(super) commands: usize,
    pub(super) replies: Vec<Value>,
    pub(super) weight: usize,
    pub(super) sent: Instant,
}

pub(super) enum Recipient {
    Caller(Lane, ReplySender),
    Guard,
    /// Its caller has been told of a stall.
    Nobody,
}

#[derive(Default)]
pub(super) struct Queues {
    pub(super) lanes: [VecDeque<(Request, ReplySender)>; 3],
    pub(super) in_flight: VecDeque<InFlight>,
    pub(super) weight_in_flight: usize,
    /// Since when a reply has been due and none has come.
    pub(super) silent_since: Option<Instant>,
    pub(super) round_trip: Duration,
}

/// What a connection and its driver share.
pub(super) struct Shared {
    pub(super) queues: Mutex<Queues>,
    /// There may be a request to send, or room for one.
    pub(super) may_send: Arc<Notify>,
    pub(super) is_stalled: AtomicBool,
    /// Why the connection has closed. It is set while `queues` is locked.
    pub(super) closed: watch::Sender<Option<Error>>,
    pub(super) duties: OnceLock<Duties>,
    pub(super) home: Arc<Home>,
    /// After this much silence, writes and lookups fail.
    pub(super) timeout: Duration,
}

/// These begin once the handshake is over, which has a time limit of its own.
pub(super) struct Duties {
    pub(super) listener: Box<dyn Listener>,
    /// After this much silence, the connection is closed.
    pub(super) longest_silence: Duration,
}

/// Dropping it closes the connection.
pub(in crate::redis) struct Connection {
    shared: Arc<Shared>,
    driver: AbortHandle,
    chore: Mutex<Option<oneshot::Sender<BoxFuture<'static, ()>>>>,
}

impl Connection {
    pub(super) fn new(
        stream: impl AsyncRead + AsyncWrite + Send + 'static,
        home: &Arc<Home>,
        timeout: Duration,
    ) -> Self {
        let shared = Arc::new(Shared {
            queues: Mutex::default(),
            may_send: Arc::default(),
            is_stalled: false.into(),
            closed: watch::Sender::new(None),
            duties: OnceLock::new(),
            home: Arc::clone(home),
            timeout,
        });
        let (sender, chore) = oneshot::channel();
        let driver = home.spawn(Driver::new(Arc::clone(&shared)).run(stream, chore));
        Self { shared, driver: driver.abort_handle(), chore: Mutex::new(Some(sender)) }
    }

    /// Begins to pass on pushes, and to judge the server by whether its replies arrive.
    pub(in crate::redis) fn listen(
        &self,
        listener: impl Listener + 'static,
        longest_silence: Duration,
    ) {
        _ = self.shared.duties.set(Duties { listener: Box::new(listener), longest_silence });
    }

    /// Runs one piece of work in the connection's own task, until the connection closes. Its requests
    /// and replies then do not wait in the queue of a busy runtime. It must not own the connection.
    pub(in crate::redis) fn run_alongside(&self, chore: impl Future<Output = ()> + Send + 'static) {
        if let Some(sender) = self.chore.lock().take() {
            _ = sender.send(Box::pin(chore));
        }
    }

    /// Queues a request at once. The result has a reply for each command, which may be an error.
    pub(in crate::redis) fn send(
        &self,
        lane: Lane,
        request: Request,
    ) -> impl Future<Output = Result<Vec<Value>, Error>> + use<> {
        let replies = self.exchange(lane, request);
        async { Ok(replies.await?.values) }
    }

    /// Like [`send`](Self::send), and also tells when the request was sent.
    pub(in crate::redis) fn exchange(
        &self,
        lane: Lane,
        request: Request,
    ) -> impl Future<Output = Result<Replies, Error>> + use<> {
        let (sender, replies) = oneshot::channel();
        let mut queues = self.shared.queues.lock();
        if let Some(error) = &*self.shared.closed.borrow() {
            _ = sender.send(Err(error.clone()));
        } else if request.commands == 0 {
            _ = sender.send(Ok(Replies {
                values: Vec::new(),
                sent: Instant::now(),
                _receipt: None,
            }));
        } else {
            queues.lanes[lane as usize].push_back((request, sender));
        }
        drop(queues);
        self.shared.may_send.notify_one();
        async { replies.await.unwrap_or_else(|_| Err(Error::disconnected())) }
    }

    pub(in crate::redis) async fn ask<T: FromRedisValue>(
        &self,
        lane: Lane,
        command: impl Into<Request>,
    ) -> Result<T, Error> {
        convert(self.send(lane, command.into()).await?.swap_remove(0))
    }

    /// False once it has closed, and from a timeout until a request is answered in time.
    pub(in crate::redis) fn is_answering(&self) -> bool {
        !self.shared.is_stalled.load(Relaxed)
    }

    /// How long the latest reply took from when its request was sent.
    pub(in crate::redis) fn round_trip(&self) -> Duration {
        self.shared.queues.lock().round_trip
    }

    /// Whether a request may be waiting behind many of this replica's own.
    pub(in crate::redis) fn is_backlogged(&self) -> bool {
        let queues = self.shared.queues.lock();
        queues.lanes.iter().map(VecDeque::len).sum::<usize>() + queues.in_flight.len() >= BACKLOG
    }

    pub(in crate::redis) async fn closed(&self) -> Error {
        let mut closed = self.shared.closed.subscribe();
        let error = closed.wait_for(Option::is_some).await.ok().and_then(|error| error.clone());
        error.unwrap_or_else(Error::disconnected)
    }
}

impl Drop for Connection {
    fn drop(&mut self) {
        self.driver.abort();
    }
}

pub(in crate::redis) fn convert<T: FromRedisValue>(reply: Value) -> Result<T, Error> {
    let reply = reply.extract_error().map_err(Error::from_client)?;
    T::from_redis_value(reply).map_err(|_| Error::unavailable("a reply has an unexpected form"))
}
