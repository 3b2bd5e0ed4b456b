//! The inner service's body with its type erased, since one layer may wrap many services.

use std::error::Error;
use std::pin::Pin;
use std::task::{Context, Poll};

use bytes::{Buf, Bytes};
use http_body::{Body, Frame, SizeHint};

pub(crate) type BoxError = Box<dyn Error + Send + Sync>;
pub(crate) type NextFrame = Option<Result<Frame<Bytes>, BoxError>>;
pub(crate) type Source = Pin<Box<dyn AnyBody>>;

pub(crate) trait AnyBody: Send + 'static {
    fn poll_next(self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<NextFrame>;
    fn has_ended(&self) -> bool;
    fn remaining(&self) -> SizeHint;
}

impl<B: Body<Error: Into<BoxError>> + Send + 'static> AnyBody for B {
    fn poll_next(self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<NextFrame> {
        // Copies nothing if the data is `Bytes` already.
        let to_bytes = |mut data: B::Data| data.copy_to_bytes(data.remaining());
        self.poll_frame(cx).map_ok(|frame| frame.map_data(to_bytes)).map_err(Into::into)
    }

    fn has_ended(&self) -> bool {
        self.is_end_stream()
    }

    fn remaining(&self) -> SizeHint {
        self.size_hint()
    }
}
