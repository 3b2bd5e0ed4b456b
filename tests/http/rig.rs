//! A cache in front of an origin that the test answers by hand.
//!
//! Nothing runs by itself, so every order of events is exact. A task is polled again only once it
//! has been woken, so a lost wake-up fails the test.

use std::collections::VecDeque;
use std::future::poll_fn;
use std::io;
use std::pin::Pin;
use std::sync::atomic::{AtomicBool, Ordering::SeqCst};
use std::sync::{Arc, Mutex};
use std::task::{Context, Poll, Wake, Waker};
use std::time::Duration;

use axum::body::Body as RequestBody;
use bytes::Bytes;
use http::{HeaderMap, HeaderName, Request, Response};
use http_body::{Body, Frame};
use http_body_util::combinators::UnsyncBoxBody;
use http_body_util::{BodyExt, Full};
use sharded_lfu::ManualClock;
use sharded_lfu::http::{CacheBody, CacheHandle, CacheLayer, CacheLayerBuilder, CacheService};
use tokio::sync::{mpsc, oneshot};
use tower::util::BoxCloneService;
use tower::{BoxError, Layer, ServiceExt, service_fn};

pub const FRESH: &str = "cache-control: max-age=60";

pub type OriginBody = UnsyncBoxBody<Bytes, io::Error>;
pub type Origin = BoxCloneService<Request<RequestBody>, Response<OriginBody>, io::Error>;
pub type Call = Task<io::Result<Response<CacheBody>>>;

fn headers(lines: &[&str]) -> HeaderMap {
    let split = lines.iter().map(|line| line.split_once(':').unwrap());
    split
        .map(|(name, value)| {
            (name.parse::<HeaderName>().unwrap(), value.trim().as_bytes().try_into().unwrap())
        })
        .collect()
}

pub fn request(method: &str, uri: &str, lines: &[&str]) -> Request<RequestBody> {
    let mut request =
        Request::builder().method(method).uri(uri).body(RequestBody::empty()).unwrap();
    *request.headers_mut() = headers(lines);
    request
}

pub fn get(uri: &str, lines: &[&str]) -> Request<RequestBody> {
    request("GET", uri, lines)
}

pub fn response(status: u16, lines: &[&str], body: &str) -> Response<OriginBody> {
    let body = Full::from(body.to_owned()).map_err(|never| match never {}).boxed_unsync();
    let mut response = Response::builder().status(status).body(body).unwrap();
    *response.headers_mut() = headers(lines);
    response
}

pub fn ok(lines: &[&str], body: &str) -> Response<OriginBody> {
    response(200, lines, body)
}

/// A 200 whose body is what the feed is given. It ends when the feed is dropped.
pub fn streamed(lines: &[&str]) -> (Response<OriginBody>, Feed) {
    let (sender, receiver) = mpsc::unbounded_channel();
    (ok(lines, "").map(|_| Fed(receiver).boxed_unsync()), Feed(sender))
}

pub struct Feed(mpsc::UnboundedSender<io::Result<Frame<Bytes>>>);

impl Feed {
    pub fn send(&self, text: &str) {
        self.0.send(Ok(Frame::data(text.to_owned().into()))).unwrap();
    }

    pub fn trailers(self, lines: &[&str]) {
        self.0.send(Ok(Frame::trailers(headers(lines)))).unwrap();
    }

    pub fn fail(self) {
        self.0.send(Err(io::Error::other("the disk is gone"))).unwrap();
    }

    pub fn is_unread(&self) -> bool {
        self.0.is_closed()
    }
}

struct Fed(mpsc::UnboundedReceiver<io::Result<Frame<Bytes>>>);

impl Body for Fed {
    type Data = Bytes;
    type Error = io::Error;

    fn poll_frame(
        mut self: Pin<&mut Self>,
        cx: &mut Context<'_>,
    ) -> Poll<Option<io::Result<Frame<Bytes>>>> {
        self.0.poll_recv(cx)
    }
}

pub struct Task<T> {
    future: Pin<Box<dyn Future<Output = T> + Send>>,
    woken: Arc<Woken>,
}

struct Woken(AtomicBool);

impl Wake for Woken {
    fn wake(self: Arc<Self>) {
        self.0.store(true, SeqCst);
    }
}

impl<T> Task<T> {
    pub fn new(future: impl Future<Output = T> + Send + 'static) -> Self {
        Self { future: Box::pin(future), woken: Arc::new(Woken(true.into())) }
    }

    fn run(&mut self) -> Option<T> {
        let waker = Waker::from(Arc::clone(&self.woken));
        while self.woken.0.swap(false, SeqCst) {
            if let Poll::Ready(output) = self.future.as_mut().poll(&mut Context::from_waker(&waker))
            {
                return Some(output);
            }
        }
        None
    }

    pub fn is_woken(&self) -> bool {
        self.woken.0.load(SeqCst)
    }

    /// Runs the task as far as it goes, which must not be its end.
    #[track_caller]
    pub fn advance(&mut self) {
        assert!(self.run().is_none(), "the task finished early");
    }

    #[track_caller]
    pub fn finish(mut self) -> T {
        self.run().expect("the task is stuck")
    }
}

impl Call {
    #[track_caller]
    pub fn head(self) -> Response<CacheBody> {
        self.finish().unwrap()
    }

