//! The web service example, over real sockets and a real database file.

#[path = "../examples/web_service/database.rs"]
mod database;
#[cfg(all(unix, feature = "redis"))]
#[expect(dead_code, reason = "no faults are needed here")]
#[path = "redis/server.rs"]
mod redis_server;
#[path = "../examples/web_service/service.rs"]
mod service;

use std::future::poll_fn;
use std::io::{BufRead, BufReader, Read, Write};
use std::net::{Ipv4Addr, Shutdown, SocketAddr, TcpStream};
use std::path::{Path, PathBuf};
use std::pin::pin;
use std::sync::atomic::{AtomicU32, Ordering};
use std::sync::mpsc;
use std::thread;
use std::time::{Duration, Instant};

use axum::extract::Request;
use axum::middleware::{self, Next};
use axum::{Router, body};
use futures_lite::future::poll_once;
use rusqlite::Connection;
use sharded_lfu::{ManualClock, ShardedLfu, TokioClock};
use tempfile::TempDir;
use tokio::net::TcpListener;
use tokio::runtime::{self, Runtime};
use tokio::task::JoinHandle;
use tower::ServiceExt;

use crate::database::Database;
use crate::service::{MAX_AGE, QUERY_TIMEOUT, REFRESH_AFTER, RETRY_AFTER, TIME_TO_LIVE};

/// Only turns a hang into a failure.
const PATIENCE: Duration = Duration::from_secs(60);

const SELECTS: &str = "database_selects_total";
const MISSES: &str = r#"sharded_lfu_misses_total{cache="pages"}"#;
const TASKS: &str = r#"sharded_lfu_load_tasks{cache="pages"}"#;
const FAILED_REFRESHES: &str = r#"sharded_lfu_refresh_failures_total{cache="pages"}"#;

struct Server {
    runtime: Runtime,
    address: SocketAddr,
    database: PathBuf,
    _directory: TempDir,
}

impl Server {
    fn start() -> Self {
        Self::start_with(service::router)
    }

    fn start_on(clock: &ManualClock) -> Self {
        let cache = ShardedLfu::builder(1 << 20).clock(clock.clone());
        Self::start_with(|database| service::router_with(database, cache))
    }

    fn start_with(router: impl FnOnce(Database) -> Router) -> Self {
        let mut builder = runtime::Builder::new_multi_thread();
        let runtime = builder.worker_threads(4).max_blocking_threads(1).enable_all().build();
        let (runtime, directory) = (runtime.unwrap(), TempDir::new().unwrap());
        let database = directory.path().join("pages.db");
        let router = router(Database::open(&database, 10).unwrap());
        let listener = runtime.block_on(TcpListener::bind((Ipv4Addr::LOCALHOST, 0))).unwrap();
        let address = listener.local_addr().unwrap();
        runtime.spawn(axum::serve(listener, router).into_future());
        Self { runtime, address, database, _directory: directory }
    }

    fn connect(&self) -> Client {
        let stream = TcpStream::connect(self.address).unwrap();
        stream.set_read_timeout(Some(PATIENCE)).unwrap();
        Client(BufReader::new(stream))
    }

    /// Takes the only blocking thread, so that no query starts until the result is dropped.
    fn stall_database(&self) -> mpsc::Sender<()> {
        let (stall, released) = mpsc::channel();
        self.runtime.spawn_blocking(move || released.recv());
        stall
    }

    fn finish_queued_queries(&self) {
        self.runtime.block_on(self.runtime.spawn_blocking(|| ())).unwrap();
    }

    fn run_sql(&self, sql: &str) {
        Connection::open(&self.database).unwrap().execute_batch(sql).unwrap();
    }

    fn metric(&self, series: &str) -> usize {
        let (status, page) = self.connect().get("/metrics");
        assert_eq!(status, 200);
        let value = page.lines().find_map(|line| line.strip_prefix(series));
        value.unwrap_or_else(|| panic!("no {series} in {page}")).trim().parse().unwrap()
    }

