//! A connection as its users see it.

use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::{Arc, OnceLock};
use std::time::Duration;

use futures_util::future::BoxFuture;
use futures_util::task::AtomicWaker;
use parking_lot::Mutex;
use redis::{Cmd, FromRedisValue, PushKind, Value};
use tokio::io::{AsyncRead, AsyncWrite};
use tokio::sync::{oneshot, watch};
use tokio::task::AbortHandle;
use tokio::time::Instant;

use super::driver::Driver;
use super::lanes::Lanes;
use super::request::Caller;
use super::{Home, Lane, Replies, Request, convert};
use crate::redis::{Error, ErrorKind};

/// Hears what a connection is told unasked. It runs before any later reply is delivered.
pub(in crate::redis) trait Listener: Send + Sync {
    fn on_push(&self, kind: PushKind, data: Vec<Value>);

    /// The server has lagged for the timeout. `unreported` is the error, if no caller was given it.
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

/// What a connection and its driver share.
pub(super) struct Shared {
    pub(super) lanes: Mutex<Lanes>,
    pub(super) driver: Arc<AtomicWaker>,
    pub(super) is_stalled: AtomicBool,
    /// Why the connection has closed. It is set while `lanes` is locked, so no request is left behind.
    pub(super) closed: watch::Sender<Option<Error>>,
    pub(super) duties: OnceLock<Duties>,
    pub(super) home: Arc<Home>,
    pub(super) timeout: Duration,
}

/// These begin once the handshake is over, which has a time limit of its own.
pub(super) struct Duties {
    pub(super) listener: Box<dyn Listener>,
    /// A stalled connection is closed once no reply has come for this long.
    pub(super) longest_silence: Duration,
}

/// Dropping it closes the connection.
pub(in crate::redis) struct Connection {
    shared: Arc<Shared>,
    task: AbortHandle,
    chore: Mutex<Option<oneshot::Sender<BoxFuture<'static, ()>>>>,
}

impl Connection {
    pub(super) fn new(
        stream: impl AsyncRead + AsyncWrite + Send + 'static,
        home: &Arc<Home>,
        timeout: Duration,
    ) -> Self {
        let shared = Arc::new(Shared {
            lanes: Mutex::default(),
            driver: Arc::default(),
            is_stalled: false.into(),
            closed: watch::Sender::new(None),
            duties: OnceLock::new(),
            home: Arc::clone(home),
            timeout,
        });
        let (sender, chore) = oneshot::channel();
        let task = home.spawn(Driver::new(Arc::clone(&shared)).run(stream, chore));
        Self { shared, task: task.abort_handle(), chore: Mutex::new(Some(sender)) }
    }

    /// Begins to pass on pushes, and to apply the timeout.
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
        let replies = self.enqueue(lane, request, self.shared.timeout);
        async { Ok(replies.await?.values) }
    }

    /// Like [`send`](Self::send), for requests that share one timeout. `patience` is what is left of
    /// that, and the time that the server lags over this request is taken off it.
    pub(in crate::redis) fn exchange<'patience>(
        &self,
        lane: Lane,
        request: Request,
        patience: &'patience mut Duration,
    ) -> impl Future<Output = Result<Replies, Error>> + use<'patience> {
        let replies = self.enqueue(lane, request, *patience);
        async {
            let replies = replies.await;
            *patience = match &replies {
                Ok(replies) => patience.saturating_sub(replies.lag),
                Err(error) if error.kind() == ErrorKind::TimedOut => Duration::ZERO,
                Err(_) => *patience,
            };
            replies
        }
    }

    /// Sends one command, and converts its reply.
    pub(in crate::redis) async fn ask<T: FromRedisValue>(
        &self,
        lane: Lane,
        command: impl Into<Request>,
    ) -> Result<T, Error> {
        convert(self.send(lane, command.into()).await?.swap_remove(0))
    }

    fn enqueue(
        &self,
        lane: Lane,
        request: Request,
        patience: Duration,
    ) -> impl Future<Output = Result<Replies, Error>> + use<> {
        let (sender, replies) = oneshot::channel();
        let mut lanes = self.shared.lanes.lock();
        if let Some(error) = &*self.shared.closed.borrow() {
            _ = sender.send(Err(error.clone()));
        } else if request.commands == 0 {
            let (sent, lag) = (Instant::now(), Duration::ZERO);
            _ = sender.send(Ok(Replies { values: Vec::new(), sent, lag, _receipt: None }));
        } else {
            let patience = (lane != Lane::Upkeep).then_some(patience);
            lanes.push(lane, request, Caller { sender, patience });
        }
        drop(lanes);
        self.shared.driver.wake();
        async { replies.await.unwrap_or_else(|_| Err(Error::disconnected())) }
    }

    /// False once it has closed, and from a stall until a request is answered within the timeout.
    pub(in crate::redis) fn is_answering(&self) -> bool {
        !self.shared.is_stalled.load(Relaxed)
    }

    pub(in crate::redis) async fn closed(&self) -> Error {
        let mut closed = self.shared.closed.subscribe();
        let error = closed.wait_for(Option::is_some).await.ok().and_then(|error| error.clone());
        error.unwrap_or_else(Error::disconnected)
    }
}

impl Drop for Connection {
    fn drop(&mut self) {
        self.task.abort();
    }
}
