//! Keys are compared in full, and a poor hasher costs at most speed.

use sharded_lfu::{DefaultHashBuilder, Equivalent, ShardedLfu};

use crate::support::hashers::{Constant, Identity};
use crate::support::*;

#[test]
fn values_never_mix_between_keys_of_one_hash() {
    for_each_setup(|setup| {
        let cache = setup.builder(50).hasher(Constant::default()).build();
        (0..50).for_each(|key| assert_eq!(cache.insert(key, key), None));
        (0..50).step_by(3).for_each(|key| assert_eq!(cache.remove(&key), Some(key)));
        (0..50).for_each(|key| assert_eq!(cache.get(&key), (key % 3 > 0).then_some(key)));
        (50..150).for_each(|key| assert_eq!(cache.insert(key, key), None));
        assert_eq!((0..150).filter(|key| cache.get(key) == Some(*key)).count(), 50);
        cache.assert_invariants();
        cache.retain(|_, _| false);
        assert_empty_and_refillable(&cache);
    });
}

#[test]
fn an_identity_hasher_spreads_patterned_keys_over_the_shards() {
    for shards in [3, 16] {
        for shift in [0, 4, 12, 20, 32, 44, 52] {
            let cache =
                ShardedLfu::builder(4_096).shards(shards).hasher(Identity::default()).build();
            (0..4_096_u64).for_each(|key| _ = cache.insert(key << shift, ()));
            let (sizes, even) = (cache.stats().entries_per_shard, 4_096 / shards);
            assert!(sizes.iter().all(|len| len.abs_diff(even) < even / 3), "{shift}: {sizes:?}");
        }
    }
}

#[test]
fn a_seeded_hasher_repeats_and_the_default_does_not() {
    let survivors = |hasher| {
        let cache = ShardedLfu::builder(200).shards(16).hasher(hasher).build();
        fill(&cache, 0..1_000);
        sorted(cache)
    };
    let seeded = |seed| survivors(DefaultHashBuilder::with_seed(seed));
    assert_eq!(seeded(7), seeded(7));
    assert_ne!(seeded(7), seeded(8));
    assert_ne!(survivors(DefaultHashBuilder::new()), survivors(DefaultHashBuilder::new()));
}

#[test]
fn a_key_is_found_by_a_borrowed_or_equivalent_form() {
    #[derive(Hash)]
    struct Parts<'a>(&'a str, u16);

    impl Equivalent<(String, u16)> for Parts<'_> {
        fn equivalent(&self, (host, port): &(String, u16)) -> bool {
            self.0 == host && self.1 == *port
        }
    }

    for_each_setup(|setup| {
        let by_name = setup.cache(10);
        by_name.insert("name".to_owned(), 1);
        assert_eq!((by_name.get("name"), by_name.remove("name")), (Some(1), Some(1)));

        let by_address = setup.cache(10);
        by_address.insert(("host".to_owned(), 80), 2);
        assert_eq!(by_address.get(&Parts("host", 80)), Some(2));
        assert_eq!(by_address.get(&Parts("host", 81)), None);
    });
}
