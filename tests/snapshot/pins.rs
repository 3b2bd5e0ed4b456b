//! A snapshot holds no pins, and a load leaves those of its cache alone.

use std::collections::BTreeMap;

use sharded_lfu::{Policy, ShardedLfu};

use crate::{EXACT, graded, saved};

const POLICIES: [Policy; 3] = [Policy::Adaptive, EXACT, Policy::Lru];

#[test]
fn pinned_entries_load_as_ordinary_ones_with_their_counts() {
    for policy in POLICIES {
        let before = graded(10, policy);
        assert!((1..=10).step_by(2).all(|key| before.pin(&key)));
        let after = ShardedLfu::<u64, u64>::builder(10).policy(policy).build();
        assert_eq!(after.load(&saved(&before)[..]).unwrap(), 10);
        assert!((1..=10).all(|key| after.frequency(&key) == Some(key) && !after.unpin(&key)));
        after.assert_invariants();
    }
}

#[test]
fn a_load_neither_evicts_nor_replaces_a_pinned_entry() {
    let snapshot = saved(&graded(10, EXACT));
    for policy in POLICIES {
        let cache = ShardedLfu::<u64, u64>::builder(3).policy(policy).build();
        cache.insert_pinned(10, 0).unwrap();
        cache.insert_pinned(777, 0).unwrap();
        assert_eq!(cache.load(&snapshot[..]).unwrap(), 1);
        assert_eq!(BTreeMap::from_iter(&cache), BTreeMap::from([(9, 81), (10, 0), (777, 0)]));
        assert!(cache.unpin(&10) && cache.unpin(&777));
        cache.assert_invariants();
    }
}
