//! A server that keeps sending replies, but too slowly.
//!
//! In each pattern, reads that waited for their replies would take several seconds. The limit here
//! leaves room for a busy machine, and the connection's own tests check it closely in virtual time.

use std::io;
use std::time::{Duration, Instant};

use sharded_lfu::ShardedLfu;
use sharded_lfu::redis::{ErrorKind, NearCache};
use tokio::task::JoinSet;
use tokio::time::interval;

use crate::deployment::Proxy;
use crate::rig::*;
use crate::server::Server;

const TIMEOUT: Duration = Duration::from_millis(500);
const SECONDS: u32 = 4;

#[derive(Clone, Copy)]
struct Traffic {
    reads_per_second: u32,
    value_size: usize,
    is_in_redis: bool,
}

const FEW_HITS: Traffic = Traffic { reads_per_second: 25, value_size: 10, is_in_redis: true };

/// Reads a new key at a steady rate. Before each read, `slow_down` is told how long that has gone on.
async fn assert_reads_are_not_held(traffic: Traffic, slow_down: impl Fn(&Proxy, Duration)) {
    let (server, keys) = (Server::start(), 0..traffic.reads_per_second * SECONDS);
    let (proxy, value) = (Proxy::to(&server), "x".repeat(traffic.value_size));
    if traffic.is_in_redis {
        let writer = constant::<u32, _>(&server, "rows", value.clone()).await;
        writer.get_many(&Vec::from_iter(keys.clone())).await.unwrap();
    }
    let loader = move |_| std::future::ready(io::Result::Ok(Some(value.clone())));
    // With a limit, a miss takes three requests.
    let builder = patient(NearCache::builder(ShardedLfu::new(10), loader)).max_concurrent_loads(99);
    let replica = builder.timeout(TIMEOUT).connect(&proxy.url(), "rows").await.unwrap();
    // This tells the replica how large the values are.
    replica.get(&0).await.unwrap();

    let (start, mut reads) = (Instant::now(), JoinSet::new());
    let mut pace = interval(Duration::from_secs(1) / traffic.reads_per_second);
    for key in keys {
        pace.tick().await;
        slow_down(&proxy, start.elapsed());
        let (replica, asked) = (replica.clone(), Instant::now());
        reads
            .spawn(async move { replica.get(&key).await.map(|_| (key, asked.elapsed())).unwrap() });
    }
    let mut waits = tokio::time::timeout(PATIENCE, reads.join_all()).await.unwrap();
    // The queue that is left when the traffic stops drains like a burst, and is waited out.
    waits.retain(|&(key, _)| key < traffic.reads_per_second * (SECONDS - 1));
    waits.sort_by_key(|&(_, wait)| wait);
    let (long_wait, stats) = (waits[waits.len() * 9 / 10].1, replica.stats());
    assert!(long_wait < TIMEOUT * 3, "{long_wait:?}, {stats:?}");
    assert_eq!(stats.last_error.map(|error| error.kind()), Some(ErrorKind::TimedOut));
}

#[tokio::test]
#[ignore = "needs redis-server"]
async fn a_server_that_slows_down_gradually_does_not_hold_reads() {
    assert_reads_are_not_held(FEW_HITS, |proxy, elapsed| proxy.delay_replies(elapsed * 3 / 4))
        .await;
}

#[tokio::test]
#[ignore = "needs redis-server"]
async fn a_server_that_trickles_its_replies_does_not_hold_reads() {
    // No single reply takes as long as the timeout.
    let traffic = Traffic { reads_per_second: 100, ..FEW_HITS };
    assert_reads_are_not_held(traffic, |proxy, _| proxy.throttle_replies(3000)).await;
}

#[tokio::test]
#[ignore = "needs redis-server"]
async fn a_distant_server_does_not_hold_a_read_for_a_timeout_at_each_request() {
    let misses = Traffic { is_in_redis: false, ..FEW_HITS };
    assert_reads_are_not_held(misses, |proxy, _| proxy.delay_replies(millis(400))).await;
}

#[tokio::test]
#[ignore = "needs redis-server"]
async fn a_server_that_answers_in_time_but_cannot_keep_up_does_not_hold_reads() {
    // About 50 of these are in flight, and each is answered in a quarter of a second.
    let traffic = Traffic { reads_per_second: 400, value_size: 20_000, is_in_redis: true };
    assert_reads_are_not_held(traffic, |proxy, _| proxy.throttle_replies(4_000_000)).await;
}
