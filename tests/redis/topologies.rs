//! What holds on healthy servers, whatever their topology.

use std::collections::HashMap;
use std::sync::atomic::{AtomicU32, Ordering::Relaxed};
use std::sync::{Arc, LazyLock, Weak};

use futures_lite::future::poll_once;
use parking_lot::Mutex;
use sharded_lfu::ShardedLfu;

use crate::deployment::{Deployment, Topology};
use crate::rig::*;

on_each_topology! {
    #[test]
    a_value_is_loaded_once_and_stays_local_everywhere,
    replicas_that_miss_together_run_one_load,
    an_invalidation_reaches_the_others_whatever_the_key_encodes_as,
    an_invalidation_reaches_the_others_however_long_the_key_is,
    a_write_beats_a_load,
    a_value_that_redis_lacks_is_still_invalidated,
    a_refresh_reaches_the_others,
    a_value_expires_in_redis_too,
    names_and_keys_with_braces_never_mix,
    clearing_a_name_empties_redis_and_every_replica,
}

/// Two replicas of a name that no other test uses.
struct Scene {
    servers: Arc<Deployment>,
    name: String,
    database: Database,
    a: Replica,
    b: Replica,
}

impl Scene {
    async fn replica(&self, builder: Builder) -> Replica {
        builder.connect(&self.servers.url(), &self.name).await.unwrap()
    }

    async fn newcomer(&self) -> Replica {
        self.replica(self.database.builder(ShardedLfu::new(1000))).await
    }
}

/// A cluster takes seconds to form, so tests that run together share one. The last of them stops it.
fn shared_deployment(topology: Topology) -> Arc<Deployment> {
    type Place = Arc<Mutex<Weak<Deployment>>>;
    static PLACES: LazyLock<Mutex<HashMap<Topology, Place>>> = LazyLock::new(Mutex::default);
    let place = Arc::clone(PLACES.lock().entry(topology).or_default());
    let mut running = place.lock();
    let servers = running.upgrade().unwrap_or_else(|| Arc::new(Deployment::start(topology)));
    *running = Arc::downgrade(&servers);
    servers
}

fn run(topology: Topology, test: impl AsyncFnOnce(&Scene)) {
    static NAMES: AtomicU32 = AtomicU32::new(0);
    let (servers, database) = (shared_deployment(topology), Database::new());
    let (url, name) = (servers.url(), format!("rows-{}", NAMES.fetch_add(1, Relaxed)));
    new_runtime().block_on(async {
        let connect = || database.builder(ShardedLfu::new(1000)).connect(&url, &name);
        let (a, b) = (connect().await.unwrap(), connect().await.unwrap());
        let scene = Scene { servers, name, database, a, b };
        test(&scene).await;
        assert_eq!((scene.a.stats().last_error, scene.b.stats().last_error), (None, None));
    });
}

fn a_value_is_loaded_once_and_stays_local_everywhere(topology: Topology) {
    run(topology, async |Scene { database, a, b, .. }| {
        for key in 0..100 {
            database.set(key, key);
            assert_eq!(read(a, key).await, Some(key));
        }
        for key in 0..100 {
            // The notice of the store may come late, and cost the reader its first copy.
            until_local(b, key).await;
            assert_eq!(poll_once(a.get(&key)).await.unwrap().unwrap(), Some(key));
        }
        assert_eq!((database.loads(), a.stats().redis_hits), (100, 0));
    });
}

fn replicas_that_miss_together_run_one_load(topology: Topology) {
    run(topology, async |Scene { database, a, b, .. }| {
        database.close();
        (0..50).for_each(|key| database.set(key, key));
        let reads = Vec::from_iter((0..50).map(|key| [start_read(a, key), start_read(b, key)]));
        until_loads(database, 50).await;
        database.open();
        for (key, [on_a, on_b]) in (0..).zip(reads) {
            assert_eq!((on_a.await.unwrap(), on_b.await.unwrap()), (Some(key), Some(key)));
        }
        assert_eq!(database.loads(), 50);
    });
}

fn an_invalidation_reaches_the_others_whatever_the_key_encodes_as(topology: Topology) {
    run(topology, async |Scene { database, a, b, .. }| {
        // 123 and 125 encode as `{` and `}`, and the larger numbers contain them.
        for key in (120..130).chain([0x7b7d, 0x7d7b, 0x7b41_7d00, 0x0d0a, u64::MAX]) {
            database.set(key, 1);
            until_local(b, key).await;
            assert_eq!(read(a, key).await, Some(1));
            database.set(key, 2);
            a.invalidate(&key).await.unwrap();
            assert_eq!(read(a, key).await, Some(2));
            until_reads(b, key, 2).await;
        }
        assert_eq!(database.loads(), 2 * 15);
    });
}

