use std::collections::BTreeMap;
use std::hash::RandomState;
use std::io::{self, Write};

use serde::{Deserialize, Serialize};
use sharded_lfu::{Policy, ShardedLfu};

use crate::{EXACT, graded, saved};

#[test]
fn entries_and_counts_load_under_any_shards_policy_and_hasher() {
    for (from, to) in [
        (EXACT, EXACT),
        (EXACT, Policy::Adaptive),
        (Policy::Adaptive, EXACT),
        (Policy::Adaptive, Policy::Adaptive),
    ] {
        let snapshot = saved(&graded(40, from));
        for shards in [1, 3, 64] {
            let builder = ShardedLfu::<u64, u64>::builder(40).hasher(RandomState::new());
            let cache = builder.shards(shards).policy(to).build();
            assert_eq!(cache.load(&snapshot[..]).unwrap(), 40);
            cache.assert_invariants();
            let cap = if (from, to) == (EXACT, EXACT) { u64::MAX } else { 15 };
            for key in 1..=40 {
                assert_eq!(cache.peek(&key), Some(key * key));
                assert_eq!(cache.frequency(&key), Some(key.min(cap)));
            }
        }
    }
}

#[test]
fn a_smaller_cache_keeps_the_hottest() {
    let snapshot = saved(&graded(100, EXACT));
    for (policy, capacity) in [(EXACT, 10), (Policy::Adaptive, 10), (EXACT, 0)] {
        let cache = ShardedLfu::<u64, u64>::builder(capacity).shards(8).policy(policy).build();
        assert_eq!(cache.load(&snapshot[..]).unwrap(), capacity);
        assert!((101 - capacity as u64..=100).all(|key| cache.contains_key(&key)));
        cache.assert_invariants();
    }
}

#[test]
fn entries_are_weighed_again_and_a_heavy_one_does_not_stop_the_rest() {
    let weigh = |&key: &u64, _: &u64| if key == 9 { 1000 } else { 10 };
    let cache = ShardedLfu::builder(35).weigher(weigh).build();
    assert_eq!(cache.load(&saved(&graded(10, EXACT))[..]).unwrap(), 3);
    assert!([10, 8, 7].iter().all(|key| cache.contains_key(key)));
    assert_eq!(cache.weight(), 30);
}

#[test]
fn what_is_in_the_cache_wins() {
    let cache = ShardedLfu::new(4);
    cache.insert(10_u64, 0_u64);
    cache.insert(777, 0);
    assert_eq!(cache.load(&saved(&graded(10, EXACT))[..]).unwrap(), 2);
    assert_eq!(BTreeMap::from_iter(&cache), BTreeMap::from([(8, 64), (9, 81), (10, 0), (777, 0)]));
}

#[test]
fn empty_and_many_block_caches_round_trip() {
    for len in [0, 20_000] {
        let [mut before, after] =
            [1, 5].map(|shards| ShardedLfu::<u32, String>::builder(len).shards(shards).build());
        before.extend((0..len as u32).map(|key| (key, key.to_string())));
        assert_eq!(before.save(io::sink()).unwrap(), len);
        assert_eq!(after.load(&saved(&before)[..]).unwrap(), len);
        assert_eq!(BTreeMap::from_iter(after), BTreeMap::from_iter(before));
    }
}

#[test]
fn a_value_type_may_gain_and_reorder_fields_between_deploys() {
    #[derive(Serialize)]
    struct Old {
        id: u8,
        age: u8,
    }
    #[derive(Debug, PartialEq, Deserialize)]
    struct New {
        age: u64,
        email: Option<String>,
        id: u8,
    }
    let before = ShardedLfu::from_iter([(1, Old { id: 7, age: 30 })]);
    let after = ShardedLfu::<i32, New>::new(1);
    after.load(&saved(&before)[..]).unwrap();
    assert_eq!(after.remove(&1), Some(New { age: 30, email: None, id: 7 }));
}

#[test]
fn the_writer_may_use_the_cache() {
    struct Meddler<'a>(&'a ShardedLfu<u32, u32>, usize);

    impl Write for Meddler<'_> {
        fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
            // This locks every shard.
            assert_eq!(self.0.len(), 20_000);
            self.1 += 1;
            Ok(bytes.len())
        }

        fn flush(&mut self) -> io::Result<()> {
            Ok(())
        }
    }
    let cache = ShardedLfu::from_iter((0..20_000).map(|key| (key, key)));
    let mut meddler = Meddler(&cache, 0);
    cache.save(&mut meddler).unwrap();
    assert!(meddler.1 > 2, "the writer was called between batches");
}