    fn wait_for(&self, series: &str, value: usize) {
        let start = Instant::now();
        while self.metric(series) != value {
            assert!(start.elapsed() < PATIENCE, "{series} never came to {value}");
        }
    }
}

/// Sending and receiving are separate, so that one thread can have many requests in flight.
struct Client(BufReader<TcpStream>);

impl Client {
    fn send(&mut self, method: &str, path: &str, length: usize, body: &str) {
        let head = format!("{method} {path} HTTP/1.1\r\nhost: localhost\r\n");
        let request = format!("{head}content-length: {length}\r\n\r\n{body}");
        self.0.get_mut().write_all(request.as_bytes()).unwrap();
    }

    fn receive(&mut self) -> (u16, String) {
        let lines = self.0.by_ref().lines().map(Result::unwrap);
        let head: Vec<_> = lines.take_while(|line| !line.is_empty()).collect();
        let length = head.iter().find_map(|line| line.strip_prefix("content-length: "));
        let mut body = vec![0; length.map_or(0, |length| length.parse().unwrap())];
        self.0.read_exact(&mut body).unwrap();
        (head[0].split(' ').nth(1).unwrap().parse().unwrap(), String::from_utf8(body).unwrap())
    }

    fn get(&mut self, path: &str) -> (u16, String) {
        self.send("GET", path, 0, "");
        self.receive()
    }

    fn get_within(&mut self, path: &str, millis: &str) -> (u16, String) {
        let head = format!("GET {path} HTTP/1.1\r\nhost: localhost\r\nx-timeout-ms: {millis}");
        self.0.get_mut().write_all(format!("{head}\r\n\r\n").as_bytes()).unwrap();
        self.receive()
    }

    fn put(&mut self, path: &str, body: &str) -> u16 {
        self.send("PUT", path, body.len(), body);
        self.receive().0
    }
}

#[test]
fn simultaneous_requests_for_a_cold_page_cause_one_query() {
    let server = Server::start();
    let stall = server.stall_database();
    let mut clients: Vec<_> = (0..200).map(|_| server.connect()).collect();
    clients.iter_mut().for_each(|client| client.send("GET", "/pages/7", 0, ""));
    // Once all have missed, all are inside the cache together, and the query has yet to start.
    server.wait_for(MISSES, clients.len());
    drop(stall);
    for client in &mut clients {
        let (status, page) = client.receive();
        assert_eq!((status, page.trim_end()), (200, "Page 7"));
    }
    assert_eq!((server.metric(MISSES), server.metric(SELECTS)), (200, 1));
}

#[test]
fn a_page_or_its_absence_is_cached_until_it_is_written() {
    let server = Server::start();
    let mut client = server.connect();
    assert_eq!([client.get("/pages/99").0, client.get("/pages/99").0], [404, 404]);
    for page in ["first", "second"] {
        assert_eq!(client.put("/pages/99", page), 204);
        assert_eq!(client.get("/pages/99"), (200, page.to_owned()));
        assert_eq!(client.get("/pages/99"), (200, page.to_owned()));
    }
    assert_eq!(server.metric(SELECTS), 3);
}

#[test]
fn no_concurrent_reader_sees_a_page_older_than_the_last_acknowledged_write() {
    let server = Server::start();
    let acknowledged = AtomicU32::new(0);
    let read_and_check = |client: &mut Client| {
        let oldest_allowed = acknowledged.load(Ordering::SeqCst);
        let version: u32 = client.get("/pages/1").1.parse().unwrap();
        assert!(version >= oldest_allowed, "read {version} after writing {oldest_allowed}");
    };
    assert_eq!(server.connect().put("/pages/1", "0"), 204);
    thread::scope(|scope| {
        // Dropped when the writer ends, in a panic too, which stops the readers.
        let mut writing = Vec::new();
        for _ in 0..4 {
            let (sender, receiver) = mpsc::channel::<()>();
            writing.push(sender);
            let mut reader = server.connect();
            scope.spawn(move || {
                while receiver.try_recv() == Err(mpsc::TryRecvError::Empty) {
                    read_and_check(&mut reader);
                }
            });
        }
        let mut writer = server.connect();
        for version in 1..=500 {
            assert_eq!(writer.put("/pages/1", &version.to_string()), 204);
            acknowledged.store(version, Ordering::SeqCst);
            read_and_check(&mut writer);
        }
    });
}