fn an_invalidation_reaches_the_others_however_long_the_key_is(topology: Topology) {
    run(topology, async |Scene { servers, name, .. }| {
        for primary in servers.primaries() {
            // Valkey then sends long messages as it does with many I/O threads. Redis has no such setting.
            _ = primary.try_ask::<()>(&["CONFIG", "SET", "min-io-threads-avoid-copy-reply", "1"]);
        }
        let name = format!("{name}-long");
        let writer = constant::<String, u8>(&**servers, &name, 1).await;
        let reader = constant::<String, u8>(&**servers, &name, 2).await;
        // A notice is published in pieces, and the shorter keys end at each place in one.
        for key in (0..100).chain([20_000, 100_000]).map(|length| "x".repeat(length)) {
            assert_eq!(writer.get(&key).await.unwrap(), Some(1));
            assert_eq!(reader.get(&key).await.unwrap(), Some(1));
            writer.invalidate(&key).await.unwrap();
            until("the notice came", async || reader.get(&key).await.unwrap() == Some(2)).await;
        }
        assert_eq!((writer.stats().last_error, reader.stats().last_error), (None, None));
    });
}

fn a_write_beats_a_load(topology: Topology) {
    run(topology, async |scene @ Scene { database, a, b, .. }| {
        for (key, is_all) in [(1, false), (2, true)] {
            database.set(key, 1);
            database.close();
            let (loads, early) = (database.loads(), start_read(a, key));
            until_loads(database, loads + 1).await;
            database.set(key, 2);
            if is_all { b.invalidate_all().await } else { b.invalidate(&key).await }.unwrap();
            database.open();
            assert_eq!(early.await.unwrap(), Some(1));
            assert_eq!(read(&scene.newcomer().await, key).await, Some(2));
            assert_eq!((read(a, key).await, read(b, key).await), (Some(2), Some(2)));
        }
    });
}

fn a_value_that_redis_lacks_is_still_invalidated(topology: Topology) {
    run(topology, async |scene @ Scene { database, a, .. }| {
        let holder = scene.replica(database.builder(ShardedLfu::new(10)).max_value_size(0)).await;
        for (key, is_all) in [(1, false), (2, true)] {
            database.set(key, 1);
            until_local(&holder, key).await;
            database.set(key, 2);
            if is_all { a.invalidate_all().await } else { a.invalidate(&key).await }.unwrap();
            until_reads(&holder, key, 2).await;
        }
        assert_eq!(holder.stats().redis_hits, 0);
    });
}

fn a_refresh_reaches_the_others(topology: Topology) {
    run(topology, async |Scene { database, a, b, .. }| {
        until_local(b, 1).await;
        database.set(1, 11);
        assert_eq!(a.refresh(&1).await.unwrap(), Some(11));
        assert_eq!(read(a, 1).await, Some(11));
        until_reads(b, 1, 11).await;
        assert_eq!(database.loads(), 2);
    });
}

fn a_value_expires_in_redis_too(topology: Topology) {
    run(topology, async |scene @ Scene { database, b, .. }| {
        let cache = ShardedLfu::builder(10).time_to_live(millis(200)).build();
        read(&scene.replica(database.builder(cache)).await, 1).await;
        read(b, 1).await;
        database.set(1, 11);
        until_reads(b, 1, 11).await;
    });
}

fn names_and_keys_with_braces_never_mix(topology: Topology) {
    run(topology, async |Scene { servers, .. }| {
        let names = ["", "a", "a:", "a:v:", "a*", "{a}", "{", "}", "{}", "a:notices", "é\0\r\n"];
        let keys = ["", "{", "}", "{}", "{a}", "}{a}", "{1}k", "v:", "*"].map(str::to_owned);
        let connect =
            async |name: &str, value| constant::<String, u8>(&**servers, name, value).await;
        for (value, name) in (0..).zip(names) {
            let writer = connect(name, value).await;
            assert_eq!(writer.get_many(&keys).await.unwrap(), [Some(value); 9]);
            assert_eq!(writer.stats().last_error, None);
        }
        for (value, name) in (0..).zip(names) {
            // The names before this one have been cleared by now.
            let reader = connect(name, 99).await;
            assert_eq!(reader.get_many(&keys).await.unwrap(), [Some(value); 9], "{name:?}");
            reader.invalidate(&keys[4]).await.unwrap();
            assert_eq!(reader.get(&keys[4]).await.unwrap(), Some(99));
            reader.invalidate_all().await.unwrap();
            assert_eq!(reader.get_many(&keys).await.unwrap(), [Some(99); 9]);
        }
    });
}

fn clearing_a_name_empties_redis_and_every_replica(topology: Topology) {
    run(topology, async |scene @ Scene { database, a, b, .. }| {
        let keys = Vec::from_iter(0..200);
        for value in 1..=2 {
            read_many(b, &keys).await;
            keys.iter().for_each(|&key| database.set(key, value));
            a.invalidate_all().await.unwrap();
            assert_eq!(read_many(&scene.newcomer().await, &keys[..100]).await, [Some(value); 100]);
            for &key in &keys {
                until_reads(b, key, value).await;
            }
        }
    });
}
