//! What goes into Redis, under which keys, and what happens to what cannot.

use std::io;
use std::net::IpAddr;

use serde::{Deserialize, Serialize};
use sharded_lfu::ShardedLfu;
use sharded_lfu::redis::{ErrorKind, NearCache};

use crate::rig::*;
use crate::server::Server;

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
struct User {
    name: String,
    born: u16,
}

const KEY: &[u8] = b"sharded-lfu:my%20users:v:\x92\xa4acme\x07";
const PAYLOAD: &[u8] = b"\x82\xa4name\xa3Ada\xa4born\xcd\x07\x17";

fn ada() -> User {
    User { name: "Ada".to_owned(), born: 1815 }
}

#[tokio::test]
#[ignore = "needs redis-server"]
async fn a_record_of_version_1_is_read() {
    let server = Server::start();
    let stored: &[&[u8]] =
        &[b"\x01\x00", b"sixteen byte tok", &[0; 8], b"\0\0\x01\x90\0\0\0\0", PAYLOAD];
    server.ask::<()>(("SET", KEY, stored.concat()));
    let users = constant(&server, "my users", User { name: String::new(), born: 0 }).await;
    assert_eq!(users.get(&("acme".to_owned(), 7)).await.unwrap(), Some(ada()));
}

#[tokio::test]
#[ignore = "needs redis-server"]
async fn a_record_is_written_as_documented() {
    let server = Server::start();
    let users = constant(&server, "my users", ada()).await;
    users.get(&("acme".to_owned(), 7)).await.unwrap();
    assert_eq!(server.keys(), [KEY]);
    let record: Vec<u8> = server.ask(("GET", KEY));
    assert_eq!((&record[..2], &record[34..]), (&[1, 0][..], PAYLOAD));
    let number_at = |start: usize| u64::from_be_bytes(record[start..start + 8].try_into().unwrap());
    assert!(server.ask::<String>("INFO").contains(&format!("run_id:{:016x}", number_at(18))));
    let (seconds, _): (u64, u64) = server.ask("TIME");
    assert!(seconds.abs_diff(number_at(26) / 1000) < 60);
}

#[tokio::test]
#[ignore = "needs redis-server"]
async fn values_that_plain_messagepack_loses_arrive_whole() {
    #[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
    #[serde(tag = "type")]
    enum Peer {
        At { address: IpAddr },
    }
    let server = Server::start();
    let peer = |last| Peer::At { address: [127, 0, 0, last].into() };
    let value = (Some(None::<u8>), peer(1));
    constant(&server, "peers", value.clone()).await.get(&1).await.unwrap();
    let reader = constant(&server, "peers", (None, peer(2))).await;
    assert_eq!(reader.get(&1).await.unwrap(), Some(value));
}

#[tokio::test]
#[ignore = "needs redis-server"]
async fn a_record_that_does_not_decode_is_a_counted_miss_and_is_replaced() {
    let (server, database) = (Server::start(), Database::new());
    let key = b"sharded-lfu:rows:v:\x01";
    let record = |head: &[u8], payload: &[u8]| [head, &[0; 32], payload].concat();
    let bad = [
        vec![],
        b"text".to_vec(),
        record(b"\x02\x00", b"\x05"),
        record(b"\x01\x09", b"\x05"),
        record(b"\x01\x00", b"\xa3Ada"),
        record(b"\x01\x00", b"\x05\x05"),
    ];
    for bytes in bad {
        server.ask::<()>(("SET", key, bytes));
        let [a, b] = [database.replica(&server).await, database.replica(&server).await];
        assert_eq!((read(&a, 1).await, read(&b, 1).await), (Some(10), Some(10)));
        assert_eq!((a.stats().undecodable, a.stats().loads, b.stats().redis_hits), (1, 1, 1));
    }
    server.run("FLUSHALL");
    server.ask::<()>(("LPUSH", key, "not a string"));
    assert_eq!(read(&database.replica(&server).await, 1).await, Some(10));
    assert_eq!(server.ask::<String>(("TYPE", key)), "string");
}

#[tokio::test]
#[ignore = "needs redis-server"]
async fn the_two_sides_of_a_rolling_deploy_settle_and_still_invalidate_each_other() {
    let (server, database) = (Server::start(), Database::new());
    let (old, new) = (database.replica(&server).await, constant(&server, "rows", ada()).await);
    for _ in 0..10 {
        catch_up(&old).await;
        assert_eq!(read(&old, 1).await, Some(10));
        assert_eq!(new.get(&1_u64).await.unwrap(), Some(ada()));
    }
    assert_eq!((old.stats().loads, new.stats().loads), (2, 1));
    database.set(1, 11);
    new.invalidate(&1).await.unwrap();
    until_reads(&old, 1, 11).await;
}