#[derive(Debug, PartialEq)]
enum Handler {
    Waiting,
    Dropped,
}

struct Progress(mpsc::Sender<Handler>);

impl Drop for Progress {
    fn drop(&mut self) {
        self.0.send(Handler::Dropped).ok();
    }
}

/// Reports when a handler that has its whole request first waits, and when it is dropped.
async fn watch(progress: Progress, request: Request, next: Next) -> axum::response::Response {
    let (head, body) = request.into_parts();
    let body = body::to_bytes(body, usize::MAX).await.unwrap();
    let mut handler = pin!(next.run(Request::from_parts(head, body.into())));
    let mut waiting = Some(Handler::Waiting);
    poll_fn(|context| {
        let poll = handler.as_mut().poll(context);
        if let Some(event) = waiting.take_if(|_| poll.is_pending()) {
            progress.0.send(event).ok();
        }
        poll
    })
    .await
}

#[test]
fn a_write_still_invalidates_when_its_client_disconnects_before_the_commit() {
    let (sender, events) = mpsc::channel();
    let server = Server::start_with(|database| {
        service::router(database).layer(middleware::from_fn(move |request: Request, next: Next| {
            let progress = (request.method() == "PUT").then(|| Progress(sender.clone()));
            async {
                match progress {
                    Some(progress) => watch(progress, request, next).await,
                    None => next.run(request).await,
                }
            }
        }))
    });
    let (mut reader, mut writer) = (server.connect(), server.connect());
    assert_eq!(reader.get("/pages/1").1.trim_end(), "Page 1");

    let stall = server.stall_database();
    writer.send("PUT", "/pages/1", 3, "new");
    assert_eq!(events.recv_timeout(PATIENCE), Ok(Handler::Waiting));
    // Still a hit: invalidating before the commit would let a load bring this page back.
    assert_eq!(reader.get("/pages/1").1.trim_end(), "Page 1");
    drop(writer);
    assert_eq!(events.recv_timeout(PATIENCE), Ok(Handler::Dropped));
    drop(stall);
    server.finish_queued_queries();
    assert_eq!(reader.get("/pages/1").1, "new");
}

#[test]
fn half_a_body_is_not_stored() {
    let server = Server::start();
    let mut writer = server.connect();
    writer.send("PUT", "/pages/1", 100, "half");
    writer.0.get_ref().shutdown(Shutdown::Write).unwrap();
    writer.0.read_to_end(&mut Vec::new()).unwrap();
    server.finish_queued_queries();
    assert_eq!(server.connect().get("/pages/1").1.trim_end(), "Page 1");
}

