//! Expiry and refresh across the two levels.

use std::time::{Duration, Instant};

use sharded_lfu::{ManualClock, ShardedLfu};
use tokio::time::{sleep, sleep_until};

use crate::rig::*;
use crate::server::{Server, major_version};

fn millis_left(server: &Server) -> u64 {
    server.ask(("PTTL", server.keys()))
}

#[tokio::test]
#[ignore = "needs redis-server"]
async fn a_value_from_redis_lives_only_for_what_was_left_of_its_time() {
    // Without active expiry, no notice does the local level's work.
    let allow_debug = ["--enable-debug-command", "yes"];
    let server = Server::with(if major_version() >= 7 { &allow_debug } else { &[] });
    server.run("DEBUG SET-ACTIVE-EXPIRE 0");
    let database = Database::new();
    let cache = || ShardedLfu::builder(10);
    let ttl = millis(1000);
    let cases = [
        (cache().time_to_live(ttl), cache().time_to_live(ttl)),
        (cache().time_to_live(ttl), cache()),
        (cache().time_to_live(NEVER), cache().time_to_live(ttl)),
        (cache().expire_after(move |_, _| Some(ttl)), cache().expire_after(move |_, _| Some(ttl))),
    ];
    let mut readers = Vec::new();
    for (key, (writer, reader)) in (0..).zip(cases) {
        database.set(key, 1);
        readers.push(database.replica_of(&server, reader).await);
        read(&database.replica_of(&server, writer).await, key).await;
    }
    let loaded = Instant::now();
    sleep(millis(400)).await;
    let mut sharers = Vec::new();
    for (key, reader) in (0..).zip(&readers) {
        read(reader, key).await;
        database.set(key, 2);
        // On a stalled machine it has expired already, and this replica has loaded it anew.
        sharers.extend((reader.stats().redis_hits == 1).then_some((key, reader)));
    }
    sleep_until((loaded + ttl + millis(100)).into()).await;
    for (key, reader) in sharers {
        assert_eq!(read(reader, key).await, Some(2), "case {key}");
    }
}

#[tokio::test]
#[ignore = "needs redis-server"]
async fn a_record_expires_with_its_value_or_else_in_a_day() {
    let (server, database) = (Server::start(), Database::new());
    let cache = || ShardedLfu::builder(10);
    let cases = [
        (cache(), 86_400),
        (cache().time_to_live(NEVER), 600),
        (cache().time_to_live(NEVER).expire_after(|_, _| Some(NEVER * 2)), 1200),
        (cache().time_to_live(Duration::MAX), 100 * 365 * 86_400),
    ];
    for (cache, seconds) in cases {
        server.run("FLUSHALL");
        read(&database.replica_of(&server, cache).await, 1).await;
        assert!((seconds * 1000 - 60_000..=seconds * 1000).contains(&millis_left(&server)));
    }
    server.run("FLUSHALL");
    let fleeting = database.replica_of(&server, cache().time_to_live(Duration::ZERO)).await;
    assert_eq!([read(&fleeting, 1).await, read(&fleeting, 1).await], [Some(10); 2]);
    assert_eq!((fleeting.stats().loads, fleeting.stats().errors), (2, 0));
}

#[tokio::test]
#[ignore = "needs redis-server"]
async fn a_refresh_reloads_an_old_record_once_for_all_and_nobody_waits() {
    let (server, database, clock) = (Server::start(), Database::new(), ManualClock::new());
    let cache = || ShardedLfu::builder(10).refresh_after(millis(200)).clock(clock.clone());
    let [a, b] =
        [database.replica_of(&server, cache()).await, database.replica_of(&server, cache()).await];
    assert_eq!((read(&a, 1).await, read(&b, 1).await), (Some(10), Some(10)));
    database.set(1, 11);
    database.close();
    sleep(millis(200)).await;
    clock.advance(millis(200));
    assert_eq!(read(&a, 1).await, Some(10));
    until_loads(&database, 2).await;
    assert_eq!(read(&database.replica_of(&server, cache()).await, 1).await, Some(10));
    database.open();
    until_reads(&a, 1, 11).await;
    catch_up(&b).await;
    assert_eq!((read(&b, 1).await, database.loads()), (Some(11), 2));
}

#[tokio::test]
#[ignore = "needs redis-server"]
async fn a_refresh_takes_a_young_record_without_a_load() {
    let (server, database, clock) = (Server::start(), Database::new(), ManualClock::new());
    let cache = ShardedLfu::builder(10).refresh_after(NEVER).clock(clock.clone());
    let replica = database.replica_of(&server, cache).await;
    read(&replica, 1).await;
    clock.advance(NEVER);
    read(&replica, 1).await;
    until("it was refreshed", async || replica.stats().redis_hits == 1).await;
    assert_eq!(database.loads(), 1);
}