#[tokio::test]
#[ignore = "needs redis-server"]
async fn a_value_over_the_limit_stays_out_of_redis_but_is_cached_and_invalidated() {
    let (server, database) = (Server::start(), Database::new());
    let small = |builder: Builder| builder.max_value_size(1);
    let a = database.replica_with(&server, small).await;
    let b = database.replica_with(&server, small).await;
    database.set(2, 1000);
    for replica in [&a, &b, &a, &b] {
        catch_up(replica).await;
        assert_eq!((read(replica, 1).await, read(replica, 2).await), (Some(10), Some(1000)));
    }
    assert_eq!((database.loads(), a.stats().unshareable, server.keys().len()), (3, 1, 1));
    database.set(2, 1001);
    a.invalidate(&2).await.unwrap();
    until_reads(&b, 2, 1001).await;
}

#[tokio::test]
#[ignore = "needs redis-server"]
async fn names_never_mix_and_clearing_one_leaves_all_else() {
    let server = Server::start();
    let names =
        ["", "a", "a:", "a:v:", "a%3A", "a*", "*", "?", "[a]", "\\a", "{a}", "é", "a\0\r\n"];
    let keys = ["", "v:", ":v:k", "k", "*"].map(str::to_owned);
    server.run("SET other data");
    let mut caches = Vec::new();
    for name in names {
        let cache = constant::<String, _>(&server, name, name.to_owned()).await;
        for key in &keys {
            assert_eq!(cache.get(key.as_str()).await.unwrap().unwrap(), name);
        }
        caches.push(cache);
    }
    while let Some(cache) = caches.pop() {
        cache.invalidate_all().await.unwrap();
        assert_eq!(server.keys().len(), 1 + caches.len() * keys.len());
    }
    assert_eq!(server.keys(), [b"other"]);
}

#[tokio::test]
#[ignore = "needs redis-server"]
async fn clearing_takes_every_step_of_the_scan_and_empties_every_replica() {
    let (server, database) = (Server::start(), Database::new());
    let [a, b] = [database.replica(&server).await, database.replica(&server).await];
    let fill = "for i = 1, 5000 do redis.call('SET', 'sharded-lfu:rows:v:' .. i .. '!', '') end";
    server.ask::<()>(("EVAL", fill, 0));
    assert_eq!((read(&a, 1).await, read(&b, 1).await), (Some(10), Some(10)));
    database.set(1, 11);
    a.invalidate_all().await.unwrap();
    assert!(server.keys().is_empty());
    assert_eq!(read(&a, 1).await, Some(11));
    until_reads(&b, 1, 11).await;
}

#[tokio::test]
#[ignore = "needs redis-server"]
async fn keys_that_share_an_encoding_never_share_a_value() {
    #[derive(Clone, PartialEq, Eq, Hash, Serialize, Deserialize)]
    struct Key {
        #[serde(skip)]
        tenant: u8,
    }
    let server = Server::start();
    constant(&server, "rows", 0).await.get(&Key { tenant: 0 }).await.unwrap();
    let other = constant(&server, "rows", 1).await;
    assert_eq!(other.get(&Key { tenant: 1 }).await.unwrap(), Some(1));
    assert_eq!(other.stats().unshareable, 1);
    let error = other.invalidate(&Key { tenant: 1 }).await.unwrap_err();
    assert_eq!(error.kind(), ErrorKind::InvalidKey);
    assert!(error.to_string().contains("deserializes as a different key"));
}

#[tokio::test]
#[ignore = "needs redis-server"]
async fn a_burst_of_large_values_stays_under_a_subscribers_output_limit() {
    let server = Server::with(&["--client-output-buffer-limit", "pubsub", "4mb", "0", "0"]);
    let (keys, value) = (Vec::from_iter(0..60_u64), "x".repeat(900_000));
    constant(&server, "pages", value.clone()).await.get_many(&keys).await.unwrap();
    let reader = constant(&server, "pages", String::new()).await;
    assert!(reader.get_many(&keys).await.unwrap().iter().all(|it| it.as_ref() == Some(&value)));
    assert_eq!((reader.stats().errors, reader.stats().reconnects), (0, 0));
}

#[tokio::test]
#[ignore = "needs redis-server"]
async fn a_value_above_the_default_output_limit_is_shared() {
    let server = Server::start();
    for expected_loads in [1, 0] {
        let loader = async |_: u64| io::Result::Ok(Some("x".repeat(40 << 20)));
        let builder = patient(NearCache::builder(ShardedLfu::new(10), loader));
        let pages = builder.max_value_size(50 << 20).connect(&server.url(), "pages").await.unwrap();
        assert_eq!(pages.get(&1).await.unwrap().unwrap().len(), 40 << 20);
        assert_eq!((pages.stats().loads, pages.stats().errors), (expected_loads, 0));
    }
}