#[test]
fn a_database_error_is_reported_and_remembered_briefly() {
    let clock = ManualClock::new();
    let server = Server::start_on(&clock);
    let mut client = server.connect();
    server.run_sql("ALTER TABLE pages RENAME TO hidden");
    assert_eq!([client.get("/pages/1").0, client.put("/pages/2", "new")], [500, 500]);
    server.run_sql("ALTER TABLE hidden RENAME TO pages");
    assert_eq!((client.get("/pages/1").0, server.metric(SELECTS)), (500, 1));
    clock.advance(RETRY_AFTER);
    assert_eq!(client.get("/pages/1").0, 200);
    assert_eq!(server.metric(r#"sharded_lfu_load_failures_total{cache="pages"}"#), 1);
}

#[test]
fn cached_pages_are_served_while_the_database_is_slow_and_then_down() {
    let clock = ManualClock::new();
    let server = Server::start_on(&clock);
    let mut client = server.connect();
    let read_often = |client: &mut Client, page: &str| {
        (0..100).for_each(|_| assert_eq!(client.get("/pages/1"), (200, page.to_owned())));
    };
    assert_eq!(client.put("/pages/1", "old"), 204);
    read_often(&mut client, "old");

    server.run_sql("UPDATE pages SET body = CAST('new' AS BLOB)");
    let stall = server.stall_database();
    clock.advance(REFRESH_AFTER);
    read_often(&mut client, "old");
    drop(stall);
    server.wait_for(TASKS, 0);
    read_often(&mut client, "new");
    assert_eq!(server.metric(SELECTS), 2);

    server.run_sql("ALTER TABLE pages RENAME TO hidden");
    clock.advance(REFRESH_AFTER);
    read_often(&mut client, "new");
    server.wait_for(TASKS, 0);
    assert_eq!((server.metric(SELECTS), server.metric(FAILED_REFRESHES)), (3, 1));
    assert_eq!(client.get("/pages/2").0, 500);
    clock.advance(MAX_AGE - REFRESH_AFTER);
    read_often(&mut client, "new");
    assert_eq!(server.metric(SELECTS), 5);
    clock.advance(TIME_TO_LIVE - MAX_AGE);
    assert_eq!(client.get("/pages/1").0, 500);

    server.run_sql("ALTER TABLE hidden RENAME TO pages");
    clock.advance(RETRY_AFTER);
    read_often(&mut client, "new");
}

#[test]
fn a_page_that_is_too_old_is_served_only_to_a_client_that_cannot_wait_for_its_reload() {
    let clock = ManualClock::new();
    let server = Server::start_on(&clock);
    let mut client = server.connect();
    assert_eq!([client.get("/pages/1").0, client.get("/pages/2").0], [200, 200]);
    server.run_sql("UPDATE pages SET body = CAST('new' AS BLOB)");
    clock.advance(MAX_AGE);
    assert_eq!(client.get("/pages/1").1, "new");
    let _stall = server.stall_database();
    assert_eq!(client.get_within("/pages/2", "0").1.trim_end(), "Page 2");
}

fn request(id: usize) -> Request {
    Request::get(format!("/pages/{id}")).body(body::Body::empty()).unwrap()
}

#[tokio::test(start_paused = true)]
async fn reads_beyond_the_pool_queue_in_the_cache_and_are_told_to_retry() {
    let directory = TempDir::new().unwrap();
    let database = Database::open(&directory.path().join("pages.db"), 100).unwrap();
    let (router, readers) = (service::router(database.clone()), database.readers());
    let stalls = occupy_readers(&database).await;

    let mut last = None;
    for id in 1..=100 {
        let mut request = request(id);
        request.headers_mut().insert("x-timeout-ms", 1.into());
        let response = tokio::spawn(router.clone().oneshot(request));
        last = Some(advance_until_finished(response, Duration::from_millis(1)).await.unwrap());
    }
    let last = last.unwrap();
    assert_eq!(last.status(), 503);
    assert_eq!(last.headers()["retry-after"], "1");

    let scrape = Request::get("/metrics").body(body::Body::empty()).unwrap();
    let metrics = router.clone().oneshot(scrape).await.unwrap().into_body();
    let metrics = body::to_bytes(metrics, usize::MAX).await.unwrap();
    let metrics = str::from_utf8(&metrics).unwrap();
    assert!(metrics.contains(&format!("{SELECTS} {readers}\n")), "{metrics}");
    drop(stalls);
    assert_eq!(router.oneshot(request(50)).await.unwrap().status(), 200);
}

/// Holds every connection for reading until the result is dropped.
async fn occupy_readers(database: &Database) -> Vec<mpsc::Sender<()>> {
    let mut stalls = Vec::new();
    for _ in 0..database.readers() {
        let (stall, released) = mpsc::channel();
        assert!(poll_once(database.read(move |_| released.recv())).await.is_none());
        stalls.push(stall);
    }
    stalls
}

/// Paused time does not move by itself while a blocking job runs.
async fn advance_until_finished<T>(task: JoinHandle<T>, step: Duration) -> T {
    while !task.is_finished() {
        tokio::time::advance(step).await;
    }
    task.await.unwrap()
}

#[test]
fn a_slow_query_fills_the_cache_after_its_client_has_left() {
    let server = Server::start();
    let (stall, mut impatient) = (server.stall_database(), server.connect());
    impatient.send("GET", "/pages/7", 0, "");
    server.wait_for(TASKS, 1);
    // The server closes its side once it has dropped the handler.
    impatient.0.get_ref().shutdown(Shutdown::Write).unwrap();
    assert_eq!(impatient.0.read_to_end(&mut Vec::new()).unwrap(), 0);
    drop(stall);
    server.wait_for(TASKS, 0);
    assert_eq!(server.connect().get("/pages/7").1.trim_end(), "Page 7");
    assert_eq!((server.metric(MISSES), server.metric(SELECTS)), (1, 1));
}

#[tokio::test(start_paused = true)]
async fn a_query_that_hangs_is_a_gateway_timeout() {
    let directory = TempDir::new().unwrap();
    let database = Database::open(&directory.path().join("pages.db"), 10).unwrap();
    let cache = ShardedLfu::builder(1 << 20).clock(TokioClock::new());
    let router = service::router_with(database.clone(), cache);

    let stalls = occupy_readers(&database).await;
    let response = tokio::spawn(router.clone().oneshot(request(1)));
    assert_eq!(advance_until_finished(response, QUERY_TIMEOUT).await.unwrap().status(), 504);
    drop(stalls);
    tokio::time::sleep(RETRY_AFTER).await;
    assert_eq!(router.oneshot(request(1)).await.unwrap().status(), 200);
}

#[test]
fn a_database_in_memory_is_read_through_the_connection_that_wrote_it() {
    let in_memory = Database::open(Path::new(":memory:"), 10).unwrap();
    let server = Server::start_with(|_| service::router(in_memory));
    assert_eq!(server.connect().get("/pages/7").1.trim_end(), "Page 7");
}

#[test]
fn a_bad_timeout_is_refused() {
    let (status, message) = Server::start().connect().get_within("/pages/1", "soon");
    assert_eq!(status, 400);
    assert!(message.contains("x-timeout-ms"), "{message}");
}

#[test]
fn a_bad_page_id_is_named_in_the_error() {
    let (status, message) = Server::start().connect().get("/pages/seven");
    assert_eq!(status, 400);
    assert!(message.contains("seven"), "{message}");
}

#[cfg(all(unix, feature = "redis"))]
#[test]
#[ignore = "needs redis-server"]
fn replicas_on_redis_share_queries_and_see_each_others_writes() {
    let (redis, runtime) = (redis_server::Server::start(), Runtime::new().unwrap());
    let join =
        |database| runtime.block_on(service::router_on_redis(database, &redis.url())).unwrap();
    let first = Server::start_with(join);
    let second = Server::start_with(|_| join(Database::open(&first.database, 10).unwrap()));
    assert_eq!(first.connect().get("/pages/7"), second.connect().get("/pages/7"));
    assert_eq!((first.metric(SELECTS), second.metric(SELECTS)), (1, 0));

    assert_eq!(first.connect().put("/pages/7", "New text"), 204);
    assert_eq!(first.connect().get("/pages/7").1, "New text");
    let (mut client, start) = (second.connect(), Instant::now());
    while client.get("/pages/7").1 != "New text" {
        assert!(start.elapsed() < PATIENCE, "the write never reached the other replica");
    }
}
