//! Settings that are refused, and the defaults.

use sharded_lfu::{Builder, ConfigError, Policy, ShardedLfu};

use crate::support::{assert_empty_and_refillable, fill};

fn builder(capacity: usize) -> Builder<usize, usize> {
    ShardedLfu::builder(capacity)
}

#[test]
fn zero_shards_or_threads_is_an_error_that_names_the_setting() {
    let no_shards = builder(10).shards(0).try_build().unwrap_err();
    assert_eq!(no_shards, ConfigError::ZeroShards);
    assert!(no_shards.to_string().contains("`shards`"));
    let no_threads = builder(10).threads(0).try_build().unwrap_err();
    assert_eq!(no_threads, ConfigError::ZeroThreads);
    assert!(no_threads.to_string().contains("`threads`"));
}

#[test]
fn too_many_shards_is_an_error_that_states_a_limit_that_works() {
    let error = builder(10).shards(usize::MAX).try_build().unwrap_err();
    let ConfigError::TooManyShards { requested: usize::MAX, limit, .. } = error else {
        panic!("{error:?}");
    };
    assert!(error.to_string().contains(&limit.to_string()));
    assert!(builder(10).shards(limit + 1).try_build().is_err());

    let cache = builder(10).shards(limit).build();
    fill(&cache, 0..20);
    assert_eq!((cache.shard_count(), cache.len()), (limit, 10));
}

#[test]
#[should_panic = "`shards` must be at least 1"]
#[cfg_attr(target_family = "wasm", ignore = "needs unwinding")]
fn build_panics_with_the_message_of_the_error() {
    let _ = builder(10).shards(0).build();
}

#[test]
fn any_number_of_shards_is_taken_as_given() {
    for shards in [1, 2, 3, 5, 100, 1_000] {
        let cache = builder(50).shards(shards).threads(7).build();
        assert_eq!((cache.shard_count(), cache.stats().entries_per_shard.len()), (shards, shards));
        assert_empty_and_refillable(&cache);
    }
}

#[test]
fn the_default_shards_follow_the_threads_and_shrink_for_a_small_cache() {
    let shards = |capacity, threads| builder(capacity).threads(threads).build().shard_count();
    assert_eq!((shards(0, 64), shards(2, 64)), (1, 1));
    assert!(shards(1_000, 64) < shards(1_000_000, 64));
    assert!(shards(1_000_000, 1) < shards(1_000_000, 64));
    assert!(shards(usize::MAX, usize::MAX) >= shards(1_000_000, 64));
}

#[test]
fn the_default_policy_is_adaptive() {
    assert_eq!(Policy::default(), Policy::Adaptive);
    assert!(format!("{:?}", builder(1).build()).contains("Adaptive"));
}
