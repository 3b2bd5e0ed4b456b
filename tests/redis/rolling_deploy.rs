//! The last release beside today's code on one Redis. Each test runs with either in each part.

use std::sync::Arc;

use tokio::task::JoinSet;

use crate::released::{ReleasedReplica, Settings};
use crate::rig::*;
use crate::server::Server;

struct Scene {
    server: Server,
    database: Database,
    first: AnyReplica,
    second: AnyReplica,
}

async fn both_ways(test: impl AsyncFn(Scene)) {
    for is_released_first in [true, false] {
        println!("The released replica is {}.", if is_released_first { "first" } else { "second" });
        let (server, database) = (Server::start(), Database::new());
        let source = database.clone();
        let load = move |key| source.load(key);
        let released =
            ReleasedReplica::connect(&server.url(), "rows", Settings::PATIENT, load).await;
        let current = database.replica_with(&server, |it| it.remember_absence(NEVER)).await;
        let mut both = [AnyReplica::Released(Arc::new(released)), AnyReplica::Current(current)];
        both.rotate_left(usize::from(!is_released_first));
        let [first, second] = both;
        test(Scene { server, database, first, second }).await;
    }
}

async fn until_it_reads(replica: &AnyReplica, key: u64, value: u64) {
    until("the new value was read", async || replica.read(key).await == Some(value)).await;
}

#[tokio::test]
#[ignore = "needs redis-server and git"]
async fn values_and_absences_are_shared() {
    both_ways(async |Scene { server: _server, database, first, second }| {
        // These cover each width of integer, and the ones that encode as braces.
        let keys = Vec::from_iter((0..300).chain([70_000, 1 << 40]));
        keys.iter().filter(|&key| key % 7 != 0).for_each(|&key| database.set(key, key));
        for replica in [&first, &second] {
            for &key in &keys {
                assert_eq!(replica.read(key).await, (key % 7 != 0).then_some(key));
            }
        }
        assert_eq!(database.loads(), keys.len() as u64);
    })
    .await;
}

#[tokio::test]
#[ignore = "needs redis-server and git"]
async fn one_waits_for_the_lease_of_the_other() {
    both_ways(async |Scene { server, database, first, second }| {
        database.close();
        let leading = tokio::spawn(async move { first.read(1).await });
        until_loads(&database, 1).await;
        let waiting = tokio::spawn(async move { second.read(1).await });
        until_claims(&server, 3).await;
        database.open();
        assert_eq!((leading.await.unwrap(), waiting.await.unwrap()), (Some(10), Some(10)));
        assert_eq!(database.loads(), 1);
    })
    .await;
}

#[tokio::test]
#[ignore = "needs redis-server and git"]
async fn an_invalidation_reaches_the_other_whoever_loaded_the_value() {
    both_ways(async |Scene { server: _server, database, first, second }| {
        for (value, readers) in (11..).zip([[&first, &second], [&second, &first]]) {
            for is_all in [false, true] {
                let value = value * 2 + u64::from(is_all);
                for key in [1, 2] {
                    for replica in readers {
                        replica.read(key).await;
                    }
                    database.set(key, value);
                    assert!(first.invalidate(if is_all { None } else { Some(key) }).await);
                    until_it_reads(readers[0], key, value).await;
                    until_it_reads(readers[1], key, value).await;
                }
            }
        }
    })
    .await;
}

#[tokio::test]
#[ignore = "needs redis-server and git"]
async fn an_invalidation_beats_the_load_of_the_other() {
    for target in [Some(1), None] {
        both_ways(async |Scene { server, database, first, second }| {
            database.close();
            let loading = second.clone();
            let early = tokio::spawn(async move { loading.read(1).await });
            until_loads(&database, 1).await;
            database.set(1, 11);
            assert!(first.invalidate(target).await);
            database.open();
            assert_eq!(early.await.unwrap(), Some(10));
            assert!(records(&server).is_empty());
            assert_eq!((second.read(1).await, first.read(1).await), (Some(11), Some(11)));
        })
        .await;
    }
}

#[tokio::test]
#[ignore = "needs redis-server and git"]
async fn clearing_removes_the_records_that_the_other_has_never_seen() {
    both_ways(async |Scene { server: _server, database, first, second }| {
        for key in 0..200 {
            database.set(key, 1);
            second.read(key).await;
            database.set(key, 2);
        }
        assert!(first.invalidate(None).await);
        for key in 0..200 {
            assert_eq!(first.read(key).await, Some(2));
            until_it_reads(&second, key, 2).await;
        }
    })
    .await;
}

#[tokio::test]
#[ignore = "needs redis-server and git"]
async fn neither_takes_the_other_s_record_from_before_a_restart() {
    both_ways(async |Scene { mut server, database, first, second }| {
        first.read(1).await;
        server.run("SAVE");
        database.set(1, 11);
        assert!(first.invalidate(Some(1)).await);
        drop(first);
        server.restart();
        assert_eq!(records(&server).len(), 1);
        database.set(2, 20);
        until("it used Redis again", async || {
            second.invalidate(Some(2)).await;
            second.read(2).await;
            records(&server).len() == 2
        })
        .await;
        assert_eq!(second.read(1).await, Some(11));
    })
    .await;
}

/// A load that ends during the scan turns a lease that the scan has yet to reach into a record in a
/// part that it has passed.
#[tokio::test(flavor = "multi_thread", worker_threads = 1)]
#[ignore = "needs redis-server and git"]
async fn loads_that_end_while_a_name_is_being_cleared_are_not_kept() {
    both_ways(async |Scene { server, database, first, second }| {
        fill_with_other_data(&server, "other", 200_000, 1);
        let third = AnyReplica::Current(database.replica(&server).await);
        (0..100).for_each(|key| database.set(key, 1));
        database.close();
        let early = JoinSet::from_iter((0..100).zip([&second, &third].into_iter().cycle()).map(
            |(key, replica)| {
                let replica = replica.clone();
                async move { replica.read(key).await }
            },
        ));
        until_loads(&database, 100).await;
        (0..100).for_each(|key| database.set(key, 2));
        let (is_confirmed, ()) = tokio::join!(first.invalidate(None), async {
            until_scans(&server, 40).await;
            database.open();
        });
        assert!(is_confirmed);
        early.join_all().await;
        for key in 0..100 {
            assert_eq!(first.read(key).await, Some(2), "key {key}");
        }
    })
    .await;
}

#[tokio::test]
#[ignore = "needs redis-server and git"]
async fn a_refresh_reaches_the_released_replica_without_a_second_load() {
    both_ways(async |Scene { server: _server, database, first, second }| {
        assert_eq!((first.read(1).await, second.read(1).await), (Some(10), Some(10)));
        database.set(1, 11);
        first.current().or(second.current()).unwrap().refresh(&1).await.unwrap();
        for replica in [&first, &second] {
            until_it_reads(replica, 1, 11).await;
        }
        assert_eq!(database.loads(), 2);
    })
    .await;
}
