//! A connection to a simulated server, in virtual time.

use std::iter;
use std::sync::Arc;
use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;

use redis::{PushKind, Value};
use tokio::io::{self, AsyncReadExt, AsyncWriteExt};
use tokio::runtime::Handle;
use tokio::sync::mpsc;
use tokio::task::JoinSet;
use tokio::time::{self, Instant};

use crate::redis::ErrorKind;
use crate::redis::net::{Connection, Home, Lane, Listener, Request};

const TIMEOUT: Duration = millis(500);

const fn millis(millis: u64) -> Duration {
    Duration::from_millis(millis)
}

struct Deaf;

impl Listener for Deaf {
    fn on_push(&self, _: PushKind, _: Vec<Value>) {}
}

fn ping() -> Request {
    Request::from(&redis::cmd("PING"))
}

/// The server does `per_second` requests one after another, and each reply then takes `latency` to
/// arrive, given how long ago the connection was made.
fn connect(per_second: u32, latency: impl Fn(Duration) -> Duration + Send + 'static) -> Connection {
    let (client, server) = io::duplex(1 << 20);
    let (mut reader, mut writer) = io::split(server);
    let (replies, mut due) = mpsc::unbounded_channel();
    tokio::spawn(async move {
        let (start, mut request) = (Instant::now(), ping().bytes);
        let mut done = start;
        while reader.read_exact(&mut request).await.is_ok() {
            done = done.max(Instant::now()) + Duration::from_secs(1) / per_second;
            _ = replies.send(done + latency(done - start));
        }
    });
    tokio::spawn(async move {
        while let Some(moment) = due.recv().await {
            if moment > Instant::now() {
                time::sleep_until(moment).await;
            }
            _ = writer.write_all(b"+PONG\r\n").await;
        }
    });
    let connection = Connection::new(client, &Home::new(Handle::current(), TIMEOUT), TIMEOUT);
    connection.listen(Deaf, Duration::MAX);
    connection
}

/// Resolves to how long the lookup took, and whether it was answered.
fn look_up(connection: &Connection) -> impl Future<Output = (Duration, bool)> + use<> {
    let (start, replies) = (Instant::now(), connection.send(Lane::Lookup, ping()));
    async move {
        let is_answered = replies.await.is_ok();
        (start.elapsed(), is_answered)
    }
}

/// Sends lookups for three seconds. Returns the longest wait of those that ended in that time, since
/// what is queued when the traffic stops is a burst, and how many were answered in all.
async fn steady_traffic(connection: &Connection, per_second: u32) -> (Duration, usize) {
    let mut lookups = JoinSet::new();
    for _ in 0..300 {
        (0..per_second / 100).for_each(|_| _ = lookups.spawn(look_up(connection)));
        time::sleep(millis(10)).await;
    }
    let mut results = Vec::from_iter(iter::from_fn(|| Some(lookups.try_join_next()?.unwrap())));
    let longest = results.iter().map(|it| it.0).max().unwrap_or_default();
    results.extend(lookups.join_all().await);
    (longest, results.iter().filter(|it| it.1).count())
}

#[tokio::test(start_paused = true)]
async fn a_server_that_slows_down_at_any_pace_stalls_at_the_timeout() {
    for percent in [30, 50, 100, 400] {
        let connection = connect(50_000, move |elapsed| elapsed * percent / 100);
        let (longest, answered) = steady_traffic(&connection, 200).await;
        assert!(longest < TIMEOUT + millis(50), "{percent}: {longest:?}");
        assert!(answered > 0 && !connection.is_answering(), "{percent}");
    }
}

#[tokio::test(start_paused = true)]
async fn a_server_that_cannot_keep_up_holds_no_lookup_for_long() {
    for (capacity, demand) in [(10, 100), (500, 1000), (1500, 2000), (2000, 6000), (4000, 6000)] {
        for latency in [0, 40, 200] {
            let connection = connect(capacity, move |_| millis(latency));
            let (longest, answered) = steady_traffic(&connection, demand).await;
            assert!(answered < 3 * demand as usize);
            assert!(
                longest < TIMEOUT + millis(300),
                "{capacity}, {demand}, {latency}: {longest:?}"
            );
        }
    }
}

#[tokio::test(start_paused = true)]
async fn a_burst_is_waited_out_if_the_server_answers_each_request_in_time() {
    for (capacity, latency) in [(12_000, 0), (2000, 0), (50_000, 100), (50_000, 200)] {
        let connection = connect(capacity, move |_| millis(latency));
        let burst = JoinSet::from_iter((0..10_000).map(|_| look_up(&connection)));
        let (burst, (_, others)) = tokio::join!(burst.join_all(), steady_traffic(&connection, 100));
        assert!(burst.iter().all(|it| it.1) && others == 300, "{capacity}, {latency}");
        assert!(burst.iter().any(|it| it.0 > TIMEOUT));
    }
}

#[tokio::test(start_paused = true)]
async fn a_growing_queue_for_a_fast_server_is_no_outage() {
    let connection = connect(11_000, |_| Duration::ZERO);
    let (longest, answered) = steady_traffic(&connection, 15_000).await;
    assert!(longest > TIMEOUT && answered == 45_000, "{longest:?}, {answered}");
}

#[tokio::test(start_paused = true)]
async fn time_in_which_the_runtime_does_not_run_is_not_held_against_the_server() {
    let connection = connect(50_000, |_| millis(1));
    let mut burst = JoinSet::from_iter((0..3000).map(|_| look_up(&connection)));
    while let Some(result) = burst.join_next().await {
        assert!(result.unwrap().1 && connection.is_answering());
        if burst.len().is_multiple_of(200) {
            time::advance(TIMEOUT * 3).await;
        }
    }
}

#[tokio::test(start_paused = true)]
async fn the_requests_of_one_read_share_the_timeout() {
    let (connection, start) = (connect(50_000, |_| millis(200)), Instant::now());
    let mut patience = TIMEOUT;
    for expected in [None, None, Some(ErrorKind::TimedOut)] {
        let result = connection.exchange(Lane::Lookup, ping(), &mut patience).await;
        assert_eq!(result.err().map(|error| error.kind()), expected);
    }
    assert!((TIMEOUT..TIMEOUT + millis(50)).contains(&start.elapsed()));
    assert!(connection.is_answering());
}

/// In a cold burst, each key holds a lease from the reply to its lookup until its last write.
#[tokio::test(start_paused = true)]
async fn the_writes_that_follow_a_burst_of_lookups_keep_up_with_them() {
    let connection = Arc::new(connect(50_000, |_| millis(1)));
    let leases = Arc::new(AtomicUsize::new(0));
    let misses = JoinSet::from_iter((0..10_000).map(|_| {
        let (connection, leases) = (Arc::clone(&connection), Arc::clone(&leases));
        async move {
            connection.send(Lane::Lookup, ping()).await.unwrap();
            leases.fetch_add(1, Relaxed);
            for _ in 0..2 {
                connection.send(Lane::Write, ping()).await.unwrap();
            }
            leases.fetch_sub(1, Relaxed)
        }
    }));
    let most_leases = misses.join_all().await.into_iter().max().unwrap();
    assert!(most_leases < 1500, "{most_leases}");
}