    #[track_caller]
    pub fn text(self) -> Response<String> {
        let (parts, body) = self.head().into_parts();
        Response::from_parts(parts, read_all(body).finish().unwrap())
    }
}

pub fn read_all(body: CacheBody) -> Task<Result<String, BoxError>> {
    Task::new(async { Ok(String::from_utf8(body.collect().await?.to_bytes().into()).unwrap()) })
}

/// The next piece of a body, which must be there.
#[track_caller]
pub fn read(body: &mut CacheBody) -> String {
    match Pin::new(body).poll_frame(&mut Context::from_waker(Waker::noop())) {
        Poll::Ready(Some(Ok(frame))) => {
            String::from_utf8(frame.into_data().unwrap().into()).unwrap()
        }
        other => panic!("expected data, got {other:?}"),
    }
}

/// All of a field's lines, joined by ` | `.
pub fn field(headers: &HeaderMap, name: &str) -> String {
    Vec::from_iter(headers.get_all(name).iter().map(|line| line.to_str().unwrap())).join(" | ")
}

pub fn cache_status<B>(response: &Response<B>) -> String {
    field(response.headers(), "cache-status").replace("sharded-lfu; ", "")
}

/// A request that has reached the origin. Dropping it makes the service fail.
pub struct Asked {
    pub request: Request<RequestBody>,
    responder: oneshot::Sender<Response<OriginBody>>,
}

impl Asked {
    #[cfg(feature = "tokio")]
    pub fn is_awaited(&self) -> bool {
        !self.responder.is_closed()
    }

    pub fn answer(self, response: Response<OriginBody>) {
        assert!(self.responder.send(response).is_ok(), "nobody waits for the answer");
    }
}

pub struct Rig {
    pub cache: CacheHandle,
    clock: ManualClock,
    service: CacheService<Origin>,
    asked: Arc<Mutex<VecDeque<Asked>>>,
}

impl Rig {
    pub fn new() -> Self {
        Self::with(CacheLayer::builder(1 << 20))
    }

    pub fn with(builder: CacheLayerBuilder) -> Self {
        Self::wrapping(builder, |origin| origin)
    }

    pub fn wrapping(builder: CacheLayerBuilder, wrap: impl FnOnce(Origin) -> Origin) -> Self {
        let (clock, asked) = (ManualClock::new(), Arc::new(Mutex::new(VecDeque::new())));
        let queue = Arc::clone(&asked);
        let origin = service_fn(move |request| {
            let (responder, mut answer) = oneshot::channel();
            queue.lock().unwrap().push_back(Asked { request, responder });
            poll_fn(move |cx| Pin::new(&mut answer).poll(cx).map_err(io::Error::other))
        });
        let layer = builder.clock(clock.clone()).build();
        Self {
            cache: layer.handle(),
            service: layer.layer(wrap(origin.boxed_clone())),
            clock,
            asked,
        }
    }

    pub fn pass(&self, seconds: u64) {
        self.clock.advance(Duration::from_secs(seconds));
    }

    /// Lets time pass for tokio too, whose clock must be paused, and lets its tasks run.
    #[cfg(feature = "tokio")]
    pub async fn run_for(&self, seconds: u64) {
        self.pass(seconds);
        tokio::time::sleep(Duration::from_secs(seconds) + Duration::from_millis(1)).await;
    }

    pub fn call(&self, request: Request<RequestBody>) -> Call {
        Task::new(self.service.clone().oneshot(request))
    }

    /// Starts a request that cannot be answered yet.
    #[track_caller]
    pub fn start(&self, request: Request<RequestBody>) -> Call {
        let mut call = self.call(request);
        call.advance();
        call
    }

    /// The requests that have reached the origin since the last look. There must be `N`.
    #[track_caller]
    pub fn asked<const N: usize>(&self) -> [Asked; N] {
        let asked = Vec::from_iter(self.asked.lock().unwrap().drain(..));
        assert_eq!(asked.len(), N, "requests at the origin");
        asked.try_into().ok().unwrap()
    }

    #[track_caller]
    pub fn answer(&self, response: Response<OriginBody>) {
        let [asked] = self.asked();
        asked.answer(response);
    }

    /// Makes a request that must reach the origin, and returns once the headers are back.
    #[track_caller]
    pub fn open(
        &self,
        request: Request<RequestBody>,
        response: Response<OriginBody>,
    ) -> Response<CacheBody> {
        let call = self.start(request);
        self.answer(response);
        call.head()
    }

    /// Makes a request that must reach the origin, and reads the whole answer.
    #[track_caller]
    pub fn miss(
        &self,
        request: Request<RequestBody>,
        response: Response<OriginBody>,
    ) -> Response<String> {
        let call = self.start(request);
        self.answer(response);
        call.text()
    }

    /// Makes a request that must be answered without the origin.
    #[track_caller]
    pub fn hit(&self, request: Request<RequestBody>) -> Response<String> {
        self.call(request).text()
    }

    /// Whether the request is answered without the origin. If not, it is cancelled.
    pub fn has(&self, request: Request<RequestBody>) -> bool {
        let earlier = self.asked.lock().unwrap().len();
        let answered = self.call(request).run().is_some();
        self.asked.lock().unwrap().truncate(earlier);
        answered
    }
}
