//! The way out for a waiter that cannot go on sharing a body.
//!
//! A body of unknown length may outgrow the buffer while its readers are far apart. Rather than
//! hold the fast ones back, a waiter then sends its own request and skips what it has had.

use std::hash::{BuildHasher, DefaultHasher, Hasher, RandomState};
use std::pin::Pin;
use std::sync::Arc;
use std::task::{Context, Poll, ready};

use bytes::Bytes;
use http::{Response, header};
use http_body::{Body, Frame};

use super::source::{BoxError, NextFrame, Source};
use crate::http::rules::Head;

type Answer = Pin<Box<dyn Future<Output = Option<Response<Source>>> + Send>>;

/// A request that has not been sent, and a digest of what its client has been given.
pub(crate) struct Fallback {
    stage: Stage,
    head: Arc<Head>,
    /// The number of bytes given that the new body has yet to repeat.
    owed: u64,
    given: DefaultHasher,
    repeated: DefaultHasher,
}

enum Stage {
    Asking(Answer),
    Reading(Source),
}

impl Fallback {
    /// `answer` is polled only if it is needed, and gives `None` if the service fails.
    pub(crate) fn new(
        head: Arc<Head>,
        answer: impl Future<Output = Option<Response<Source>>> + Send + 'static,
    ) -> Self {
        let given = RandomState::new().build_hasher();
        Self {
            stage: Stage::Asking(Box::pin(answer)),
            head,
            owed: 0,
            repeated: given.clone(),
            given,
        }
    }

    pub(super) fn record(&mut self, data: &[u8]) {
        self.owed += data.len() as u64;
        self.given.write(data);
    }

    pub(super) fn resume(self) -> Source {
        Box::pin(self)
    }

    fn is_same_version(&self, response: &Response<Source>) -> bool {
        let agree = |name| response.headers().get_all(name) == self.head.headers.get_all(name);
        response.status() == self.head.status
            && [header::ETAG, header::CONTENT_ENCODING, header::CONTENT_TYPE].iter().all(agree)
    }
}

impl Body for Fallback {
    type Data = Bytes;
    type Error = BoxError;

    fn poll_frame(self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<NextFrame> {
        let this = self.get_mut();
        loop {
            let frame = match &mut this.stage {
                Stage::Reading(source) => ready!(source.as_mut().poll_next(cx)),
                Stage::Asking(answer) => {
                    let response = ready!(answer.as_mut().poll(cx));
                    // A finished future must not be polled again.
                    *answer = Box::pin(async { None });
                    match response {
                        Some(response) if this.is_same_version(&response) => {
                            this.stage = Stage::Reading(response.into_body());
                            continue;
                        }
                        Some(_) => return failure("has other headers"),
                        None => return failure("failed"),
                    }
                }
            };
            if this.owed == 0 {
                return Poll::Ready(frame);
            }
            let Some(Ok(mut data)) = frame.transpose()?.map(Frame::into_data) else {
                return failure("is shorter");
            };
            let repeated = data.split_to(this.owed.min(data.len() as u64) as usize);
            this.owed -= repeated.len() as u64;
            this.repeated.write(&repeated);
            if this.owed == 0 && this.repeated.finish() != this.given.finish() {
                this.stage = Stage::Asking(Box::pin(async { None }));
                return failure("has other content");
            }
            if !data.is_empty() {
                return Poll::Ready(Some(Ok(Frame::data(data))));
            }
        }
    }
}

fn failure(how: &str) -> Poll<NextFrame> {
    let message = format!("a shared response outgrew `max_body_size`, and a second copy {how}");
    Poll::Ready(Some(Err(message.into())))
}
