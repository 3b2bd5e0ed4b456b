//! What is sent to a server, and what comes back.

use std::time::Duration;

use redis::{Cmd, FromRedisValue, Value};
use tokio::sync::oneshot;
use tokio::time::Instant;

use super::pacing::Receipt;
use crate::redis::Error;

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
    /// One for each command. Any of them may be an error.
    pub(in crate::redis) values: Vec<Value>,
    /// When the request left its lane for the server.
    pub(in crate::redis) sent: Instant,
    /// How far the server [lagged](super::lag) while it had the request.
    pub(super) lag: Duration,
    pub(super) _receipt: Option<Receipt>,
}

/// Whoever waits for a request's replies.
pub(super) struct Caller {
    pub(super) sender: oneshot::Sender<Result<Replies, Error>>,
    /// How much lag the caller will wait through, or `None` to wait while the connection lasts.
    pub(super) patience: Option<Duration>,
}

impl Caller {
    /// Returns whether the caller was still waiting.
    pub(super) fn fail(self, error: &Error) -> bool {
        self.sender.send(Err(error.clone())).is_ok()
    }
}

/// Turns a reply into the type that its command returns, or into the error that it holds.
pub(in crate::redis) fn convert<T: FromRedisValue>(reply: Value) -> Result<T, Error> {
    let reply = reply.extract_error().map_err(Error::from_client)?;
    T::from_redis_value(reply).map_err(|_| Error::unavailable("a reply has an unexpected form"))
}
