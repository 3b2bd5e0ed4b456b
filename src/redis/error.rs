//! Why Redis could not be used.

use std::sync::Arc;
use std::time::Duration;
use std::{fmt, io};

use redis::RedisError;

/// Why connecting or invalidating failed. It holds nothing of the URL, so it is safe to log.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Error {
    kind: ErrorKind,
    message: Arc<str>,
    /// The server is not the one to ask at present, because of a failover or a slot's migration.
    pub(super) is_redirect: bool,
}

/// The sorts of [`Error`].
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum ErrorKind {
    /// The URL, a certificate or a setting is bad.
    InvalidConfig,
    /// The key does not come back equal from its encoding.
    InvalidKey,
    /// The server refused the password, or the user lacks a permission.
    Denied,
    /// The server is a standby or a Sentinel, or lacks a command that is needed.
    Unsupported,
    /// There is no connection, or the server cannot serve at present.
    Unavailable,
    /// The server did not answer in time.
    TimedOut,
    /// The server is at its `maxmemory`, and evicts nothing.
    OutOfMemory,
}

impl Error {
    /// Which sort it is.
    #[must_use]
    pub fn kind(&self) -> ErrorKind {
        self.kind
    }

    pub(super) fn new(kind: ErrorKind, message: impl Into<Arc<str>>) -> Self {
        Self { kind, message: message.into(), is_redirect: false }
    }

    pub(super) fn timed_out(span: Duration) -> Self {
        Self::new(ErrorKind::TimedOut, format!("Redis did not answer in {span:.0?}"))
    }

    pub(super) fn unavailable(cause: impl fmt::Display) -> Self {
        Self::new(ErrorKind::Unavailable, format!("Redis is unavailable: {cause}"))
    }

    pub(super) fn disconnected() -> Self {
        Self::unavailable("the connection is lost")
    }

    pub(super) fn redirect(self) -> Self {
        Self { is_redirect: true, ..self }
    }

    /// Whether the server has answered that it will not do this, as opposed to failing for now.
    pub(super) fn is_refusal(&self) -> bool {
        matches!(self.kind, ErrorKind::Denied | ErrorKind::Unsupported) && !self.is_redirect
    }

    /// Not a `From`, which would make the client's type public.
    pub(super) fn from_client(error: RedisError) -> Self {
        let text = error.to_string();
        // A server echoes the arguments of a command that it lacks, and `HELLO` has the password.
        let text = text.split(", with args").next().unwrap_or_default();
        let is_unknown = text.to_ascii_lowercase().contains("unknown ");
        // Redis 6 wraps the error of a script's command in one of its own, and keeps the code as text.
        let inner =
            ["OOM", "READONLY"].into_iter().find(|code| text.contains(&format!("-{code} ")));
        let code = inner.or(error.code());
        let (kind, summary) = match code {
            Some("WRONGPASS" | "NOAUTH") => {
                (ErrorKind::Denied, "Redis refused the user name or password")
            }
            Some("NOPERM") => (ErrorKind::Denied, LACKS_PERMISSION),
            Some("ERR") if text.contains("executing the script") || text.contains("ACL") => {
                (ErrorKind::Denied, LACKS_PERMISSION)
            }
            Some("NOPROTO") => (ErrorKind::Unsupported, TOO_OLD),
            Some("ERR") if is_unknown => {
                let is_basic = ["HELLO", "EVAL"].iter().any(|command| text.contains(command));
                (
                    ErrorKind::Unsupported,
                    if is_basic { TOO_OLD } else { "the server lacks a command" },
                )
            }
            Some("CROSSSLOT") => (ErrorKind::Unsupported, HIDDEN_SHARDS),
            Some("OOM") => (ErrorKind::OutOfMemory, "Redis is out of memory"),
            _ => (ErrorKind::Unavailable, "Redis is unavailable"),
        };
        let is_redirect = matches!(code, Some("MOVED" | "ASK" | "TRYAGAIN" | "READONLY"));
        Self { is_redirect, ..Self::new(kind, format!("{summary}: {text}")) }
    }
}

const LACKS_PERMISSION: &str = "the Redis user lacks a permission";
const HIDDEN_SHARDS: &str = "the server is sharded, but does not present itself as a Redis Cluster";
const TOO_OLD: &str = "the server needs RESP3 and scripts, as in Redis 6 or later";

impl fmt::Display for Error {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.message)
    }
}

impl std::error::Error for Error {}

impl From<Error> for io::Error {
    fn from(error: Error) -> Self {
        let kind = match error.kind {
            ErrorKind::InvalidConfig | ErrorKind::InvalidKey => io::ErrorKind::InvalidInput,
            ErrorKind::Denied => io::ErrorKind::PermissionDenied,
            ErrorKind::Unsupported => io::ErrorKind::Unsupported,
            ErrorKind::Unavailable => io::ErrorKind::NotConnected,
            ErrorKind::TimedOut => io::ErrorKind::TimedOut,
            ErrorKind::OutOfMemory => io::ErrorKind::OutOfMemory,
        };
        Self::new(kind, error)
    }
}

pub(super) async fn within<T>(
    span: Duration,
    request: impl Future<Output = Result<T, Error>>,
) -> Result<T, Error> {
    tokio::time::timeout(span, request).await.unwrap_or_else(|_| Err(Error::timed_out(span)))
}
