//! Response bodies: stored, passed through, or on their way into the store.

mod budget;
mod follower;
mod reader;
mod shared;
mod source;

use std::error::Error;
use std::ops::Range;
use std::pin::Pin;
use std::sync::Arc;
use std::task::{Context, Poll, ready};
use std::{fmt, mem};

use bytes::Bytes;
use http_body::{Body, Frame, SizeHint};

pub(super) use self::budget::Budget;
use self::follower::Follower;
use self::reader::{Reader, Step};
pub(super) use self::shared::{Destination, Rejection, SharedBody};
pub(super) use self::source::{AnyBody, Source};

/// The body of a response from a [`CacheService`](super::CacheService).
///
/// The default is an empty body.
pub struct CacheBody(Kind);

enum Kind {
    Whole(Bytes),
    /// For a `HEAD`. It reports no size, so that middleware goes by `Content-Length`.
    Omitted,
    Direct(Source),
    Shared(Box<Reader>),
    Following(Box<Follower>),
}

impl CacheBody {
    pub(super) fn whole(bytes: Bytes) -> Self {
        Self(Kind::Whole(bytes))
    }

    pub(super) fn omitted() -> Self {
        Self(Kind::Omitted)
    }

    /// A part of a body that is all in memory, sharing that memory.
    pub(super) fn slice(&self, range: Range<u64>) -> Option<Self> {
        let Kind::Whole(bytes) = &self.0 else { return None };
        Some(Self::whole(bytes.slice(range.start as usize..range.end as usize)))
    }

    /// The body that is being stored, if this reads one.
    pub(super) fn as_shared(&self) -> Option<&Arc<SharedBody>> {
        let Kind::Shared(reader) = &self.0 else { return None };
        Some(&reader.body)
    }

    pub(super) fn direct(source: Source) -> Self {
        Self(Kind::Direct(source))
    }

    /// For a body that has [admitted](SharedBody::admit_follower) a follower.
    pub(super) fn following(body: Arc<SharedBody>) -> Self {
        let length = body.state.lock().declared.expect("only a body of known length is followed");
        Self(Kind::Following(Box::new(Follower::new(body, length))))
    }

    /// For a task that fills the store in a client's place.
    pub(super) fn into_shared(self) -> Option<Arc<SharedBody>> {
        let Kind::Shared(mut reader) = self.0 else { return None };
        reader.has_client = false;
        Some(Arc::clone(&reader.body))
    }

    /// `exact_size` is what the origin's body gave as its size hint.
    pub(super) fn shared(body: Arc<SharedBody>, exact_size: Option<u64>) -> Self {
        Self(Kind::Shared(Box::new(Reader::new(body, exact_size))))
    }
}

impl Default for CacheBody {
    fn default() -> Self {
        Self::whole(Bytes::new())
    }
}

impl Body for CacheBody {
    type Data = Bytes;
    type Error = Box<dyn Error + Send + Sync>;

    fn poll_frame(
        mut self: Pin<&mut Self>,
        cx: &mut Context<'_>,
    ) -> Poll<Option<Result<Frame<Bytes>, Self::Error>>> {
        loop {
            self.0 = match &mut self.0 {
                Kind::Omitted => return Poll::Ready(None),
                Kind::Whole(bytes) if bytes.is_empty() => return Poll::Ready(None),
                Kind::Whole(bytes) => return Poll::Ready(Some(Ok(Frame::data(mem::take(bytes))))),
                Kind::Direct(source) => return source.as_mut().poll_next(cx),
                Kind::Following(follower) => return follower.poll_next(cx),
                Kind::Shared(reader) => match ready!(reader.poll_step(cx)) {
                    Step::Data(data) => return Poll::Ready(Some(Ok(Frame::data(data)))),
                    Step::Continue(source) => Kind::Direct(source),
                    Step::Last(frame) => {
                        *self = Self::default();
                        return Poll::Ready(frame);
                    }
                },
            };
        }
    }

    fn is_end_stream(&self) -> bool {
        match &self.0 {
            Kind::Whole(bytes) => bytes.is_empty(),
            Kind::Omitted => true,
            Kind::Direct(source) => source.has_ended(),
            Kind::Shared(reader) => reader.has_ended(),
            Kind::Following(follower) => follower.left == 0,
        }
    }

    fn size_hint(&self) -> SizeHint {
        match &self.0 {
            Kind::Whole(bytes) => SizeHint::with_exact(bytes.len() as u64),
            Kind::Omitted => SizeHint::default(),
            Kind::Direct(source) => source.remaining(),
            Kind::Shared(reader) => reader.remaining(),
            Kind::Following(follower) => SizeHint::with_exact(follower.left),
        }
    }
}

impl fmt::Debug for CacheBody {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("CacheBody").finish_non_exhaustive()
    }
}
