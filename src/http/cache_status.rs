//! The `Cache-Status` header (RFC 9211).

use std::fmt::{self, Write};

use http::{HeaderName, HeaderValue, Response, StatusCode};

static CACHE_STATUS: HeaderName = HeaderName::from_static("cache-status");

/// A larger one makes a parser discard the whole field (RFC 8941 §3.3.1).
const MAX_INTEGER: i128 = 999_999_999_999_999;

/// Why a request was not answered from the store.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Reason {
    Bypass,
    Method,
    UriMiss,
    VaryMiss,
    /// The stored response is fresh, but the request does not accept it.
    Request,
    Stale,
}

#[derive(Clone, Copy)]
pub(super) enum CacheStatus {
    Hit {
        seconds_left: i128,
    },
    Forwarded {
        reason: Reason,
        status: StatusCode,
        stored: bool,
    },
    /// The origin failed, with this status if it answered at all, and the store stood in.
    StoodIn {
        reason: Reason,
        status: Option<StatusCode>,
        seconds_left: i128,
    },
    Collapsed(Reason),
}

impl CacheStatus {
    /// Appends, so that the entries of caches nearer the origin come first.
    pub(super) fn add_to<B>(self, mut response: Response<B>) -> Response<B> {
        let mut text = String::with_capacity(64);
        write!(text, "sharded-lfu; {self}").expect("a string takes any write");
        let value = HeaderValue::try_from(text).expect("the text is printable ASCII");
        response.headers_mut().append(&CACHE_STATUS, value);
        response
    }
}

impl fmt::Display for CacheStatus {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match *self {
            Self::Hit { seconds_left } => write!(f, "hit; ttl={}", seconds_left.min(MAX_INTEGER)),
            Self::Forwarded { reason, status, stored } => {
                let stored = if stored { "; stored" } else { "" };
                write!(f, "fwd={reason}; fwd-status={}{stored}", status.as_str())
            }
            Self::StoodIn { reason, status, seconds_left } => {
                write!(f, "fwd={reason}")?;
                if let Some(status) = status {
                    write!(f, "; fwd-status={}", status.as_str())?;
                }
                write!(f, "; ttl={}; detail=stale-if-error", seconds_left.min(MAX_INTEGER))
            }
            Self::Collapsed(reason) => write!(f, "fwd={reason}; collapsed"),
        }
    }
}

impl fmt::Display for Reason {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::Bypass => "bypass",
            Self::Method => "method",
            Self::UriMiss => "uri-miss",
            Self::VaryMiss => "vary-miss",
            Self::Request => "request",
            Self::Stale => "stale",
        })
    }
}
