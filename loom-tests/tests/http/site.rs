//! One page behind the layer, in one order of events.

use std::collections::BTreeSet;
use std::convert::Infallible;
use std::fmt::Debug;
use std::future::{Ready, ready};
use std::pin::pin;
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering::Relaxed};
use std::sync::{Arc, Mutex};
use std::task::{Context, Poll, Wake, Waker};
use std::time::Duration;

use http::{Request, Response, StatusCode};
use http_body_util::BodyExt;
use loom::thread::{self, JoinHandle};
use modelled_lfu::ManualClock;
use tower_layer::Layer;
use tower_service::Service;

use crate::http::CacheLayer;

/// How often one run may interrupt a thread that could go on. `LOOM_MAX_PREEMPTIONS` overrides it.
const PREEMPTIONS: usize = 2;

/// The layer's futures do not fit loom's default.
const STACK_SIZE: usize = 256 << 10;

#[derive(Clone)]
pub struct Origin {
    /// The page's one-digit version, or `None` during an outage.
    version: Arc<loom::sync::Mutex<Option<u8>>>,
    calls: Arc<AtomicUsize>,
}

impl Service<Request<String>> for Origin {
    type Response = Response<String>;
    type Error = Infallible;
    type Future = Ready<Result<Response<String>, Infallible>>;

    fn poll_ready(&mut self, _: &mut Context<'_>) -> Poll<Result<(), Infallible>> {
        Poll::Ready(Ok(()))
    }

    fn call(&mut self, request: Request<String>) -> Self::Future {
        self.calls.fetch_add(1, Relaxed);
        let version = *self.version.lock().unwrap();
        let (mut response, body) = (Response::builder(), version.unwrap_or(0).to_string());
        if version.is_some() {
            let etag = format!("\"{body}\"");
            let is_known = request.headers().get("if-none-match").is_some_and(|tag| *tag == etag);
            response = response
                .status(if is_known { StatusCode::NOT_MODIFIED } else { StatusCode::OK })
                .header("cache-control", "max-age=60, stale-if-error=600")
                .header("etag", etag);
        } else {
            response = response.status(StatusCode::SERVICE_UNAVAILABLE);
        }
        ready(Ok(response.body(body).unwrap()))
    }
}

#[derive(Clone)]
pub struct Site {
    pub layer: CacheLayer,
    origin: Origin,
    clock: ManualClock,
}

impl Site {
    fn new() -> Self {
        let (clock, version) = (ManualClock::new(), Arc::new(loom::sync::Mutex::new(Some(1))));
        let layer = CacheLayer::builder(1 << 20).clock(clock.clone()).build();
        Self { layer, origin: Origin { version, calls: Arc::default() }, clock }
    }

    /// The version that a client gets, or 0 for an error.
    pub fn get(&self, headers: &[(&str, &str)]) -> u8 {
        let request = headers.iter().fold(Request::get("/"), |r, &(name, v)| r.header(name, v));
        let answer =
            self.layer.layer(self.origin.clone()).call(request.body(String::new()).unwrap());
        let body = block_on(async { answer.await.unwrap().into_body().collect().await.unwrap() });
        body.to_bytes()[0] - b'0'
    }

    pub fn hold_stale_page(&self) {
        self.get(&[]);
        self.clock.advance(Duration::from_secs(60));
        self.take_calls();
    }

    pub fn publish(&self, version: Option<u8>) {
        *self.origin.version.lock().unwrap() = version;
    }

    /// How many requests have reached the origin since the last look.
    pub fn take_calls(&self) -> usize {
        self.origin.calls.swap(0, Relaxed)
    }

    /// Runs two threads to their ends.
    pub fn race<A: Send + 'static, B: Send + 'static>(
        &self,
        first: impl FnOnce(&Self) -> A + Send + 'static,
        second: impl FnOnce(&Self) -> B + Send + 'static,
    ) -> (A, B) {
        let site = self.clone();
        let second = spawn(move || second(&site));
        (first(self), second.join().unwrap())
    }
}

struct Woken(AtomicBool);

impl Wake for Woken {
    fn wake(self: Arc<Self>) {
        self.0.store(true, Relaxed);
    }
}

/// loom's own waker switches threads, which hangs under event-listener's real lock. This one only
/// sets a flag. A lost wake-up then spins until the run exceeds `max_branches`.
fn block_on<T>(future: impl Future<Output = T>) -> T {
    let (mut future, woken) = (pin!(future), Arc::new(Woken(false.into())));
    let waker = Waker::from(Arc::clone(&woken));
    loop {
        if let Poll::Ready(output) = future.as_mut().poll(&mut Context::from_waker(&waker)) {
            return output;
        }
        while !woken.0.swap(false, Relaxed) {
            thread::yield_now();
        }
    }
}

fn spawn<T: Send + 'static>(work: impl FnOnce() -> T + Send + 'static) -> JoinHandle<T> {
    thread::Builder::new().stack_size(STACK_SIZE).spawn(work).unwrap()
}

/// Checks that `race` returns only the `expected` outcomes, and each of them in some order.
pub fn check<T>(expected: &[T], race: impl Fn(&Site) -> T + Copy + Send + Sync + 'static)
where
    T: Clone + Debug + Ord + Send + 'static,
{
    let mut explorer = loom::model::Builder::new();
    explorer.preemption_bound.get_or_insert(PREEMPTIONS);
    explorer.max_branches = 5_000;
    let outcomes = Arc::new(Mutex::new(BTreeSet::new()));
    let seen = Arc::clone(&outcomes);
    explorer.check(move || {
        let outcome = spawn(move || race(&Site::new())).join().unwrap();
        seen.lock().unwrap().insert(outcome);
    });
    assert_eq!(*outcomes.lock().unwrap(), BTreeSet::from_iter(expected.iter().cloned()));
}
